import io
import json
import os
import re
import subprocess
import sys
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.files.writing.results import RESULT_FILES
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.rows import Standard
from gnc_cvx.verify.run import problems_for


def test_demo(command, tmp_path):
    code, out, err = command("demo", "--out", tmp_path)
    assert code == 0 and out.count("optimal") == 4 and "oracle agrees" in out
    assert "report.html" in err and "flavanoids" in (tmp_path / "report.html").read_text("utf-8")


def test_json_and_flags_reach_the_library(command, file, frame):
    flags = "--alpha 0.15 --penalty mcp --gamma 2 --correlation kendall --stages 2 --solver scs"
    code, out, _ = command("fit", file, *flags.split(), "--json", "--check")
    record = json.loads(out)
    fit = gnc.fit(
        frame, 0.15, penalty="mcp", gamma=2, correlation="kendall", n_stages=2, solver="scs"
    )
    assert (code, record["n_samples"], record["names"]) == (0, 120, list("abcde"))
    assert record["edges"] == fit.edges.to_dict("records")
    assert {"status", "objective", "gap", "kkt", "n_edges"} <= record["stages"][1].keys()
    assert len(record["check"]["differences"]) == 2


def test_standard_input_and_a_constant_column(command, frame, monkeypatch):
    content = frame.assign(year=1979).to_csv(index=False).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    code, out, err = command("fit", "-")
    assert code == 0 and "4 edges among 5 variables" in out and "extended BIC" in out
    assert "'year': constant" in err


def test_covariance(command, file, frame):
    frame.cov().to_csv("S.csv")
    code, out, _ = command(
        "fit", "S.csv", "--covariance", "--n-samples", 120, "--exclude", "e", "--json"
    )
    assert code == 0 and json.loads(out)["alpha"] == pytest.approx(
        gnc.fit(frame[list("abcd")]).alpha
    )


@pytest.mark.parametrize(
    ("arguments", "expected", "cause"),
    [
        ("fit absent.csv", 2, "absent.csv"),
        ("fit .", 2, "Cannot read"),
        ("fit data.csv --alpha -1", 2, "alpha"),
        ("fit data.csv --penalty ridge", 2, "scad"),
        ("fit data.csv --columns a,z", 2, "'z'"),
        ("fit data.csv --check --max-oracle-size 3", 2, "--max-oracle-size 5"),
        ("fit data.csv --out data.csv/sub", 2, "Cannot write"),
        ("fit data.csv --alpha 0.1 --max-iter 1", 1, "Raise --max-iter"),
        ("fit twice.csv --alpha 0.2", 1, "--min-eigenvalue 0.01"),
        ("verify nowhere:f", 2, "Cannot load"),
        ("verify --answers .", 2, "--export"),
        ("check data.csv 0.1 data.csv", 2, "square"),
    ],
)
def test_exit_codes(command, file, frame, arguments, expected, cause):
    frame.assign(f=frame.a).to_csv("twice.csv", index=False)
    code, _, err = command(*arguments.split())
    assert code == expected and cause in err


def test_out_keeps_full_precision_and_replaces_only_with_force(command, file, frame):
    assert command("fit", file, "--out", "new/results", "--resamples", 5)[0] == 0
    folder, fit = Path("new/results"), gnc.fit(frame, n_resamples=5)
    assert {path.name for path in folder.iterdir()} == set(RESULT_FILES)
    assert np.array_equal(gnc.read_matrix(folder / "precision.csv").data, fit.precision)
    assert np.array_equal(gnc.load(folder / "fit.json").precision, fit.precision)
    assert pd.read_csv(folder / "edges.csv", converters=dict.fromkeys(range(2, 6), float)).equals(
        fit.edges.assign(evidence=fit.evidence)
    )
    graph = nx.read_graphml(folder / "graph.graphml")
    assert graph["a"]["b"]["partial_correlation"] == fit.partial_correlation[0, 1]
    code, _, err = command("fit", "absent.csv", "--out", folder)
    assert code == 2 and "--force" in err
    assert command("fit", file, "--alpha", 1, "--out", folder, "--force")[0] == 0
    assert gnc.load(folder / "fit.json").n_edges == 0


def test_a_failed_write_leaves_earlier_results_whole(command, file, monkeypatch):
    command("fit", file, "--alpha", 0.2, "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    write = Path.write_bytes

    def fill_the_disk(path, content):
        write(path, content[:9])
        if b"<html" in content:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    assert command("fit", file, "--alpha", 0.1, "--out", "out", "--force")[0] == 2
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_names_stay_text_everywhere(command, file, frame):
    names = ["<script>alert(1)</script>", "$x_$", "=1+1", "力学;=2+2", "bell\x07\x1b[2J"]
    frame.set_axis(names, axis=1).assign(**{"<img src=x>": "text"}).to_csv("names.csv", index=False)
    code, out, _ = command("fit", "names.csv", "--out", "out")
    assert code == 0 and "\x1b" not in out
    html = Path("out/report.html").read_text("utf-8")
    assert html.count("<script") == 1 and "<img src=x" not in html and "&lt;script&gt;" in html
    assert not re.search(r"""(src|href)=["'](?!data:)""", html)
    network = ElementTree.parse("out/network.svg").getroot()
    assert set(names[:4]) <= set(network.itertext())
    assert list(nx.read_graphml("out/graph.graphml"))[:4] == names[:4]
    for name in RESULT_FILES[:5]:
        cells = pd.read_csv(f"out/{name}", header=None, dtype=str).to_numpy()
        assert "'=1+1" in cells and "=1+1" not in cells
    assert list(gnc.load("out/fit.json").names) == names
    assert "<script" not in gnc.load("out/fit.json")._repr_html_()


def test_check(command, file, frame):
    C = frame.corr()
    C.to_csv("C.csv")
    stage = gnc.solve_stage(C, 0.2)
    np.savetxt("L.txt", stage.weights)
    np.save("psi.npy", stage.solution)
    assert command("check", "C.csv", "L.txt", "psi.npy")[0] == 0
    code, out, _ = command("check", "C.csv", 0.4, "psi.npy", "--json")
    assert code == 1 and json.loads(out)["diagnoses"] == ["the weights were halved"]
    np.save("psi.npy", stage.solution + 0.1 * (np.eye(5, k=1) - np.eye(5, k=-1)))
    code, out, _ = command("check", "C.csv", 0.2, "psi.npy")
    assert code == 1 and "asymmetric" in out


@pytest.mark.slow
def test_verify_through_files(command, file):
    assert command("verify", "--export", "p")[0] == 0
    assert command("verify", "--export", "p")[0] == 2
    assert command("verify", "--answers", "p")[0] == 1
    for problem in problems_for(Choice(), Standard(), None, 0):
        folder = Path("p", problem.name)
        C, L = (np.loadtxt(folder / name, delimiter=",") for name in ("C.csv", "weights.csv"))
        assert np.array_equal(C, problem.C) and np.array_equal(L, problem.weights)
        try:
            pd.DataFrame(gnc.solve_stage(C, L).solution).add_prefix("V").to_csv(
                folder / "answer.csv"
            )
        except gnc.NoSolutionError as error:
            (folder / "error.txt").write_text(str(error))
    assert command("verify", "--answers", "p", "--strict")[0] == 0


@pytest.mark.slow
def test_verify_a_module_in_the_working_folder(file):
    Path("mine.py").write_text(
        "import numpy\nprint('hi')\ndef f(C, L): return numpy.linalg.inv(C + L)[:9, :9]\n"
    )
    arguments = [
        sys.executable,
        "-P",
        "-m",
        "gnc_cvx",
        "verify",
        "mine:f",
        "--finite-weights",
        "--json",
    ]
    done = subprocess.run(arguments, capture_output=True)
    record = json.loads(done.stdout)
    assert (done.returncode, record["passed"]) == (1, False)
    assert {"pass", "wrong", "skipped"} <= {row["verdict"] for row in record["rows"]}


def test_learn_leads_with_the_answer_and_says_each_thing_once(command, file, frame):
    frame.mask(frame > 2900).to_csv(file)
    _, out, err = command("learn", file)
    lines = out.splitlines()
    assert lines[:2] == [
        "Read 120 rows of 5 variables from data.csv: 'a', 'b', 'c' and 2 more.",
        "4 edges among 5 variables, certified",
    ]
    assert lines[-3] == "Columns: 5 continuous variables." and lines[-2].startswith("Certificate:")
    assert "5 missing values" in lines[-1] and "missing value" not in err
    assert "the first column, which has no name" in err and "x0" not in err
    verbose = command("learn", file, "--verbose")[1]
    assert all(words in verbose and words not in out for words in ("refit", "lpha", "search added"))


def test_out_keeps_the_proof_and_only_one_runs_files(command, file, frame):
    assert command("fit", file, "--alpha", 0.3, "--prove", "--digits", 25, "--out", "out")[0] == 0
    proof = json.loads(Path("out/proof.json").read_text())
    assert proof["holds"] and len(proof["solution"][0][0].split(".")[1]) >= 25
    Path("out/mine.txt").touch()
    frame.sample(frac=1, random_state=0).to_csv("other.csv", index=False)
    command("compare", file, "other.csv", "--permutations", 1, "--out", "out", "--force")
    left = {path.stem for path in Path("out").iterdir()}
    assert left == {"mine", "differences", "strengths", "first", "second", "report"}
    command("learn", file, "--out", "out", "--force")
    assert {path.stem for path in Path("out").iterdir()} & left == {"mine", "report"}


@pytest.mark.slow
def test_after_the_first_demo_nothing_more_is_compiled(tmp_path):
    def run(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, *arguments],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return "is compiling" in done.stderr

    assert run("-m", "gnc_cvx", "demo", "--out", tmp_path / "demo")
    assert not run(
        "-c",
        "import gnc_cvx as gnc\n"
        "for kind, d, n in ('hub', 8, 3000), ('band', 70, 150), ('random', 400, 80):\n"
        "    X = gnc.simulate.graph(kind, d).sample(n, random_state=0)\n"
        "    gnc.learn(X), gnc.fit(X, 0.4), gnc.learn(X[:, :8].round()), gnc.fit(X[:, :40])",
    )
