"""Stages on which the sweeps stall: the exact Newton step, its start, and the groups."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.fast import exact_step, group
from gnc_cvx.core.fast.block import Block
from gnc_cvx.core.fast.chordal import chordal_fit, has_definite_completion
from gnc_cvx.core.fast.group_ascent import collinear_groups
from gnc_cvx.core.fast.hessian import Kronecker, invert_hessian, submatrix
from gnc_cvx.core.fast.quadratic_model import Face, largest_in_rows
from gnc_cvx.core.stage import Budget
from tests.problems import correlation, seeds
from validation.collinear import spectra
from validation.solvers.hard_sweep import outcome
from validation.solvers.recheck import proves_unbounded
from validation.solvers.routes import stalled_sweeps


def lags(d):
    return np.abs(np.subtract.outer(np.arange(d), np.arange(d)))


@given(seeds, st.sampled_from([0, 30]))
def test_the_step_meets_the_optimality_conditions_of_its_quadratic_program(seed, at_once):
    random, (i, j) = np.random.default_rng(seed), np.triu_indices(7)
    hessian = Kronecker(np.corrcoef(spectra(40, 7, 0.05, seed).T))
    sign = np.where((i != j) & (random.random(28) < 0.8), random.choice([-1.0, 1.0], 28), 0.0)
    x = np.where(i == j, 1.0, sign * random.random(28) * (random.random(28) < 0.5))
    face, budget = Face(i, j, x, sign, random.standard_normal(28)), Budget(0.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact_step, "_NEGLIGIBLE", 0.0)
        patch.setattr(exact_step, "_PIVOTS_PER_FACTOR", at_once)
        step = exact_step.exact_step(
            face,
            hessian,
            lambda part: invert_hessian(part.rows, part.cols, hessian, budget),
            budget,
        )
    gradient = face.gradient + face.sandwich(hessian.W, step)
    is_held = (sign != 0) & (x + step == 0)
    assert (sign * (x + step) >= 0).all()
    assert_allclose(gradient[~is_held], 0, atol=1e-6)
    assert (sign * gradient)[is_held].min(initial=0) > -1e-6


def test_each_row_admits_its_own_largest_violations():
    violations = np.array([[9.0, 8, 7, 6], [0, 1, 0, 0], [-1, 3, 1, 2]])
    expected = [[1, 1, 0, 0], [0, 1, 0, 0], [0, 1, 0, 1]]
    assert_array_equal(largest_in_rows(violations, n_nonzero=3), expected)


@given(seeds, st.integers(1, 4))
def test_on_a_band_the_chordal_fit_is_the_answer(seed, width):
    order = np.ix_(*[np.random.default_rng(seed).permutation(9)] * 2)
    C, is_free = correlation(9, 30, seed), (lags(9) <= width)[order]
    psi = chordal_fit(C, np.where(is_free, 0.0, np.inf))
    assert_array_equal(psi != 0, is_free)
    assert_allclose(np.linalg.inv(psi)[is_free], C[is_free], atol=1e-10)


@given(seeds)
def test_on_any_graph_the_chordal_fit_is_definite_and_uses_only_free_pairs(seed):
    L = np.triu(np.random.default_rng(seed).choice([0, 0.1], (9, 9)), 1)
    psi = chordal_fit(correlation(9, 30, seed), L + L.T)
    assert np.linalg.eigvalsh(psi)[0] > 0 and not psi[L > 0].any()


def test_a_free_clique_with_more_variables_than_rows_has_no_solution():
    C, L = correlation(12, 5), np.where(lags(12) <= 4, 0.0, 0.1)
    with pytest.raises(Unbounded) as caught:
        chordal_fit(C, L)
    assert proves_unbounded(C, L, caught.value.direction)
    assert np.count_nonzero(caught.value.direction.diagonal()) == 5


def test_a_completion_is_claimed_only_where_there_is_one():
    C = correlation(12, 5)  # of rank 4
    assert has_definite_completion(C, lags(12) <= 3)
    assert not has_definite_completion(C, lags(12) <= 4)
    cycle = np.eye(4) + 0.9 * (lags(4) == 1) - 0.9 * (lags(4) == 3)  # each edge alone is definite
    assert not has_definite_completion(cycle, cycle != 0)


def test_groups_are_joined_by_a_large_entry_in_any_guess():
    first, second = np.eye(6), 50 * np.eye(6)
    first[0, 1] = first[1, 0] = second[1, 4] = second[4, 1] = -40
    first[2, 3] = first[3, 2] = -0.9
    assert [K.tolist() for K in collinear_groups(first, second)] == [[0, 1, 4]]


def test_the_hessian_of_a_group_is_the_schur_complement_of_the_whole():
    W, K = correlation(6, 20), np.array([1, 2, 4])
    i, j = np.array(list(itertools.combinations_with_replacement([1, 2, 4, 0, 3, 5], 2))).T
    whole, m = submatrix(Kronecker(W), (i, j), (i, j)), np.isin(i, K).sum()
    hessian = group._GroupHessian(W, K, np.linalg.inv(np.linalg.inv(W)[np.ix_(K, K)]))
    own = submatrix(hessian, (i[:m], j[:m]), (i[:m], j[:m]))
    assert_allclose(own, np.linalg.inv(np.linalg.inv(whole)[:m, :m]), atol=1e-10)


@pytest.mark.parametrize("groups", [False, True])
@given(seed=seeds)
@settings(max_examples=5)
def test_each_method_agrees_with_the_oracle_at_every_stage(groups, seed):
    C = np.corrcoef(spectra(30, 11, 0.1, seed).T)
    with stalled_sweeps(groups) as spy:
        fit = gnc.fit_covariance(C, 0.15, tol=1e-9)
    assert fit.certified and any(call.args[0] for call in spy.call_args_list) == groups
    for stage in fit.stages:
        exact = gnc.solve_stage(fit.correlation_matrix, stage.weights, solver="cvxpy").solution
        assert_array_equal(stage.solution != 0, exact != 0)
        assert_allclose(stage.solution, exact, atol=1e-5 * exact.max())


@pytest.mark.slow
@pytest.mark.parametrize("groups", [False, True])
def test_each_method_reaches_the_usual_outcomes_on_hard_problems(groups):
    expected = [outcome(seed, "fast", 14)["outcome"] for seed in range(40)]
    with stalled_sweeps(groups):
        assert [outcome(seed, "fast", 14)["outcome"] for seed in range(40)] == expected


def test_the_number_of_steps_hardly_depends_on_the_conditioning():
    steps = []
    for noise in (1e-1, 1e-2, 1e-3):
        C = np.corrcoef(spectra(100, 40, noise, 0).T)
        with stalled_sweeps(groups=False):
            stage = gnc.fit_covariance(C, 0.1, n_stages=2).stages[1]
        steps.append(stage.n_iter)
    assert stage.solution.max() > 1e4 and max(steps) < 30


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Low rank")
def test_the_shared_spectra(shared):
    fit = gnc.fit(shared("collinear/spectra.csv.gz"), 0.1)
    objectives = [stage.certificate.objective for stage in fit.stages]
    assert fit.certified
    assert_allclose(objectives, [-209.9428, -1453.1559, -1460.334, -1460.664], atol=5e-4)


@pytest.mark.slow
def test_the_gasoline(shared):
    assert gnc.fit(shared("gasoline.csv.gz"), 0.2).certified


@pytest.mark.slow
def test_a_cold_start_on_the_gasoline_needs_only_one_grouping(shared, monkeypatch):
    """From a diagonal Ψ the groups broke down, for most of these slight changes to the weights."""
    X = shared("gasoline.csv.gz")
    C = np.corrcoef(X.T)
    L = gnc.penalty_weights(np.abs(gnc.solve_stage(C, 0.2).solution), 0.2) * (1 - np.eye(len(C)))
    change_method = Block._change_method

    def only_once(block, *arguments):
        assert not block.n_groupings
        change_method(block, *arguments)

    monkeypatch.setattr(Block, "_change_method", only_once)
    for k in range(3):
        assert gnc.solve_stage(C, L * (1 + 1e-9 * k)).status == "optimal"
