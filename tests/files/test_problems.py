"""Problems and answers through files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.files.problems.exchange import export_problems, judge_answers, read_problems
from gnc_cvx.files.problems.problem import read_entries
from gnc_cvx.files.reading.matrix import read_square
from gnc_cvx.verify import Problem, catalogue
from gnc_cvx.verify.catalogue import KINDS, Choice
from gnc_cvx.verify.rows import Standard
from gnc_cvx.verify.variants import CONSTRAINTS
from tests.verify.test_kinds import OWN, C


def write(path, matrix):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    np.savetxt(path, np.atleast_2d(matrix), delimiter=",")


@pytest.fixture
def partly_answered(tmp_path):
    """Only hub-40 has no answer."""
    names = ("hidden-edges-3", "hub-40", "mixed-units-large")
    some = [p for p in catalogue(planted=True) if p.name in names]
    export_problems(tmp_path, some, force=False)
    for problem in some[::2]:
        write(tmp_path / problem.name / "answer.csv", problem.solution)
    return tmp_path


def test_a_large_problem_that_was_not_tried_is_told_from_one_that_failed(partly_answered):
    assert not judge_answers(partly_answered, Standard()).passed
    (partly_answered / "hub-40" / "skipped.txt").write_text("too slow")
    report = judge_answers(partly_answered, Standard())
    assert report.passed and not report.complete
    assert "PARTLY PASSED" in str(report) and "did not try 1 large problem" in str(report)
    (partly_answered / "hub-40" / "error.txt").write_text("out of memory")
    assert not judge_answers(partly_answered, Standard()).passed


def test_a_small_problem_must_be_tried(partly_answered):
    (partly_answered / "hub-40" / "skipped.txt").touch()
    folder = partly_answered / "hidden-edges-3"
    (folder / "answer.csv").rename(folder / "skipped.txt")
    assert not judge_answers(partly_answered, Standard()).passed


def test_a_folder_of_version_1_is_judged_as_it_was(partly_answered):
    index = pd.read_csv(path := partly_answered / "problems.csv")
    index[["name", "group", "d", "alpha"]].to_csv(path, index=False)
    report = judge_answers(partly_answered, Standard())
    assert report.passed and "no answer was written on 1 large problem" in str(report)
    assert "PARTLY PASSED" in str(report)
    write(partly_answered / "hub-40" / "answer.csv", np.eye(40))
    assert not judge_answers(partly_answered, Standard()).passed


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_exported_and_answered(kind, tmp_path):
    own = OWN | {
        "constrained": Problem.of(C, 0.05, constraints=CONSTRAINTS["constraints that are mixed"])
    }
    problems = Choice(kind).problems([own.get(kind, Problem.of(C, 0.05))])
    export_problems(tmp_path, problems, force=False)
    for sent, (folder, read) in zip(problems, read_problems(tmp_path).items(), strict=True):
        assert np.allclose(read.answer, sent.answer, atol=1e-9)
        if kind == "hidden":
            write(folder / "sparse_part.csv", sent.answer[0])
            write(folder / "low_rank_part.csv", sent.answer[1])
        elif kind == "nonconvex":
            write(
                folder / "answer.csv",
                gnc.fit_covariance(C, sent.alpha, n_stages=99).inverse_correlation,
            )
        else:
            write(folder / "answer.csv", sent.answer)
    assert judge_answers(tmp_path, Standard()).passed


def test_a_folder_of_the_users_own(command, file):
    write("mine/a/C.csv", C)
    write("mine/a/weights.csv", 0.05)
    assert command("verify", "--export", "p", "--problems", "mine", "--kind", "warm")[0] == 0
    assert Path("p/a-from-afar/start.csv").exists()
    write("mine/a/answer.csv", gnc.solve_stage(C, 0.1).solution)
    code, out, _ = command("verify", "--answers", "mine", "--json")
    assert code == 1 and json.loads(out)["diagnoses"] == ["the weights were doubled"]
    write("mine/b/C.csv", C)
    code, _, error = command("verify", "--answers", "mine")
    assert code == 2 and "weights.csv" in error


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4, np.outer(*[[1e-3, 1, 30, 1e4]] * 2)])
def test_check_does_not_depend_on_the_units(command, file, scale):
    write("C.csv", C * scale)
    write("L.csv", (L := 0.05 * (1 - np.eye(4))) * scale)
    for factor, code in (1, 0), (1.01, 1):
        write("psi.csv", gnc.solve_stage(C, factor * L, tol=1e-10).solution.round(7) / scale)
        assert command("check", "C.csv", "L.csv", "psi.csv")[0] == code


def test_check_with_hidden_factors(command, file):
    problem = OWN["hidden"]
    for name, matrix in zip(("C", "S", "H"), (problem.C, *problem.answer), strict=True):
        write(f"{name}.csv", matrix.round(9))
    arguments = "check", "C.csv", 0.1, "S.csv", "--low-rank-part", "H.csv", "--hidden-weight"
    assert command(*arguments, 0.15)[0] == 0
    assert "the hidden weight was halved" in command(*arguments, 0.3)[1]


def test_the_command_for_stationarity(command, file):
    write("C.csv", C)
    write("psi.csv", gnc.fit_covariance(C, 0.1, n_stages=99).inverse_correlation)
    code, out, _ = command("stationarity", "C.csv", 0.1, "psi.csv", "--json")
    assert code == 0 and json.loads(out)["is_local_minimum"] is True
    assert command("stationarity", "C.csv", 0.1, "psi.csv", "--penalty", "l1")[0] == 1


@pytest.mark.parametrize(
    "text",
    [
        "1,0.30000000000000004\n0.30000000000000004,Inf\n",
        "1;0,5\n0,5;1\n",
        "0,5\n",
        "1,2\n1,0.5\n0.5,1\n",
        "1,nan\n0.5,1\n",
        ",a,b\na,1,0.5\nb,0.5,1\n",
        "\ufeff1,0.5\r\n0.5,1\r\n",
    ],
)
def test_the_quick_reading_of_a_matrix_agrees_with_the_general_one(text, tmp_path):
    (path := tmp_path / "C.csv").write_text(text, encoding="utf-8")

    def outcome(read):
        try:
            return read(path).to_numpy().tolist()
        except gnc.InputError as error:
            return str(error)

    assert outcome(read_entries) == outcome(lambda file: read_square(file).data)
