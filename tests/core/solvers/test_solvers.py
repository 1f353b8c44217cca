"""The fast solver against the oracle, and what each must keep invariant."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.core.fast import FastSolver, ascent, hessian, newton
from gnc_cvx.core.linalg.matrices import Weights
from gnc_cvx.core.stage import Budget
from gnc_cvx.oracle import stage_problem
from tests.problems import SOLVERS, correlation, mixed_problem, off_diagonal, sample, seeds
from validation.solvers.recheck import residual


@settings(max_examples=20)
@given(
    seeds,
    st.integers(2, 9),
    st.integers(5, 40),
    st.floats(0.1, 0.5),
    st.sampled_from(["scad", "mcp"]),
)
@example(0, 9, 7, 0.3, "scad")
@example(1, 12, 8, 0.35, "mcp")
def test_the_three_solvers_agree_at_every_stage(seed, d, n, alpha, penalty):
    def stages(solver):
        try:
            return gnc.fit(
                sample(d, n, seed), alpha, penalty=penalty, solver=solver, tol=1e-12
            ).stages
        except gnc.NoSolutionError as error:
            return error.stages

    fast, *oracles = map(stages, SOLVERS)
    for oracle in oracles:
        for mine, truth in zip(fast, oracle, strict=True):
            assert_allclose(mine.solution, truth.solution, rtol=1e-7, atol=1e-7)
            assert_array_equal(mine.solution != 0, truth.solution != 0)


@given(seeds, st.sampled_from(["scs", "clarabel"]))
def test_any_weights(seed, backend):
    C, L = mixed_problem(seed)
    truth = gnc.solve_stage(C, L, solver=backend)
    assert truth.certificate.kkt <= 1e-10
    assert_allclose(truth.raw_solution, truth.solution, atol=0.05)
    assert_allclose(gnc.solve_stage(C, L, tol=1e-11).solution, truth.solution, atol=1e-7)


@pytest.mark.parametrize("d", [6, 35])
def test_the_bare_statement_solved_tightly_is_the_ground_truth(d):
    C, L = correlation(d, 3 * d), 0.15 * (1 - np.eye(d))
    problem, Psi, weights = stage_problem(C)
    weights.value = L
    problem.solve(cp.SCS, eps=1e-10, ignore_dpp=True)
    fast, oracle = (gnc.solve_stage(C, L, solver=name, tol=1e-10) for name in ("fast", "scs"))
    for stage in (fast, oracle):
        assert_allclose(stage.solution, Psi.value, atol=1e-7)
    assert_allclose(oracle.raw_solution, Psi.value, atol=0.1 if d > 30 else 1e-4)


@given(seeds)
def test_order_sign_and_scale_do_not_matter(seed):
    C, L = mixed_problem(seed, largest=70)
    random = np.random.default_rng(seed)
    order = np.ix_(*[random.permutation(len(C))] * 2)
    s = random.choice([-1, 1], len(C)) * random.uniform(0.2, 5, len(C))
    S = np.outer(s, s)
    moved = gnc.solve_stage((C * S)[order], (L * abs(S))[order], tol=1e-10).solution
    assert_allclose(moved, (gnc.solve_stage(C, L, tol=1e-10).solution / S)[order], atol=1e-6)


def test_a_tiny_scale_does_not_make_a_rough_answer_optimal():
    C = correlation(8, 50)
    small = gnc.solve_stage(1e-12 * C, 1e-13).solution
    assert_allclose(1e-12 * small, gnc.solve_stage(C, 0.1).solution, atol=1e-2)


def test_a_dense_answer_outgrows_the_first_room():
    C = correlation(130, 400)
    stage = gnc.solve_stage(C, 0.002)
    assert (stage.solution != 0).sum(axis=0).max() > 100
    assert residual(C, stage.weights, stage.solution)[0] <= 1e-6


def test_a_warm_restart_takes_one_sweep_and_equal_weights_none():
    C = correlation(30, 100)
    solver, first, again = FastSolver(C), Budget(1e-6), Budget(1e-6)
    solver.solve(Weights.of(30, 0.2), first)
    solver.solve(Weights.of(30, 0.2), again)
    assert first.n_iter > again.n_iter == 1
    assert [s.n_iter > 0 for s in gnc.fit_covariance(C, 0.2, penalty="l1").stages] == [1, 0, 0, 0]


@pytest.mark.parametrize("largest_exact", [1000, 0])
def test_newton_alone_gives_the_same_fit(monkeypatch, largest_exact):
    X = sample(25, 20)
    expected = gnc.fit(X, 0.25, tol=1e-10).precision
    monkeypatch.setattr(ascent.DualAscent, "converge", lambda *_: False)
    monkeypatch.setattr(hessian, "_ROWS_PER_SLAB", 17)
    monkeypatch.setattr(newton.ProximalNewton, "max_factorised", largest_exact)
    monkeypatch.setattr(newton.ProximalNewton, "max_factorised_after_cg_fails", largest_exact)
    assert_allclose(gnc.fit(X, 0.25, tol=1e-10).precision, expected, atol=1e-6)


def test_the_oracle_states_one_dpp_problem_for_a_fit(monkeypatch):
    from gnc_cvx.core.oracle import solver

    stated = []

    def record(*arguments):
        stated.append(gnc.oracle.stage_problem(*arguments))
        return stated[-1]

    monkeypatch.setattr(solver, "stage_problem", record)
    fit = gnc.fit(sample(5, 50), 0.1, solver="cvxpy")
    assert fit.stages[1].n_iter > 0
    assert len(stated) == 1
    assert stated[0].problem.is_dpp()


def test_a_user_can_constrain_the_oracle():
    problem, Psi, weights = gnc.oracle.stage_problem([[1, -0.6], [-0.6, 1]])
    weights.value = off_diagonal(2, 0.1)
    cp.Problem(problem.objective, [Psi[0, 1] <= 0]).solve(solver="CLARABEL")
    assert_allclose(Psi.value, np.eye(2), atol=1e-3)


@pytest.mark.parametrize(("solver", "d"), [("clarabel", 51), ("scs", 201), ("cvxpy", 201)])
def test_the_oracle_refuses_large_problems(solver, d):
    with pytest.raises(gnc.InputError, match=f"solver='fast'.*max_oracle_size={d}"):
        gnc.solve_stage(np.eye(d), 0.1, solver=solver)


def test_the_oracles_limit_can_be_lifted(monkeypatch):
    monkeypatch.setitem(gnc.core.solvers.options.ORACLE_LIMITS, "scs", 2)
    assert gnc.solve_stage(np.eye(3), 0.1, solver="scs", max_oracle_size=3).status == "optimal"


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_the_oracle_in_threads_leaves_the_warning_filters_alone(solver):
    def solve(seed):
        gnc.solve_stage(correlation(6, 20, seed), 0.1, solver=solver, max_iter=None if seed else 3)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        running = [pool.submit(solve, seed) for seed in range(12)]
        while not all(task.done() for task in running):
            assert warnings.filters == before
        assert [task.result() for task in running] and warnings.filters == before
    assert [warning.category for warning in caught] == [gnc.ConvergenceWarning]
