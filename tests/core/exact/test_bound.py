"""The node's bound and its tightening, which are the proof, at arbitrary dual points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.exact.bound import dual_bound, tighten
from gnc_cvx.core.exact.inverse import step_to, update_inverse
from gnc_cvx.core.exact.node import BOUND, HIGH, KINDS, LOW, G, Problem, Scratch, penalty
from gnc_cvx.core.nonconvex import checked_objective
from gnc_cvx.core.penalties import WITH_L0
from tests.problems import correlation, seeds

kinds = st.sampled_from(KINDS)


@lean_kernel
def bound_and_tighten(problem, node, psi, gap):
    bound = dual_bound(problem, node, psi)
    return bound, tighten(problem, node, psi, gap)


@lean_kernel
def move_entry(problem, scratch, i, j, t):
    y = step_to(scratch.psi, i, j, t)
    update_inverse(scratch.psi, i, j, y, scratch.columns)
    return y, penalty(problem, 0, t)


def random_node(kind, seed, d=3):
    """F, and a node with a dual point that nothing has optimised."""
    random = np.random.default_rng(seed)
    C, factor = correlation(d, 12, seed), random.uniform(0.5, 2, (d, d))
    F = checked_objective(C, random.uniform(0.02, 0.4), kind, None, factor + factor.T)[0]
    problem = Problem.of(F)
    node = np.zeros((BOUND + 1, len(problem.rows)))
    node[G] = random.uniform(-1, 1, node.shape[1]) * np.linalg.eigvalsh(C)[0] / d
    node[LOW], node[HIGH] = np.sort(random.normal(0, 2, (2, node.shape[1])), axis=0)
    return F, problem, node, Scratch.of(d, node.shape[1])


def dual_point(F, problem, node):
    Z = F.C.copy()
    Z[problem.rows, problem.cols] -= node[G]
    Z[problem.cols, problem.rows] -= node[G]
    return Z


def pair_terms(F, problem, node, k, t):
    return 2 * (node[G, k] * t + problem.factor[k] * F.derivative.integral(np.abs(t)))


def grid(node, k):
    low, high = node[LOW, k], node[HIGH, k]
    return np.append(np.linspace(low, high, 41), np.clip([0, 1e-9, -1e-9], low, high))


def test_every_built_in_penalty_but_the_convex_one_is_compiled():
    assert {*KINDS, "l1"} == set(WITH_L0)


@given(kinds, seeds)
def test_the_bound_is_the_dual_value(kind, seed):
    F, problem, node, scratch = random_node(kind, seed)
    terms = [pair_terms(F, problem, node, k, grid(node, k)).min() for k in range(3)]
    expected = np.linalg.slogdet(dual_point(F, problem, node))[1] + 3 + sum(terms)
    bound, _ = bound_and_tighten(problem, node, scratch.psi, 1.0)
    assert expected - 1e-10 < bound < expected


def test_a_dual_point_that_is_not_definite_bounds_nothing():
    _, problem, node, scratch = random_node("scad", 0)
    node[G, 0] = 3.0
    assert bound_and_tighten(problem, node, scratch.psi, np.inf)[0] == -np.inf


def least_divergence(Z, i, j, t):
    """max over y of log det Z(y) − log det Z − 2yt, by a search that knows no closed form."""
    E = np.zeros_like(Z)
    E[i, j] = E[j, i] = 1.0
    values = np.linalg.eigvals(np.linalg.solve(Z, E)).real
    found = minimize_scalar(
        lambda y: 2 * y * t - np.log1p(y * values).sum(),
        bounds=(-1 / values.max(), -1 / values.min()),
        options={"xatol": 1e-10},
    )
    return -found.fun


@given(kinds, seeds, st.sampled_from([0.03, 0.3, 3.0]))
def test_every_value_that_is_cut_off_is_ruled_out(kind, seed, gap):
    F, problem, before, scratch = random_node(kind, seed)
    Z, after = dual_point(F, problem, before), before.copy()
    is_left = bound_and_tighten(problem, after, scratch.psi, gap)[1]
    rises = []
    for k, (i, j) in enumerate(zip(problem.rows, problem.cols, strict=True)):
        near_ends = [after[LOW, k] - 1e-7, after[HIGH, k] + 1e-7]
        t = np.append(grid(before, k), np.clip(near_ends, before[LOW, k], before[HIGH, k]))
        terms = pair_terms(F, problem, before, k, t)
        rise = terms - terms.min() + [least_divergence(Z, i, j, x) for x in t]
        assert (rise[(t < after[LOW, k]) | (t > after[HIGH, k])] >= gap - 1e-8).all()
        rises.append(rise.min())
    assert is_left or max(rises) >= gap - 1e-8


def test_a_strong_edge_loses_zero_from_its_interval():
    """With two variables, the best matrix with no edge is worse by −log(1 − r²) = 0.44."""
    F = checked_objective([[1, 0.6], [0.6, 1]], 0.01, "l0", None, None)[0]
    problem, psi = Problem.of(F), Scratch.of(2, 1).psi
    for gap, keeps_zero in ((0.45, True), (0.43, False)):
        node = np.array([[0.0], [-5.0], [0.0], [0.0]])
        assert bound_and_tighten(problem, node, psi, gap)[1]
        assert node[LOW, 0] > -5 and (node[HIGH, 0] == 0) == keeps_zero


@given(kinds, seeds, st.floats(-3, 3))
def test_a_step_sets_an_entry_of_the_inverse(kind, seed, t):
    F, problem, node, scratch = random_node(kind, seed, d=10)
    Z = dual_point(F, problem, node)
    scratch.psi[:, :10] = np.linalg.inv(Z)
    y, value = move_entry(problem, scratch, 2, 9, t)
    Z[[2, 9], [9, 2]] += y
    np.testing.assert_allclose(scratch.psi[:, :10] @ Z, np.eye(10), atol=1e-8)
    assert scratch.psi[2, 9] == pytest.approx(t, abs=1e-8)
    assert value == pytest.approx(F.factor[0, 1] * F.derivative.integral(np.abs(t)), abs=1e-14)
