import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from tests.problems import SOLVERS, correlation, off_diagonal

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def solve(C, weights, solver):
    stage = gnc.solve_stage(C, weights, solver=solver, tol=1e-10)
    assert stage.status == "optimal"
    assert_array_equal(stage.solution, stage.solution.T)
    return stage.solution


@pytest.mark.parametrize(("rho", "w"), [(0.6, 0.4), (-0.9, -0.7), (0.15, 0), (1.1, 0.9)])
def test_a_pair_is_soft_thresholded(solver, rho, w):
    psi = solve([[1, rho], [rho, 1]], 0.2, solver)
    assert_allclose(psi, np.linalg.inv([[1, w], [w, 1]]), atol=1e-8)
    assert (psi[0, 1] == 0) == (w == 0)


def test_no_penalty_inverts(solver):
    C = correlation(6, 40)
    assert_allclose(solve(C, 0, solver), np.linalg.inv(C), atol=1e-8)


def test_infinite_weights_leave_the_diagonal_with_its_own_weights(solver):
    L = off_diagonal(4, np.inf) + np.diag([0, 0.5, 1, 3])
    assert_allclose(solve(correlation(4, 20), L, solver), np.diag([1, 1 / 1.5, 1 / 2, 1 / 4]))


def test_one_variable(solver):
    assert_allclose(solve([[4]], [[1]], solver), [[0.2]])
    assert_allclose(gnc.fit([[1.0], [5.0]], 0.1, solver=solver).precision, [[0.25]])


def test_zero_variance_is_solvable_with_a_diagonal_weight(solver):
    assert_allclose(solve(np.diag([0.0, 1.0]), np.diag([0.5, 0]), solver), np.diag([2, 1]))
    with pytest.raises(gnc.NoSolutionError, match="'x0' has no variance"):
        solve(np.diag([0.0, 1.0]), 0.1, solver)


def test_a_known_chain_is_the_sum_of_its_cliques(solver):
    C = correlation(5, 30)
    expected = np.diag([0.0, -1, -1, -1, 0])
    for i in range(4):
        expected[i : i + 2, i : i + 2] += np.linalg.inv(C[i : i + 2, i : i + 2])
    fit = gnc.fit_covariance(
        C, 0.3, penalty_factor=np.where(expected != 0, 0, np.inf), solver=solver, tol=1e-10
    )
    assert_allclose(fit.precision, expected, atol=1e-8)


def test_later_stages_remove_the_lassos_bias(solver):
    C = np.array([[1, 0.7], [0.7, 1]])
    fit = gnc.fit_covariance(C, 0.2, solver=solver)
    assert_allclose(fit.stages[0].solution[0, 1], -0.5 / 0.75, atol=1e-6)
    assert_allclose(fit.precision, np.linalg.inv(C), atol=1e-6)


def test_the_four_cycle_of_r_glasso(solver):
    S = [[10, 1, 5, 4], [1, 10, 2, 6], [5, 2, 10, 3], [4, 6, 3, 10]]
    L = np.where(np.eye(4, k=2) + np.eye(4, k=-2), np.inf, 0)
    W = np.linalg.inv(solve(S, L, solver))
    assert_allclose([W[0, 2], W[1, 3]], [1.3142061, 0.8704716], atol=1e-6)
