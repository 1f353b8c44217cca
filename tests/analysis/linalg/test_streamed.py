"""The correlation matrix that is never stored, forced on at small sizes."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.linalg import streamed
from gnc_cvx.base import memory
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.entries import TooDense
from tests.problems import sample
from validation import datasets


@pytest.fixture
def streaming(monkeypatch):
    def start():
        monkeypatch.setattr(matrices, "LARGE", 10)
        monkeypatch.setattr(streamed, "_TILE", 37)

    return start


@pytest.mark.parametrize("spearman", [False, True])
def test_the_screen_is_exact_where_single_precision_is_not(streaming, spearman):
    streaming()
    Z = standardise(sample(90, 50), False)[0].T
    C = streamed.Streamed(Z, spearman).dense()
    sizes = np.sort(np.abs(C[np.triu_indices(90, 1)]))
    for threshold in (*(sizes[-40:] - 1e-12), *(sizes[-5:] + 1e-12), 0.0):
        found = streamed.Streamed(Z, spearman).above(threshold).dense()
        assert_allclose(found, np.where(np.abs(C) > threshold, C, 0), atol=1e-14)
    whole, some = streamed.Streamed(Z, spearman), np.arange(3, 90, 2)
    assert whole.largest() == pytest.approx(sizes[-1], abs=1e-14)
    for threshold in (0.3, 0.4, 0.2):
        whole.above(0.3)
        expected = np.where(np.abs(C) > threshold, C, 0)[np.ix_(some, some)]
        assert_allclose(whole.submatrix(some).above(threshold).dense(), expected, atol=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.35, "refit": True},
        {"alpha": 0.3, "correlation": "spearman"},
        {"alpha": 0.3, "correlation": "normal_scores", "n_resamples": 3},
        {"alpha": 0.3, "assume_centered": True},
        {"criterion": "cv", "cv": 2, "n_stages": 1},
        {},
    ],
)
def test_streaming_changes_no_result(streaming, options):
    X = datasets.chain(230 if "alpha" in options else 40, 150) + 0.1
    stored = gnc.fit(X, **options)
    streaming()
    fit = gnc.fit(X, **options)
    assert isinstance(fit.moments.C, streamed.Streamed)
    assert fit.certified and fit.notes == stored.notes
    assert_allclose(fit.correlation_matrix, stored.correlation_matrix, atol=1e-14)
    assert_allclose(fit.sparse_precision.toarray(), stored.precision, atol=1e-5)
    pd.testing.assert_frame_equal(fit.edges, stored.edges, atol=1e-5)


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_totals_and_repeats_are_named_without_the_matrix(streaming, correlation):
    streaming()
    X = datasets.chain(300, 200)
    X[:, 7], X[:, 250] = X[:, [20, 100, 200]].sum(axis=1), X[:, 150]
    with pytest.warns(gnc.DataWarning) as caught:
        gnc.fit(X, 0.35, n_stages=1, correlation=correlation)
    said = " ".join(str(warning.message) for warning in caught)
    assert "'x7' is, exactly, a total, mean or mix of 'x20', 'x100', 'x200'" in said
    assert "'x150' and 'x250'" in said


def test_too_many_strong_correlations_fall_back_to_the_stored_matrix(streaming):
    random = np.random.default_rng(0)
    X = random.standard_normal((600, 480)) + 1.1 * random.standard_normal((600, 1))
    stored = gnc.fit(X, 0.45, n_stages=1)
    streaming()
    with pytest.raises(TooDense):
        streamed.Streamed(standardise(X, False)[0].T).above(0.45)
    assert_allclose(gnc.fit(X, 0.45, n_stages=1).precision, stored.precision, atol=1e-5)


@pytest.mark.slow
def test_a_large_fit_and_its_results_hold_no_dense_matrix(tmp_path):
    def everything(X):
        fit = gnc.fit(X, 0.45, refit=True, n_resamples=1, n_jobs=1)
        fit.save(tmp_path / "fit.json")
        gnc.plots.heatmap(fit), gnc.plots.stages(fit)
        return fit, str(fit), fit.sparse_precision, fit.to_networkx()

    everything(datasets.chain(2100, 250))  # imports and compiles
    X = datasets.chain(d := 6000, 250)
    tracemalloc.start()
    try:
        fit = everything(X)[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fit.certified and fit.n_edges > 0.8 * d
    assert peak < 8 * d * d / 3


def test_an_alpha_beyond_every_correlation(streaming):
    streaming()
    assert gnc.fit(sample(40, 60), 2.5, correlation="spearman", n_resamples=2).n_edges == 0


def test_too_many_pairs_are_refused_before_they_are_listed(streaming, monkeypatch):
    streaming()
    monkeypatch.setattr(memory, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(memory, "available", lambda: 1e5)
    monkeypatch.setattr(streamed, "_candidates", None)
    with pytest.raises(gnc.InputError, match=r"or more strong correlations.*larger alpha"):
        streamed.Streamed(standardise(sample(300, 50), False)[0].T).above(0.1)


@pytest.mark.parametrize(("least", "noted"), [(0.1, False), (0.5, True)])
def test_a_path_ends_where_memory_does(monkeypatch, least, noted):
    X, attempt = sample(20, 100), gnc.analysis.selection.path.attempt

    def limited(step, moments, alpha, *rest):
        if alpha < least:
            raise memory.TooLarge("no room")
        return attempt(step, moments, alpha, *rest)

    monkeypatch.setattr(gnc.analysis.selection.path, "attempt", limited)
    monkeypatch.setattr(
        gnc.analysis.selection.criteria.InformationCriterion, "has_turned", lambda *_: False
    )
    with pytest.warns(gnc.ConvergenceWarning, match="Memory cut") if noted else nullcontext():
        fit = gnc.fit(X)
    assert fit.certified and "would not fit in memory" in fit.selection.explanation
    assert ("Memory cut the path short" in " ".join(fit.notes)) == noted
    with pytest.raises(gnc.InputError, match="no room"):
        gnc.fit_path(X, [0.9, 0.01])
