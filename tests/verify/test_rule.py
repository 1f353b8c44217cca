"""The rule for passing, and what is said of an answer that fails it."""

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.verify import Problem, assert_solves, catalogue, diagnosis
from gnc_cvx.verify.judge import judge
from gnc_cvx.verify.rows import Attempt, Standard
from validation.solvers.classical import block_descent
from validation.solvers.faults import KNOWN, ours
from validation.solvers.shortcuts import positive

from .process import examine

# Its answer has entries of about 500, so a change of 1e-6 in C moves it by about 1e-3.
TIGHT = Problem.of([[1, 0.9995, 0.5], [0.9995, 1, 0.5], [0.5, 0.5, 1]], 0.0005)
SIGNS = np.array([[1, -1, 1], [-1, 1, 1], [1, 1, -1]])


def report_on(problem, psi):
    return judge([problem], [Attempt("returned", np.asarray(psi, float))], Standard())


def test_block_descent_passes_at_a_residual_that_certify_calls_optimal():
    (problem,) = (p for p in catalogue(planted=True) if p.name == "moving-average")
    psi = block_descent(problem.C, problem.weights, tol=9e-7)
    assert gnc.certify(problem.C, problem.weights, psi).is_optimal()
    assert_solves(lambda C, L: psi, problem)


@pytest.mark.parametrize("rounding", [np.float64, np.float32])
@pytest.mark.parametrize(("change", "passes"), [(4e-7, True), (9e-7, True), (2e-6, False)])
def test_the_answer_for_a_nearby_c_passes_only_within_the_allowance(change, passes, rounding):
    psi = ours(TIGHT.C + change * SIGNS, TIGHT.weights, tol=1e-11).astype(rounding)
    report = report_on(TIGHT, psi)
    assert report.rows[0].distance > 5e-4 and report.passed == passes
    assert ("Passed only as the answer for a C within 1e-06" in str(report)) == passes


def test_an_error_of_the_same_size_in_another_direction_fails():
    assert not report_on(TIGHT, TIGHT.solution * [[1, 1, 1], [1, 1, 1], [1, 1, 1.0005]]).passed


def test_a_nearly_singular_problem_does_not_excuse_every_answer():
    problem = Problem.of([[1, 1 - 1e-6], [1 - 1e-6, 1]], 0.0)
    assert not report_on(problem, np.linalg.inv(problem.C + 9e-7 * np.eye(2))).passed


CHAIN = 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))
FORBIDDEN = [[0, 0.1, np.inf], [0.1, 0, 0.1], [np.inf, 0.1, 0]]


@pytest.mark.parametrize(
    ("problem", "answer", "words"),
    [
        (Problem.of(CHAIN, 0.3), np.eye(3), "≤ L_ij, which fails by up to 0.2 at [0, 1], [1, 2]"),
        (Problem.of(CHAIN, 0.6), np.diag([1, 2, 1]), "L_ii, which fails by up to 0.5 at [1, 1]."),
        (Problem.of(CHAIN, 0.3), np.linalg.inv(CHAIN), "sign(Ψ_ij), which fails by up to 0.3 at"),
        (Problem.of(CHAIN, FORBIDDEN), np.eye(3) + 0.1, "Ψ is not zero at [0, 2]"),
        (Problem.of(CHAIN, 0.3), -np.eye(3), "Ψ is not positive definite"),
        (Problem.of(CHAIN, 0.3, constraints=positive), np.eye(3) + 0.1, "Constraint 1 is violated"),
        (
            Problem.of(CHAIN, 0.6, hidden_weight=0.1),
            [np.eye(3), np.zeros((3, 3))],
            "those on H fail",
        ),
    ],
)
def test_the_violated_condition_is_named_with_its_entries(problem, answer, words):
    report = report_on(problem, answer)
    assert words in report.violation and report.violation in str(report)


@pytest.mark.parametrize(
    "fault", ["the weights' index off by one", "each edge's sign taken from C"]
)
def test_a_claim_that_the_solver_does_not_bear_out_is_not_made(fault):
    report = examine(KNOWN[fault].function, catalogue()[:26])
    assert not report.passed and "should be" in report.violation
    assert set(report.diagnoses) <= {diagnosis.INDEFINITE}


def test_a_trait_that_the_failures_share_by_chance_is_not_named():
    """It fails wherever a correlation is over 0.8, and those problems happen to have an odd d."""

    def solver(C, L):
        return ours(np.where(np.eye(len(C)), C, np.minimum(C, 0.8)), L)

    def equal(d, r):
        return Problem.of(np.where(np.eye(d), 1, r), 0.1, name=f"equal-{d}-{r}")

    problems = [equal(d, 0.85 if d % 2 else 0.5) for d in range(3, 13)]
    assert examine(solver, problems).diagnoses == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "groups", "trait"),
    [
        ("answer not scaled back", ("wide scales", "closed forms"), "C's diagonal is not 1"),
        ("C projected to be semidefinite", ("indefinite", "closed forms"), "C is indefinite"),
    ],
)
def test_a_fault_in_how_c_is_read_is_not_called_an_early_stop(fault, groups, trait):
    problems = [p for p in catalogue(planted=True) if p.group in groups and len(p.C) <= 15]
    report = examine(KNOWN[fault].function, problems)
    assert not report.passed and diagnosis.EARLY not in report.diagnoses
    assert all(trait in text for text in report.diagnoses if "only" in text)


@pytest.mark.parametrize("power", [0, 3])
def test_a_small_bias_in_c_is_not_called_an_early_stop(power):
    report = examine(lambda C, L: ours(C + 1e-3 * C**power, L), catalogue()[4:14])
    assert not report.passed and diagnosis.EARLY not in report.diagnoses
