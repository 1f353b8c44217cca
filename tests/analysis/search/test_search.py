import time

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.linalg.regressions import r2_of_pairs, r2_of_rows
from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.search import driver, graphs
from gnc_cvx.analysis.search.likelihood import GraphFit
from gnc_cvx.base.deadline import NEVER
from gnc_cvx.core.linalg.entries import Stored
from tests.problems import correlation, sample, seeds
from validation.statistics.enumeration import excess

QUICK = {"search": True, "criterion": "quick"}
CHAIN = np.eye(5, k=1, dtype=bool) | np.eye(5, k=-1, dtype=bool)


def edges(fit):
    return {frozenset(pair) for pair in zip(fit.edges.source, fit.edges.target, strict=True)}


@pytest.mark.parametrize(
    ("alpha", "solver"), [(None, "fast"), (0.02, "fast"), (0.95, "fast"), (0.5, "cvxpy")]
)
def test_from_any_start_it_gives_the_unpenalised_fit_on_the_chain(frame, alpha, solver):
    fit = gnc.fit(frame, alpha, search=True, solver=solver)
    assert_array_equal(fit.precision != 0, CHAIN | np.eye(5, dtype=bool))
    weights = np.where(fit.precision != 0, 0, np.inf)
    assert gnc.certify(frame.corr(), weights, fit.refit.solution).is_optimal()
    assert_allclose(
        fit.stages[-1].solution, gnc.fit(frame, alpha, solver=solver).stages[-1].solution
    )
    assert fit.certified and "not the choice of graph" in fit.notes[-1]


@pytest.mark.parametrize("stored", [True, False])
def test_r2_is_the_squared_partial_correlation_given_the_other_neighbours(stored):
    streamed = Streamed(np.ascontiguousarray(scipy.stats.zscore(sample(5, 30)).T))
    C, pairs = streamed.dense(), np.array(np.nonzero(1 - np.eye(5)))
    given = Stored(C) if stored else streamed, Graph.of(CHAIN)
    r2 = r2_of_pairs(*given, *pairs)
    assert_allclose(r2_of_rows(*given, np.arange(5))[*pairs], r2, atol=0 if stored else 1e-6)
    for i, j, found in zip(*pairs, r2, strict=True):
        used = [i, j, *(k for k in np.flatnonzero(CHAIN[i]) if k != j)]
        K = np.linalg.inv(C[np.ix_(used, used)])
        assert_allclose(found, K[0, 1] ** 2 / K[0, 0] / K[1, 1])


def test_the_slopes_are_exact_between_decomposable_graphs():
    C, (i, j) = correlation(5, 30, margin=1), np.triu_indices(5, 1)
    fit = GraphFit.of(Stored(C), Graph.of(CHAIN), NEVER)
    slopes, present = fit.slopes(C, i, j), CHAIN[i, j]
    assert_allclose(slopes.drop, -np.log1p(-(C[i, j][present] ** 2)), rtol=1e-4)
    triangle = GraphFit.of(Stored(C), fit.graph.flip(np.array([0]), np.array([2])), NEVER)
    assert_allclose(slopes.add[0], fit.loss - triangle.loss, rtol=1e-3)


def test_it_reaches_the_best_of_all_small_graphs():
    assert np.mean([excess(4, 60, seed) < 1e-4 for seed in range(10)]) >= 0.9


@pytest.mark.parametrize("exact", [True, False])
@settings(max_examples=8)
@given(seed=seeds)
def test_the_order_signs_and_units_of_the_columns_do_not_matter(exact, seed):
    random = np.random.default_rng(seed)
    X = pd.DataFrame(sample(25, 60, seed, "random", probability=0.15))
    other = (X * random.choice([-1e3, 0.01], 25))[random.permutation(25)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graphs, "MOST_PARAMETERS", 800 * exact)
        fits = [gnc.fit(table, hidden=0, **QUICK) for table in (X, other)]
    assert edges(fits[0]) == edges(fits[1]) != set()


@pytest.mark.parametrize("exact", [True, False])
def test_penalty_factor(frame, exact, monkeypatch):
    monkeypatch.setattr(graphs, "MOST_PARAMETERS", 800 * exact)
    factor = np.ones((5, 5))
    for pair, value in {(0, 1): np.inf, (0, 4): 0, (3, 4): 1e3, (1, 3): 1e-9}.items():
        factor[pair] = factor[pair[::-1]] = value
    psi = gnc.fit(frame, penalty_factor=factor, **QUICK).precision
    assert psi[0, 1] == psi[3, 4] == 0 and psi[0, 4] != 0 != psi[1, 3]


def test_a_larger_ebic_gamma_gives_fewer_edges():
    X = sample(40, 80, kind="cluster")
    counts = [gnc.fit(X, ebic_gamma=gamma, **QUICK).n_edges for gamma in (0.3, 0.6, 1.2)]
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize(("d", "n"), [(25, 12), (25, 200), (100, 50), (3, 5), (1, 9), (30, 3)])
@pytest.mark.slow
def test_noise_stays_empty(d, n):
    assert np.mean([gnc.fit(sample(d, n, s, "empty"), **QUICK).n_edges for s in range(10)]) <= 1


def test_each_resample_is_searched(frame):
    fit = gnc.fit(frame, 0.95, search=True, n_resamples=10)
    assert fit.stages[-1].n_edges == 0 and fit.edges.stability.min() >= 0.9


@pytest.mark.parametrize("criterion", ["quick", "ebic"])
def test_with_no_time_the_graph_is_still_certified_and_says_so(frame, criterion):
    with pytest.warns(gnc.ConvergenceWarning, match="Time ran out"):
        fit = gnc.fit(frame, search=True, criterion=criterion, max_seconds=1e-9)
    assert fit.certified and "Time ran out" in fit.notes[1] and "fell short" in fit.notes[2]
    ample = gnc.fit(frame, search=True, criterion=criterion, max_seconds=1e3)
    assert ample.n_edges == 4 and "Time" not in " ".join(ample.notes)


def test_when_the_whole_graph_takes_too_long_its_strongest_edges_are_kept(monkeypatch):
    X, solve, now = sample(21, 300), driver.solve_once, [0.0]
    whole = gnc.fit(X, **QUICK)

    def slow_on_large_graphs(solver, C, weights, deadline, *rest):
        now[0] += deadline.seconds * (len(weights.values) > 15)
        return solve(solver, C, weights, deadline, *rest)

    monkeypatch.setattr(driver, "solve_once", slow_on_large_graphs)
    ticks = time.time
    monkeypatch.setattr(time, "time", lambda: ticks() + now[0])
    with pytest.warns(gnc.ConvergenceWarning, match="Time ran out"):
        fit = gnc.fit(X, max_seconds=1000, **QUICK)
    assert fit.certified and fit.n_edges == 14 and edges(fit) < edges(whole)
    assert "Time ran out" in fit.notes[-1]


def test_the_callers_own_limit_is_not_hidden_by_a_smaller_graph():
    with pytest.warns(gnc.ConvergenceWarning):
        fit = gnc.fit(sample(20, 200, kind="cluster"), max_iter=1, **QUICK)
    assert not fit.certified and fit.n_edges > 10


def test_what_the_search_cannot_do_is_refused(frame):
    with pytest.raises(gnc.InputError, match="n_samples"):
        gnc.fit_covariance(frame.cov(), 0.2, search=True)
    with pytest.raises(gnc.InputError, match="one alpha"):
        gnc.fit_path(frame, search=True)
    with pytest.raises(gnc.InputError, match="search=True"):
        gnc.fit(frame, criterion="quick")
