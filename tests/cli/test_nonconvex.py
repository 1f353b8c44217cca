"""`gnc-cvx global-minimum`, and the flags for exact and converged fits."""

import json
from pathlib import Path

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.core.exact import search
from tests.analysis.test_exact import table


@pytest.fixture
def matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (C := table().rename(columns={"a": "=a"}).corr()).to_csv("C.csv")
    return C


def test_the_solution_is_written_and_is_a_local_minimum(command, matrix):
    code, out, _ = command("global-minimum", "C.csv", 0.25, "--out", "psi.csv")
    assert code == 0 and str(gnc.global_minimum(matrix, 0.25)) in out
    assert Path("psi.csv").read_text().startswith(",'=a,b")
    assert command("stationarity", "C.csv", 0.25, "psi.csv")[0] == 0
    assert "--force" in command("global-minimum", "C.csv", 0.25, "--out", "psi.csv")[2]


def test_json_with_factors(command, matrix):
    Path("factor.csv").write_text("\n".join(["0,Inf,0,0,0", "Inf,0,0,0,0", *["0,0,0,0,0"] * 3]))
    flags = "--penalty", "l0", "--penalty-factor", "factor.csv", "--json"
    record = json.loads(command("global-minimum", "C.csv", 0.1, *flags)[1])
    assert record["status"] == "optimal" and record["names"][0] == "=a"
    assert np.count_nonzero(record["solution"]) == 23


def test_a_gap_or_no_minimum_exits_with_1(command, matrix):
    code, out, err = command("global-minimum", "C.csv", 0.15, "--max-seconds", 1e-9)
    assert code == 1 and "NOT proved" in out and "not proved" in err
    table(n=4).corr().to_csv("singular.csv")
    code, _, err = command("global-minimum", "singular.csv", 0.15)
    assert code == 1 and "no minimum" in err


def test_the_warning_of_a_long_search_comes_before_it(command, matrix, monkeypatch, capsys):
    said = []
    monkeypatch.setattr(search.Search, "run", lambda *_: said.append(capsys.readouterr().err))
    table(13).to_csv("data.csv", index=False)
    assert command("fit", "data.csv", "--alpha", 0.2, "--exact")[0] == 1
    assert "With 13 variables" in said[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit --alpha 0.2 --exact", "proved that no matrix has a lower objective, to within"),
        ("learn --exact", "proved that no graph is better"),
    ],
)
def test_the_report_says_what_was_proved(command, file, arguments, words):
    name, *flags = arguments.split()
    code, out, _ = command(name, file, *flags, "--out", "results", "--json")
    report = Path("results/report.html").read_text("utf-8")
    assert code == 0 and json.loads(out)["global_minimum"]["gap"] <= 1e-6
    assert words in report and "need not find" not in report and "does not cover" not in report


def test_stages_takes_a_number_or_converge(command, file):
    def record(stages):
        flags = "--alpha", 0.3, "--penalty", "log", "--stages", stages, "--json"
        return json.loads(command("fit", file, *flags)[1])

    assert len(record("+2")["stages"]) == 2 and len(record("converge")["stages"]) > 4
    assert record("converge")["objective"] < record(2)["objective"]
    assert "--stages, if it is not 'converge'" in command("fit", file, "--stages", 2.5)[2]
