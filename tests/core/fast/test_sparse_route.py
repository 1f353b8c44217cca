"""The sparse route, forced on at sizes where the oracle and dense formulas can judge it."""

import math
from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.core.certificate.sparse import sparse_certificate
from gnc_cvx.core.fast import route
from gnc_cvx.core.linalg.chordal import ChordalCurvature
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.factor import Factor
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.linalg.supernodes import Supernodes
from tests.problems import correlation, seeds
from validation import datasets
from validation.solvers import hard_sweep
from validation.solvers.recheck import proves_unbounded, residual
from validation.solvers.routes import solve_by_sparse_route, sparse_route

both_factors = pytest.mark.parametrize("supernodal", [False, True])


def factored(seed, d, kind=Pattern):
    model = gnc.simulate.graph("random", d, probability=2.5 / max(d, 3), random_state=seed)
    psi = SparseSymmetric.from_dense(model.precision)
    with sparse_route():
        pattern = kind.of(d, psi.rows, psi.cols, math.inf)
    places = pattern.places(psi.rows, psi.cols)
    return psi, Factor.of(pattern, places, np.append(psi.diagonal, psi.values)), places


@pytest.mark.parametrize("kind", [Pattern, Supernodes])
@given(seeds, st.integers(1, 80))
@example(0, 600)  # several panels of columns
def test_the_factor_gives_log_det_and_every_large_entry_of_the_inverse(kind, seed, d):
    psi, factor, _ = factored(seed, d, kind)
    W = np.linalg.inv(psi.dense())
    assert factor.log_det == pytest.approx(np.linalg.slogdet(psi.dense())[1], abs=1e-10)
    found = factor.inverse(psi.rows, psi.cols, 0.01)
    assert len(set(found.flat_indices())) == len(found.values)
    assert_allclose(found.dense(), W * ((np.abs(W) > 0.01) | (psi.dense() != 0)), atol=1e-12)


@given(seeds, st.integers(1, 80))
def test_supernodes_give_the_inverse_on_the_graph_and_refuse_an_indefinite_matrix(seed, d):
    psi, (pattern, values, _), places = factored(seed, d, Supernodes)
    W, least = np.linalg.inv(psi.dense()), np.linalg.eigvalsh(psi.dense())[0]
    expected = np.append(W.diagonal(), W[psi.rows, psi.cols])
    assert_allclose(pattern.selected_inverse(values)[places], expected, atol=1e-11)
    assert Factor.of(pattern, places, np.append(psi.diagonal - 1.001 * least, psi.values)) is None


@given(seeds, st.integers(1, 40))
def test_the_hessian_is_wdw_and_the_preconditioner_inverts_it_on_the_pattern(seed, d):
    psi, factor, places = factored(seed, d)
    random, W = np.random.default_rng(seed), np.linalg.inv(psi.dense())
    v = random.standard_normal(len(places))
    WDW = W @ SparseSymmetric(v[:d], psi.rows, psi.cols, v[d:]).dense() @ W
    expected = np.append(WDW.diagonal(), WDW[psi.rows, psi.cols])
    assert_allclose(ChordalCurvature(factor, places).hessian(v), expected, atol=1e-10)
    whole = ChordalCurvature(factor, np.arange(len(factor.values)))
    v = random.standard_normal(len(factor.values))
    assert_allclose(whole.precondition(whole.hessian(v)), v, atol=1e-8)


@given(seeds, st.sampled_from([0, 1e-7, 1e-4, 2e-3]), st.sampled_from([0.1, 0.3]), st.booleans())
def test_the_sparse_certificate_equals_the_dense_one(seed, noise, alpha, wrong_graph):
    random, C = np.random.default_rng(seed), correlation(40, 60, seed)
    psi = SparseSymmetric.from_dense(gnc.solve_stage(C, alpha, tol=1e-12).solution)
    psi.values[:] *= 1 + noise * random.standard_normal(len(psi.values))
    psi = psi.where(np.abs(psi.values) > 0.01 * wrong_graph)
    pattern = Pattern.of(40, psi.rows, psi.cols, math.inf)
    found = sparse_certificate(Stored(C), Weights.of(40, alpha), psi, pattern)[0]
    expected = gnc.certify(C, alpha, psi.dense())
    for name in ("objective", "kkt", "delta"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), abs=1e-12)
    if expected.delta < 1e-2:  # beyond that, the dense one also factorises a dual point
        assert found.error_bound == pytest.approx(expected.error_bound, abs=1e-10)
        assert_array_equal(found.proved_present, expected.proved_present)
        assert_array_equal(found.undecided, expected.undecided)
    assert found.gap >= expected.gap * 0.999 - 1e-20


@both_factors
def test_an_edge_between_uncorrelated_variables_is_found(supernodal):
    """Nothing in C lists the pair (0, 2); only W shows that it breaks its bound."""
    C = np.array([[1, 0.7, 0], [0.7, 1, 0.7], [0, 0.7, 1]])
    with sparse_route(supernodal) as handed_over:
        stage = gnc.solve_stage(C, 0.1)
    assert not handed_over.called and stage.solution[0, 2] > 0
    assert_allclose(stage.solution, gnc.solve_stage(C, 0.1, solver="cvxpy").solution, atol=1e-6)


@both_factors
@pytest.mark.parametrize("penalty", ["scad", "mcp"])
def test_every_stage_and_the_refit_agree_with_the_oracle(penalty, supernodal):
    C, options = correlation(12, 40), {"penalty": penalty, "refit": True, "tol": 1e-9}
    with sparse_route(supernodal) as handed_over:
        fit = gnc.fit_covariance(C, 0.15, **options)
    assert fit.certified and not handed_over.called
    oracle = gnc.fit_covariance(C, 0.15, solver="cvxpy", **options)
    for ours, truth in zip((*fit.stages, fit.refit), (*oracle.stages, oracle.refit), strict=True):
        assert_allclose(ours.solution, truth.solution, atol=1e-7)
        assert_array_equal(ours.solution != 0, truth.solution != 0)


@pytest.mark.slow
@both_factors
def test_it_passes_the_verifier(supernodal):
    report = gnc.verify_solver(partial(solve_by_sparse_route, supernodal=supernodal), strict=True)
    assert report.passed, report


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sparse", "supernodal"])
def test_a_sample_of_the_hard_sweep(name):
    rows = [hard_sweep.outcome(seed, name, 14) for seed in range(40)]
    outcomes = Counter((row["outcome"], row["handed over"]) for row in rows)
    assert {outcome for outcome, _ in outcomes} == {"certified", "no solution"}
    assert outcomes["certified", False] > 5 * outcomes["certified", True]


def test_the_route_follows_the_fill(monkeypatch):
    C, dense = np.corrcoef(datasets.chain(1500).T), []
    monkeypatch.setattr(
        route, "FastSolver", lambda C: dense.append(len(C)) or gnc.core.fast.FastSolver(C)
    )
    stage = gnc.solve_stage(C, 0.25)
    assert not dense and residual(C, stage.weights, stage.solution)[0] <= 1e-6
    assert gnc.solve_stage(C, 0.15).status == "optimal" and dense == [1500]


@pytest.mark.filterwarnings("ignore:Repeated columns")
def test_no_solution_is_proved_without_a_dense_component():
    X = datasets.chain(600, 400)
    X[:, 301] = X[:, 300]
    with sparse_route() as handed_over, pytest.raises(gnc.NoSolutionError) as caught:
        gnc.fit(X, 0.22)
    assert not handed_over.called and caught.value.variables == ("x300", "x301")
    assert proves_unbounded(np.corrcoef(X.T), caught.value.weights, caught.value.direction)


def test_a_limit_returns_a_definite_iterate_with_its_own_certificate():
    C = correlation(30, 60)
    with sparse_route(), pytest.warns(gnc.ConvergenceWarning):
        stage = gnc.solve_stage(C, 0.1, max_iter=1)
    assert (stage.status, stage.n_iter) == ("iteration_limit", 1)
    assert stage.certificate.kkt == pytest.approx(gnc.certify(C, 0.1, stage.solution).kkt)


@both_factors
def test_a_tol_below_rounding_ends_soon_on_this_route(supernodal):
    with (
        sparse_route(supernodal) as handed_over,
        pytest.warns(gnc.ConvergenceWarning, match="inaccurate"),
    ):
        stage = gnc.solve_stage(correlation(30, 60), 0.1, tol=1e-18)
    assert stage.certificate.kkt < 1e-12 and not handed_over.called
    assert stage.n_iter < (200 if supernodal else 40)  # L-BFGS takes more steps


def test_a_stalled_answer_is_returned_where_the_dense_route_would_not_fit(monkeypatch):
    monkeypatch.setattr(gnc.core.fast.sparse_newton.SparseNewton, "most_steps", 0)
    with sparse_route() as handed_over, pytest.warns(gnc.ConvergenceWarning, match="inaccurate"):
        handed_over.side_effect = gnc.base.memory.TooLarge
        stage = gnc.solve_stage(correlation(30, 60), 0.1)
    assert handed_over.called and np.linalg.eigvalsh(stage.solution)[0] > 0


def test_a_rough_iterate_does_not_list_every_pair(monkeypatch):
    C, asked, above = (
        np.corrcoef(datasets.chain(600, 300).T),
        [],
        gnc.core.linalg.entries.Stored.above,
    )
    monkeypatch.setattr(
        gnc.core.linalg.entries.Stored, "above", lambda C, t, **_: asked.append(t) or above(C, t)
    )
    with sparse_route(), pytest.warns(gnc.ConvergenceWarning):
        gnc.fit_covariance(C, 0.25, n_stages=2, max_iter=1)
    assert min(asked) > 0


def test_a_hub_is_eliminated_last_and_makes_no_fill():
    d = 50_000
    pattern = Pattern.of(d, np.zeros(d - 1, int), np.arange(1, d), 1e6)
    assert pattern.order[-1] == 0 and len(pattern.below) == 2 * d - 1
