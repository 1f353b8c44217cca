"""The user's own problems, and solvers that are called in other ways."""

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.verify import Problem, catalogue, faults
from gnc_cvx.verify.catalogue import KINDS, Choice
from tests.problems import correlation
from validation.solvers.faults import CORRECT, KNOWN, hidden, ours
from validation.solvers.shortcuts import conic, positive, reweighted

from .process import examine

SIGNS = np.outer(*[[1, -1, 1, 1]] * 2)
C = correlation(4, 30) * SIGNS

OWN = {
    "constrained": Problem.of(C, 0.05, constraints=positive),
    "hidden": Problem.of(0.5 * C + 0.5, 0.1, hidden_weight=0.15),
    "nonconvex": Problem.of(C, 0.25),
}

RIGHT = {
    "stage": ours,
    "warm": lambda C, L, start: ours(C, L),
    "path": lambda C, path: [ours(C, L) for L in path],
    "constrained": conic,
    "hidden": hidden,
    "nonconvex": reweighted,
}


def examined(function, kind="stage", problem=None, **options):
    own = [problem or OWN.get(kind, Problem.of(C, 0.05))]
    return examine(function, Choice(kind, **options).problems(own))


def test_a_number_is_the_weight_off_the_diagonal():
    for problem in (
        Problem.of([[1, 0.5], [0.5, 1]], 0.2),
        Problem("", "", [[1, 0.5], [0.5, 1]], 0.2),
    ):
        assert problem.alpha == 0.2
        assert np.allclose(np.linalg.inv(problem.solution), [[1, 0.3], [0.3, 1]], atol=1e-10)
    with pytest.raises(gnc.InputError, match="weights"):
        Problem.of(C, -1)
    with pytest.raises(gnc.InputError, match=r"Problem\.of"):
        gnc.verify_solver(ours, problems=[(C, 0.1)])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_judged_named_shrunk_and_printed_as_a_test(kind):
    def halved(C, weights, *rest):
        return RIGHT[kind](C, weights / 2, *rest)

    assert examined(RIGHT[kind], kind).passed
    report = examined(halved, kind)
    assert report.diagnoses[0] == faults.HALVED and len(report.smallest_failure.C) < len(C)
    source = report.smallest_failure.as_test()
    exec(source, {"solver": RIGHT[kind]})
    with pytest.raises(AssertionError):
        exec(source, {"solver": halved})


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_verdict_on_a_problem_does_not_depend_on_its_units(scale):
    problem = Problem.of(scale * C, scale * 0.05)
    assert examined(lambda c, L: ours(C, L / scale).round(7) / scale, problem=problem).passed
    assert not examined(lambda c, L: ours(C, 1.01 * L / scale) / scale, problem=problem).passed


@pytest.mark.parametrize(
    "fault",
    [
        "warm: the start's zeros stay zero",
        "path: every answer in one buffer",
        "hidden: S − H returned as S",
        "hidden: its weight halved",
        "constrained: constraints ignored",
    ],
)
def test_faults_that_only_their_own_kind_shows(fault):
    solver = KNOWN[fault]
    report = examined(solver.function, **solver.options)
    assert not report.passed and set(faults.NAMES).intersection(report.diagnoses) == solver.causes


def test_a_solver_that_is_written_for_one_model_is_not_given_it():
    assert examined(
        CORRECT["ADMM under constraints on signs"].function, constraints=positive
    ).passed
    assert examined(ours, constraints=positive).diagnoses == (faults.UNCONSTRAINED,)
    assert examined(lambda C, L: ours(C, L, hidden_weight=0.07), hidden_weight=0.07).passed
    with pytest.raises(gnc.InputError, match="has no hidden_weight"):
        examined(hidden, "hidden", Problem.of(C, 0.1))


def test_any_stationary_point_passes_and_its_objective_is_set_beside_ours():
    problem = Problem.of([[1, 0.55, 0.1], [0.55, 1, 0.57], [0.1, 0.57, 1]], 0.3)
    report = examined(CORRECT["the same from the inverse of C"].function, "nonconvex", problem)
    (row,) = report.rows
    assert report.passed and row.is_local_minimum and row.objective < row.objective_of_stages - 0.01
    assert "lower than that of our four stages on 1 problem" in str(report)
    assert not examined(ours, "nonconvex").passed


@pytest.mark.slow
@pytest.mark.parametrize("kind", list(KINDS)[1:])
def test_a_right_solver_passes_the_catalogue_of_its_kind(kind):
    report = gnc.verify_solver(RIGHT[kind], kind=kind)
    fixed = [*map(str, catalogue(kind=kind))]
    assert report.passed and [row.name for row in report.rows[: len(fixed)]] == fixed
    assert len(fixed) >= 15 and all(row.counts for row in report.rows[: len(fixed)])
    assert sum(row.counts for row in report.rows[len(fixed) :]) >= 8


def test_the_options_reach_problems_that_are_of_a_kind_already():
    def mcp(C, alpha):
        return gnc.fit_covariance(C, alpha, penalty="mcp", n_stages=99).inverse_correlation

    (problem,) = Choice("nonconvex").problems([Problem.of([[1, 0.4], [0.4, 1]], 0.3)])
    assert examined(mcp, "nonconvex", problem, penalty="mcp").passed
    assert not examined(mcp, "nonconvex", problem).passed
    with pytest.raises(gnc.InputError, match="another kind"):
        examined(mcp, "path", problem)


@pytest.mark.parametrize("shift", [-5e-4 * np.eye(4), np.eye(4, k=1) - np.eye(4, k=-1)])
def test_parts_that_are_infeasible_fail_though_their_difference_is_right(shift):
    assert not examined(lambda *given: OWN["hidden"].answer + shift, "hidden").passed


@pytest.mark.parametrize("factor", [0.5, 0.7])
def test_two_faults_on_few_problems_are_not_taken_for_a_squared_term(factor):
    def solver(C, L):
        return ours(C, factor * (L + L.max() * np.eye(4)))

    problems = [Problem.of(C, alpha) for alpha in (0.05, 0.1, 0.2)]
    assert faults.ELASTIC_NET not in examine(solver, problems).diagnoses
