import ctypes
import json
import os
import threading
import time

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.verify import (
    Problem,
    assert_solves,
    catalogue,
    child,
    compare_with_oracle,
    diagnosis,
    faults,
)
from gnc_cvx.verify.judge import judge
from gnc_cvx.verify.rows import Attempt, Standard
from tests.problems import off_diagonal, sample, symmetric

from .process import examine

pytestmark = pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning")


def correct(C, L):
    return gnc.solve_stage(C, L).solution


def largest(L):
    return L[np.isfinite(L)].max()


def judged(function, **standard):
    """`verify_solver` without the child process."""
    attempts = [Attempt(*child.call(function, p.C, p.weights)) for p in catalogue()]
    return judge(catalogue(), attempts, Standard(**standard))


@pytest.mark.parametrize("problem", catalogue(), ids=str)
def test_our_solver_on_each_problem(problem):
    assert_solves(correct, problem)
    assert (problem.solution is None) == (problem.group == "no solution")
    if problem.group == "indefinite":
        assert np.linalg.eigvalsh(problem.C)[0] < 0


@pytest.mark.slow
def test_a_lambda_passes_strictly_and_the_report_is_json(tmp_path):
    report = gnc.verify_solver(
        lambda C, L: print("noise") or gnc.solve_stage(C, L).solution, strict=True
    )
    assert report.passed and report.diagnoses == () and report.smallest_failure is None
    report.to_json(tmp_path / "report.json")
    record = json.loads((tmp_path / "report.json").read_text())
    assert len(record["rows"]) >= 40 and len(record["groups"]) == 23
    assert "PASSED" in str(report)


def test_the_default_admits_an_accuracy_of_1e_6_and_the_user_can_ask_for_more():
    random = np.random.default_rng(0)

    def noisy(C, L):
        return correct(C, L) + 1e-6 * symmetric(random, len(C))

    def rough(C, L):
        return correct(C + 1e-6 * np.sign(symmetric(random, len(C))), L)

    assert judged(noisy).passed and judged(rough).passed
    assert not judged(noisy).table.wrong_edges.any()
    assert not judged(noisy, tol=1e-8).passed


def sweeps(n):
    return lambda C, L: gnc.solve_stage(C, L, max_iter=n).solution


FAULTS = [
    (faults.DIAGONAL, lambda C, L: correct(C, L + largest(L) * np.eye(len(C)))),
    (faults.DIAGONAL_IGNORED, lambda C, L: correct(C, off_diagonal(len(C), L))),
    (faults.HALVED, lambda C, L: correct(C, L / 2)),
    (faults.DOUBLED, lambda C, L: correct(C, L * 2)),
    (faults.IGNORED, lambda C, L: correct(C, np.where(np.isinf(L), L, 0))),
    (faults.SCALED, lambda C, L: correct(C, L * 1.4)),
    (faults.ONE_NUMBER, lambda C, L: correct(C, largest(L))),
    (faults.ONE_NUMBER, lambda C, L: correct(C, L[0, 1])),
    (faults.ONE_NUMBER, lambda C, L: correct(C, L.mean())),
    (faults.COVARIANCE, lambda C, L: np.linalg.inv(correct(C, L))),
    (diagnosis.ASYMMETRIC, lambda C, L: np.triu(correct(C, L))),
    (diagnosis.ASYMMETRIC, lambda C, L: correct(C, L) + 0.01 * np.eye(len(C), k=1)),
    (diagnosis.INDEFINITE, lambda C, L: -correct(C, L)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "function"), FAULTS, ids=[fault for fault, _ in FAULTS])
def test_each_planted_fault_is_named_alone(fault, function):
    report = judged(function)
    assert not report.passed
    assert [text for text in report.diagnoses if "raised an error" not in text] == [fault]


@pytest.mark.parametrize(
    "function", [lambda C, L: gnc.solve_stage(C, L, tol=0.1).solution, sweeps(3)]
)
def test_an_early_stop_is_named_only_if_the_solver_can_be_asked(function):
    assert examine(function, catalogue()).diagnoses == (diagnosis.EARLY,)
    assert judged(function).diagnoses == ()


def test_an_unknown_fault_gets_no_false_diagnosis():
    report = judged(lambda C, L: 7 * np.eye(len(C)))
    assert not report.passed and report.diagnoses == ()


def test_one_answer_that_fits_a_fitted_factor_is_not_enough():
    def diagnoses(n):
        wrong = [faults.Answer(p, 1.3 * p.solution, p.solution) for p in catalogue()[:n]]
        return diagnosis.name_faults(dict(enumerate(wrong)), 1e-4).named

    assert diagnoses(1) == {} and diagnoses(6)[0] == (faults.RESULT_SCALED,)


def test_a_factor_that_changes_from_problem_to_problem_is_not_called_a_constant():
    assert faults.SCALED not in judged(lambda C, L: correct(C, L * len(C) / 40)).diagnoses


def test_a_huge_entry_is_not_called_nan():
    report = judged(lambda C, L: 3e150 * np.eye(len(C)))
    assert report.diagnoses == ("the result holds an entry of over 1e+150",)


@pytest.mark.slow
def test_a_second_fault_is_not_hidden_by_the_first():
    both = judged(lambda C, L: correct(C * 1.01, 2 * L))
    assert set(both.diagnoses) == {faults.DOUBLED, faults.C_SCALED}
    both = judged(lambda C, L: correct(C, (L + largest(L) * np.eye(len(C))) / 2))
    assert {faults.HALVED, faults.DIAGONAL} == diagnosis.CAUSES.intersection(both.diagnoses)
    both = judged(lambda C, L: correct(C, np.where(np.eye(len(C)), largest(L), L / 2)))
    assert {faults.HALVED, faults.DIAGONAL} == diagnosis.CAUSES.intersection(both.diagnoses)
    report = examine(lambda C, L: correct(C, np.where(np.isinf(L), 0, L / 2)), catalogue())
    assert report.diagnoses == (
        faults.HALVED,
        "apart from that, it fails only with infinite weights",
    )
    assert "still off by up to" in str(report)


@pytest.mark.parametrize("timeout", [None, pytest.param(30, marks=pytest.mark.slow)])
def test_assert_solves_takes_the_options_of_verify_solver(timeout):
    def of_a_number(C, alpha):
        return gnc.solve_stage(C, float(alpha)).solution

    options = {"problem": catalogue()[0], "timeout": timeout}
    assert_solves(of_a_number, scalar_alpha=True, **options)
    assert_solves(lambda C, L, start: gnc.solve_stage(C, L).solution, kind="warm", **options)
    with pytest.raises(AssertionError, match="raised an error"):
        assert_solves(of_a_number, **options)
    with pytest.raises(AssertionError, match="from-1_25x"):
        assert_solves(lambda C, L, start: start, kind="warm", **options)


def test_the_smallest_failure_is_a_test_to_paste():
    def halved(C, L):
        return correct(C, L / 2)

    report = judged(halved)
    source = report.smallest_failure.as_test()
    assert len(report.smallest_failure.C) == 2 and source in str(report)
    exec(source, {"solver": correct})
    with pytest.raises(AssertionError):
        exec(source, {"solver": halved})
    with pytest.raises(AssertionError, match="the weights were halved"):
        assert_solves(halved, catalogue()[0])


def test_a_matrix_where_there_is_no_solution_counts_only_if_strict():
    def silent(C, L):
        try:
            return correct(C, L)
        except gnc.NoSolutionError:
            return np.eye(len(C))

    assert judged(silent).passed and judged(silent).groups.failed.sum() == 4
    assert not judged(silent, strict=True).passed


@pytest.mark.slow
def test_each_mishap_costs_one_row():
    problems = catalogue()[:8]
    answers = {p.C.tobytes(): (k, p.solution) for k, p in enumerate(problems)}

    def troubled(C, L):
        k, psi = answers[C.tobytes()]
        if k == 0:
            time.sleep(600)
        if k == 1:
            os.abort()
        if k == 2:
            C[:] = 0
        if k == 3:
            raise ValueError("not SPD")
        return {4: psi * np.nan, 5: None}.get(k, psi)

    report = gnc.verify_solver(troubled, timeout=3, warm_up=1, problems=problems)
    verdicts = ["timeout", "crash", "overwrote_input", "error", "wrong", "wrong", "pass", "pass"]
    assert list(report.table.verdict) == verdicts
    assert "not SPD" in str(report)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_function_that_cannot_be_pickled():
    handles, truth = (threading.Lock(), ctypes.CDLL(None).abs), catalogue()[0].solution
    assert gnc.verify_solver(lambda C, L: truth * handles[1](-1), problems=catalogue()[:1]).passed


def test_declared_limits_are_skipped():
    report = gnc.verify_solver(
        lambda C, a: gnc.solve_stage(C, float(a)).solution, scalar_alpha=True, problems=catalogue()
    )
    assert report.passed
    assert [row.verdict == "skipped" for row in report.rows] == [
        p.alpha is None for p in catalogue()
    ]
    assert sum(not Standard(finite_weights=True).covers(p) for p in catalogue()) == 3


def test_a_wrong_cached_truth_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.setenv("GNC_CVX_CACHE", str(tmp_path))

    def truth():
        return Problem.of([[1, 0.5], [0.5, 1]], 0.1).solution

    expected, (file,) = truth(), tmp_path.iterdir()
    np.save(file, np.eye(2))
    assert np.allclose(truth(), expected)
    monkeypatch.setattr(gnc.verify.answers, "solve_once", None)
    assert np.allclose(truth(), expected)


def test_a_pipeline_parts_from_the_oracle_where_its_solver_goes_wrong():
    X = sample(6, 80)
    assert compare_with_oracle(gnc.fit(X, 0.2, solver=correct)).first_difference is None
    with pytest.warns(gnc.ConvergenceWarning, match="is not certified"):
        fit = gnc.fit(X, 0.2, solver=lambda C, L: correct(C, L.max()))
    assert [stage.status for stage in fit.stages[:2]] == ["optimal", "inaccurate"]
    assert compare_with_oracle(fit).first_difference == 2


@pytest.mark.filterwarnings("ignore:Repeated columns")
def test_a_pipeline_that_answers_an_unbounded_stage():
    fit = gnc.fit_covariance(np.ones((2, 2)), 0.2, solver=lambda C, L: correct(C, 0.2))
    assert "stage 2, which has no solution" in str(compare_with_oracle(fit))


def wrong_only_in_the_refit(C, L):
    return gnc.solve_stage(C, L).solution * (1.01 if np.isinf(L).any() else 1)


def never_exactly_zero(C, L):
    """Each stage is right to 12 digits, but the refit is then on the complete graph."""
    return gnc.solve_stage(C, L, tol=1e-10).solution + 1e-12 * np.isfinite(L)


@pytest.mark.filterwarnings("ignore::gnc_cvx.ConvergenceWarning")
@pytest.mark.parametrize("solver", [wrong_only_in_the_refit, never_exactly_zero])
def test_the_refit_is_compared_too(frame, solver):
    right = compare_with_oracle(gnc.fit(frame, 0.2, refit=True))
    assert len(right.distances) == 5 and right.first_difference is None
    wrong = compare_with_oracle(gnc.fit(frame, 0.2, refit=True, solver=solver))
    assert wrong.first_difference == 5 and "part at the refit" in str(wrong)
