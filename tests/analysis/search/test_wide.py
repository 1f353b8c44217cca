"""The search on a correlation matrix that is never stored."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.analysis.linalg.regressions import forward_selection, forward_selections
from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.preparation import dense
from gnc_cvx.analysis.preparation.traps import screening
from gnc_cvx.analysis.search import edge_penalty
from gnc_cvx.base import memory
from gnc_cvx.core.fast.block import Block
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.entries import Stored
from tests.problems import sample
from validation import datasets


@pytest.fixture
def streamed(monkeypatch):
    def learn(X, **options):
        with monkeypatch.context() as patch:
            patch.setattr(matrices, "LARGE", 10)
            patch.setattr(dense, "SEARCH_STORES_TO", 10)
            patch.setattr(dense, "_WIDE", 0)
            patch.setattr(edge_penalty, "_MOST_PAIRS", 20_000)
            fit = gnc.learn(X, **options)
        assert isinstance(fit.moments.C, Streamed) and fit.certified
        return fit

    return learn


def edges(fit):
    return set(map(frozenset, zip(fit.edges.source, fit.edges.target, strict=True)))


@pytest.mark.parametrize("spearman", [False, True])
def test_a_streamed_matrix_does_what_the_stored_one_does(spearman):
    X, some = sample(12, 30), np.array([7, 2])
    C = Streamed(np.ascontiguousarray(((X - X.mean(0)) / X.std(0)).T), spearman)
    C, stored = C.isolate(some[:1]), Stored(C.dense()).isolate(some[:1])
    assert_allclose(C.rows(some), stored.rows(some), atol=1e-14)
    assert_allclose(C.rough_rows(some), stored.rows(some), atol=1e-6)
    assert_allclose(C.times(X[0]), stored.times(X[0]))
    assert_allclose(C.squared_norms(), stored.squared_norms())


@pytest.mark.parametrize("kind", ["band", "hub", "random"])
def test_it_finds_about_the_same_graph_in_any_order_of_the_columns(streamed, kind):
    X = pd.DataFrame(
        sample(450, 150, 1, kind, **{"probability": 0.005} if kind == "random" else {})
    )
    found, stored = edges(streamed(X)), edges(gnc.learn(X))
    assert len(found ^ stored) < 0.05 * len(stored)
    assert edges(streamed(X.sample(frac=1, axis=1, random_state=0))) == found


def test_traps_and_skew_are_dealt_with(streamed):
    X = pd.DataFrame(datasets.chain(450, 200)).add_prefix("v")
    with pytest.warns(gnc.DataWarning, match="'total' is, exactly, a total"):
        fit = streamed(X.assign(total=X.v3 + X.v100 + X.v200 + X.v300))
    assert "total" not in set().union(*edges(fit))
    assert streamed(np.exp(X)).moments.correlation == "normal_scores"
    random = np.random.default_rng(5)
    cause = np.outer(random.standard_normal(200), random.standard_normal(450))
    with pytest.warns(gnc.DataWarning, match="move many columns at once"):
        streamed(X + 0.5 * cause)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "parts"), [(100, 4), (200, 5), (400, 8)])
def test_totals_of_weakly_correlated_parts_are_found_among_thousands(n, parts):
    X, totals = np.random.default_rng(0).standard_normal((n, 2100)), range(0, 100, 10)
    for j in totals:
        X[:, j] = X[:, j + 1 : j + 1 + parts].sum(axis=1)
    with pytest.warns(gnc.DataWarning, match="exactly, a total"):
        fit = gnc.learn(X)
    assert fit.moments.isolated == tuple(totals) and fit.n_edges <= 3


def test_forward_selection_chooses_alike_from_the_table_and_from_its_matrix():
    X = sample(60, 40, 1, "hub")
    X[:, 7] = X[:, 20] - X[:, 50]
    Z, C = ((X - X.mean(0)) / X.std(0) / np.sqrt(40)).T, np.corrcoef(X.T)
    together, lefts = forward_selections(Z.astype(np.float32), np.arange(60), 8, 0.2)
    for i, (theirs, left) in enumerate(zip(together, lefts, strict=True)):
        chosen = np.empty(8, np.int64)
        size, expected = forward_selection(C, i, np.ones(60, bool), 0.2, np.inf, chosen)
        assert left == pytest.approx(expected, abs=1e-5)
        assert left < 1e-5 or theirs.tolist() == [*chosen[:size], *[i] * (8 - size)]


def test_a_strong_common_factor_needs_no_stored_matrix(streamed):
    X = datasets.chain(450, 200) + 2 * np.random.default_rng(5).standard_normal((200, 1))
    assert streamed(X, hidden=0).n_edges >= 440


@pytest.mark.slow
def test_a_long_chain_is_learnt_with_no_dense_matrix():
    d, X = 8000, datasets.chain(8000, 200)
    tracemalloc.start()
    fit = gnc.learn(X, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    true = np.count_nonzero(fit.sparse_precision.diagonal(1))
    assert fit.certified and peak < 3 * d * d and 2 * true > 0.98 * (d - 1 + fit.n_edges)


def test_a_refit_that_would_not_fit_in_memory_names_a_remedy_of_learn(streamed, monkeypatch):
    monkeypatch.setattr(memory, "_NEGLIGIBLE", 3e6)
    monkeypatch.setattr(memory, "available", lambda: 3e6)
    X = datasets.chain(450, 200)
    X[:, 1:] += X[:, :-1]  # so that the graph is in one piece
    with pytest.raises(gnc.InputError, match=r"so many cycles .* most_variable"):
        streamed(X, alpha=0.99)


def test_the_checks_and_the_search_share_their_passes(monkeypatch):
    d, passes, rows = 2100, [], []
    screen, rough_rows = Streamed._screen, Streamed.rough_rows
    monkeypatch.setattr(dense, "SEARCH_STORES_TO", 10)
    monkeypatch.setattr(Streamed, "_screen", lambda C, t: passes.append(t) or screen(C, t))
    monkeypatch.setattr(Streamed, "rough_rows", lambda C, k: rows.extend(k) or rough_rows(C, k))
    monkeypatch.setattr(screening, "forward_selections", None)
    order = np.random.default_rng(0).permutation(d)
    assert gnc.learn(datasets.chain(d, 260)[:, order], hidden=0).n_edges > 0.99 * d
    assert len(passes) == 1 and len(rows) < 2 * d


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_steady_sweeps_on_a_microarray_are_not_given_up_for_groups(shared, monkeypatch):
    """The refit needs under a hundred sweeps. Newton's method on groups takes many minutes."""
    change_method = Block._change_method

    def only_if_small(block, *arguments):
        assert len(block.C) < 1000
        change_method(block, *arguments)

    monkeypatch.setattr(Block, "_change_method", only_if_small)
    fit = gnc.learn(datasets.table("riboflavin.csv.gz"))
    assert fit.certified and not any(remark.shortfall for remark in fit.remarks)
