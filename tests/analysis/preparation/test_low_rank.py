"""A table of low rank keeps its columns, and a table with many totals does not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.preparation import check_table
from gnc_cvx.analysis.preparation.traps.columns import dependent_columns
from gnc_cvx.core.linalg.entries import Stored
from validation import datasets
from validation.collinear import spectra, walks


def learnt(X, learn=gnc.learn, **options):
    """The fit, and its notes as one text."""
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        fit = learn(X, **options)
    assert fit.certified
    return fit, " ".join(fit.notes)


def band_passed(n=80, d=30, seed=0):
    """Independent series with only ten frequencies left, so of rank 20."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal((n, d)), axis=0)
    spectrum[11:] = 0
    return np.fft.irfft(spectrum, axis=0)


@pytest.mark.parametrize(
    "X",
    [
        spectra(100, 30, 3e-3, 0),
        spectra(100, 30, 0.0, 1),
        spectra(100, 30, 1e-5, 2).round(3),
        spectra(30, 40, 1e-4, 3),
        walks(100, 20, 1e-3, 4),
        band_passed(),
        band_passed().round(3),
    ],
    ids=["spectra", "no noise", "rounded", "wide", "walks", "filtered", "filtered and rounded"],
)
def test_every_column_is_kept(X):
    fit, notes = learnt(X, hidden=0, correlation="pearson")
    assert fit.moments.isolated == ()
    assert "Low rank" in notes and "a total, mean or mix" not in notes


def test_the_shared_filtered_series(shared):
    table = gnc.read_table(datasets.SHARED / "cases/collinear/bandpassed.1D")
    with pytest.warns(gnc.DataWarning) as caught:
        assert gnc.learn(table.data).moments.isolated == ()
    assert "Low rank" in str(caught[0].message) and "filtered series" in str(caught[0].message)


def test_only_a_singular_matrix_is_shrunk_and_the_note_says_so(tmp_path):
    fit, notes = learnt(X := band_passed(), hidden=0)
    assert_allclose(np.linalg.eigvalsh(fit.correlation_matrix)[0], 1e-6, rtol=1e-3)
    assert "multiplied by 1 − 1e-06" in notes
    fit.save(tmp_path / "fit.json")
    assert gnc.load(tmp_path / "fit.json").notes == fit.notes
    for other, text in (
        learnt(X, hidden=0, without="dependent_columns"),
        learnt(X, gnc.fit, alpha=0.5),
    ):
        assert_allclose(other.correlation_matrix, np.corrcoef(X.T), atol=1e-12, rtol=0)
        assert "Low rank" in text and "multiplied" not in text
    noisy, text = learnt(X := walks(100, 20, 5e-3, 0), hidden=0)
    assert_allclose(noisy.correlation_matrix, np.corrcoef(X.T), atol=1e-12, rtol=0)
    assert "Low rank" in text and "multiplied" not in text


def test_a_covariance_matrix_is_treated_alike():
    S = np.cov(spectra(100, 30, 1e-4, 0).T)
    fit, notes = learnt(S, gnc.fit_covariance, n_samples=100, search=True, hidden=0)
    assert fit.moments.isolated == () and "Low rank" in notes


@pytest.mark.parametrize("digits", [12, 2])
def test_many_means_and_dummies_are_still_set_aside(digits):
    random = np.random.default_rng(0)
    X = pd.DataFrame(datasets.chain(18, 300)).add_prefix("item")
    means = {f"mean{k}": X.iloc[:, 3 * k : 3 * k + 3].mean(axis=1).round(digits) for k in range(6)}
    fit, notes = learnt(X.assign(**means), hidden=0)
    assert fit.moments.isolated == tuple(range(18, 24)) and "Low rank" not in notes
    levels = pd.DataFrame(random.integers(3, size=(300, 6))).astype(str)
    fit, notes = learnt(pd.get_dummies(levels, dtype=float), hidden=0)
    assert len(fit.moments.isolated) >= 6 and "Low rank" not in notes


def test_one_close_mix_is_not_said_to_be_rounded():
    X = pd.DataFrame(datasets.chain(8, 300)).add_prefix("v")
    noise = 5e-3 * np.random.default_rng(1).standard_normal(300)
    fit, notes = learnt(X.assign(mix=X.v1 + 2 * X.v4 + 3 * X.v6 + noise), hidden=0)
    assert fit.moments.isolated == (8,) and "'mix' is, almost exactly, a total" in notes


def test_a_streamed_matrix_shrinks_as_a_stored_one_does():
    X = datasets.chain(6, 50)
    Z, v = ((X - X.mean(0)) / X.std(0)).T, np.arange(6.0)
    streamed, stored = (
        Moments(C, np.ones(6), tuple("abcdef"), 50, 50).shrink(0.1).C
        for C in (Streamed(Z), Stored(np.corrcoef(Z)))
    )
    assert_allclose(stored.dense(), 0.9 * np.corrcoef(Z) + 0.1 * np.eye(6))
    assert_allclose(streamed.dense(), stored.dense())
    assert_allclose(streamed.times(v), stored.times(v))
    assert_allclose(streamed.squared_norms(), stored.squared_norms())


@pytest.mark.parametrize("seed", range(3))
def test_a_spectrum_that_lies_partly_between_0_and_1_keeps_its_columns(seed):
    X = spectra(100, 40, 1e-4, seed)
    X = (X - X.min()) / np.quantile(X.max(axis=0) - X.min(), 0.2)
    assert 0 < np.mean(X.max(axis=0) <= 1) < 0.25
    fit, notes = learnt(X, hidden=0, correlation="pearson")
    assert fit.moments.isolated == () and "Low rank" in notes


@pytest.mark.parametrize("n_twins", [3, 6])
def test_a_rounded_total_is_named_beside_twin_sensors(n_twins):
    X = datasets.chain(15, 400)
    twins = X[:, -n_twins:] + 0.05 * np.random.default_rng(1).standard_normal((400, n_twins))
    fit, notes = learnt(np.c_[X, twins, X[:, :4].sum(axis=1)].round(2), hidden=0)
    assert fit.moments.isolated == (15 + n_twins,) and "Low rank" not in notes


@pytest.mark.parametrize("digits", [3, 4])
def test_totals_that_were_saved_to_a_few_significant_digits_are_set_aside(digits):
    X = np.exp(datasets.chain(15, 400) / 2 + 2.5)
    table = np.char.mod(f"%.{digits}g", np.c_[X, X.reshape(400, 5, 3).sum(axis=2)]).astype(float)
    fit, notes = learnt(table, hidden=0)
    assert fit.moments.isolated == tuple(range(15, 20)) and "Low rank" not in notes


def test_a_total_that_hides_among_spectra_still_leaves_a_definite_matrix():
    X = spectra(200, 40, 3e-3, 0) + 10
    fit, _ = learnt(np.c_[X, X[:, [5, 20, 35]].sum(axis=1)], hidden=0, correlation="pearson")
    assert np.linalg.eigvalsh(fit.correlation_matrix)[0] > 9e-7


def test_a_wide_table_of_close_neighbours_has_its_total_named():
    X = np.random.default_rng(0).standard_normal((300, 2100))
    for j in range(1, 2100):
        X[:, j] = 0.95 * X[:, j - 1] + np.sqrt(1 - 0.95**2) * X[:, j]
    X[:, -1] = X[:, 100:350:50].sum(axis=1)
    [finding] = dependent_columns(check_table(X, Options()))
    assert finding.columns.tolist() == [2099]
