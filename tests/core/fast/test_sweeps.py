"""The sweeps' shortcuts, each forced on where the answer is known another way."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.core.fast import FastSolver, ascent
from gnc_cvx.core.linalg.anderson import Anderson
from gnc_cvx.core.linalg.inverse import _invert_triangle
from gnc_cvx.core.linalg.matrices import Weights
from gnc_cvx.core.stage import Budget
from tests.problems import correlation, mixed_problem, seeds
from validation.solvers.hard_sweep import outcome
from validation.solvers.recheck import residual


def by_sweeps_alone(C, weights, tol=1e-6):
    solver, budget = FastSolver(C), Budget(tol)
    answer = solver.solve(weights, budget)
    assert solver.block.newton is None
    assert residual(C, weights.dense(), answer.psi.dense())[0] <= tol
    return solver.block.ascent, budget.n_iter


@given(seeds)
def test_single_precision_does_not_change_the_answer(seed):
    C, L = mixed_problem(seed, largest=40)
    expected = gnc.solve_stage(C, L, tol=1e-11).solution
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ascent, "_SINGLE_FROM", 0)
        found = gnc.solve_stage(C, L, tol=1e-11).solution
    assert_allclose(found, expected, atol=1e-8)
    assert_array_equal(found != 0, expected != 0)


def test_single_precision_does_not_change_hard_outcomes(monkeypatch):
    expected = [outcome(seed, "fast", 20)["outcome"] for seed in range(40)]
    monkeypatch.setattr(ascent, "_SINGLE_FROM", 0)
    assert [outcome(seed, "fast", 20)["outcome"] for seed in range(40)] == expected


@pytest.mark.parametrize(("tol", "dtype"), [(1e-5, np.float32), (1e-11, np.float64)])
def test_double_precision_takes_over_only_when_it_is_needed(tol, dtype):
    state, sweeps = by_sweeps_alone(correlation(150, 200), Weights.of(150, 0.2), tol)
    assert state.W.dtype == dtype
    assert sweeps < 25


@pytest.mark.parametrize("d", [7, 8, 9, 15, 16, 17, 33, 255, 256, 257])
def test_sizes_around_a_vector_a_panel_and_a_padded_row(d):
    by_sweeps_alone(correlation(d, 2 * d, kind="random", probability=3 / d), Weights.of(d, 0.1))


def test_free_pairs_between_unrelated_variables_stay_exactly_zero():
    C, L = np.eye(130), np.zeros((130, 130))
    C[0, 1] = C[1, 0] = L[2, 3] = L[3, 2] = 0.5
    assert gnc.solve_stage(C, L, tol=1e-13).n_edges == 1


@pytest.mark.parametrize(("history", "most"), [(4e7, 0.5), (0, 0.7)])
def test_each_acceleration_saves_sweeps_on_a_slow_refit(monkeypatch, history, most):
    C = correlation(100, 400)
    C = 0.1 * C + 0.9 - 0.9 * np.eye(100) + np.diag(1 - 0.1 * C.diagonal())
    i, j = np.nonzero(np.triu(np.abs(np.subtract.outer(*[np.arange(100)] * 2)) % 97 <= 3, 1))
    graph = Weights(100, np.inf, i, j, np.zeros(len(i)))
    monkeypatch.setattr(ascent.DualAscent, "_too_slow", lambda *_: False)
    monkeypatch.setattr(ascent, "_ANDERSON_ENTRIES", history)
    quick = by_sweeps_alone(C, graph)[1]
    monkeypatch.setattr(ascent.DualAscent, "_accelerate", lambda *_: None)
    assert quick < most * by_sweeps_alone(C, graph)[1]


def test_anderson_keeps_its_mix_right_when_its_history_wraps():
    random = np.random.default_rng(0)
    A, x, seen = 0.1 * random.standard_normal((30, 30)), np.zeros(30), []
    anderson = Anderson(x, 3)
    for _ in range(8):
        image = A @ x + 1
        seen = [*seen[-2:], (image.copy(), image - x)]
        images, residuals = np.array(seen).transpose(1, 0, 2)
        mix = np.linalg.solve(residuals @ residuals.T, np.ones(len(seen)))
        anderson.extrapolate(x := image)
        assert_allclose(x, mix / mix.sum() @ images, atol=1e-4 * np.abs(residuals).max())


@pytest.mark.parametrize("d", [1, 63, 64, 131])
def test_a_triangle_inverted_by_halves(d):
    U = np.linalg.cholesky(correlation(d + 1, 4 * d + 4)[:d, :d]).T
    _invert_triangle(found := np.asfortranarray(U).copy("F"))
    assert_allclose(np.triu(found) @ U, np.eye(d), atol=1e-12)


@pytest.mark.parametrize("seed", [4, 23])
def test_a_column_that_stopped_screening_does_not_hold_up_the_rest(seed):
    X = np.random.default_rng(seed).standard_normal((200, 256))
    X[:, 1:] += 0.7 * X[:, :-1]
    assert max(stage.n_iter for stage in gnc.fit(X, 0.22).stages) < 22


def test_a_refit_keeps_an_edge_that_the_first_sweep_overlooks():
    P, i = np.eye(30), np.arange(29)
    P[i, i + 1] = P[i + 1, i] = np.where(i < 28, -0.4, -0.006)
    W = np.linalg.inv(P)
    C = W / np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    assert by_sweeps_alone((C + C.T) / 2, Weights(30, np.inf, i, i + 1, np.zeros(29)))[1] < 15


def test_sweeps_that_change_nothing_and_leave_a_diagonal_inflated_give_way_to_newton(monkeypatch):
    """Their rate of convergence is 0/0."""
    sweep = ascent.DualAscent._sweep

    def stuck(self, *arguments):
        sweep(self, *arguments)
        self.change = 0.0
        return 1

    monkeypatch.setattr(ascent.DualAscent, "_sweep", stuck)
    C = 0.5 ** np.abs(np.subtract.outer(range(70), range(70)))
    stage = gnc.solve_stage(C, 0.1)
    assert stage.status == "optimal" and stage.n_iter >= 2 * ascent._RATE_WINDOW
