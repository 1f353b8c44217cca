import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gnc_cvx as gnc
from validation.datasets import as_items

pytestmark = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")


def matrix(X, correlation="polychoric"):
    return gnc.fit(X, 1.0, correlation=correlation).correlation_matrix


def items(levels, n, d=None, seed=0, kind="band"):
    random = np.random.default_rng(seed)
    model = gnc.simulate.graph(kind, d or len(levels))
    return as_items(model.sample(n, random_state=random), levels, random), model


def from_table(counts):
    return np.repeat(np.argwhere(np.ones_like(counts)), np.ravel(counts), axis=0)


@pytest.mark.parametrize("agree", [3, 30, 50, 77, 98])
def test_median_splits_have_a_closed_form(agree):
    X = from_table([[agree, 100 - agree], [100 - agree, agree]])
    assert matrix(X)[0, 1] == pytest.approx(-np.cos(np.pi * agree / 100), abs=1e-7)


def likelihood_by_scipy(x, y, rho):
    """x is an item, y an item or a measurement; the margins use every value that a column has."""

    def ends(item, rows):
        known = np.sort(item[~np.isnan(item)])
        sides = (np.searchsorted(known, item[rows], side) for side in ("left", "right"))
        return np.clip(stats.norm.ppf(np.array([*sides]) / len(known)), -9, 9)

    both = ~np.isnan(x + y)
    if len(np.unique(y[both])) > 12:
        z = (y[both] - np.nanmean(y)) / np.nanstd(y)
        return np.log(np.diff(stats.norm.cdf(ends(x, both), rho * z, np.sqrt(1 - rho**2)).T)).sum()
    cells, counts = np.unique(np.vstack((ends(x, both), ends(y, both))), axis=1, return_counts=True)
    normal = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])
    normal.abseps = normal.releps = 1e-12
    return counts @ np.log([normal.cdf([b, d], lower_limit=[a, c]) for a, b, c, d in cells.T])


@pytest.mark.parametrize("levels", [(2, 3), (5, 7), (2, 0), (6, 0)])
def test_each_entry_maximises_its_likelihood(levels):
    X, _ = items(levels, 300)
    X[np.random.default_rng(1).random(X.shape) < 0.1] = np.nan
    best = optimize.minimize_scalar(
        lambda rho: -likelihood_by_scipy(*X.T, rho), bounds=(-0.95, 0.95), options={"xatol": 1e-8}
    )
    assert matrix(X)[0, 1] == pytest.approx(best.x, abs=1e-6)


def test_measurements_get_pearson():
    X, _ = items([0, 0, 3, 0], 80)
    assert_allclose(matrix(X)[np.ix_(*[[0, 1, 3]] * 2)], np.corrcoef(X[:, [0, 1, 3]].T), atol=1e-12)


def test_bfi_matches_lavaan(shared):
    bfi = shared("bfi.csv").dropna()
    C = pd.DataFrame(matrix(bfi), bfi.columns, bfi.columns)
    found = C.A1.A2, C.N1.N2, C.C4.C5, C.O1.O5
    assert_allclose(found, [-0.421134, 0.775296, 0.540031, -0.310384], atol=1e-6)


def test_empty_cells():
    half_a_row = from_table([[79, 21], [1, 19]])
    assert_allclose(matrix(from_table([[40, 10], [0, 10]])), matrix(half_a_row), atol=1e-7)
    assert matrix(from_table([[40, 10, 0], [0, 10, 9]]))[0, 1] == pytest.approx(0.999, abs=1e-6)
    with pytest.warns(gnc.DataWarning, match="Repeated columns"):
        assert matrix(from_table([[0, 0, 30], [0, 20, 0], [40, 0, 0]]))[0, 1] == -1


def test_only_the_order_of_the_levels_matters():
    X, _ = items([2, 3, 5, 2], 200)
    words = np.array(["never", "seldom", "at times", "often", "always"])
    frame = pd.DataFrame(
        {
            "a": X[:, 0] > 0,
            "b": pd.Categorical(-X[:, 1], [0, -1, -2], ordered=True),
            "c": pd.Categorical(words[X[:, 2].astype(int)], words, ordered=True),
            "d": np.exp(X[:, 3]),
        }
    )
    assert_allclose(matrix(frame), matrix(X), atol=1e-7)
    assert_allclose(matrix(frame, "auto"), matrix(X), atol=1e-7)
    assert matrix(frame, "pearson")[0, 2] == pytest.approx(np.corrcoef(X.T)[0, 2])
    with pytest.raises(gnc.InputError, match=r"ordered pandas\.Categorical"):
        matrix(frame.assign(c=frame.c.cat.as_unordered()))


@pytest.mark.parametrize(
    ("levels", "n", "fit", "learn"),
    [
        ([0] * 6, 400, "pearson", "pearson"),
        ([10] * 6, 400, "pearson", "pearson"),
        ([5] * 6, 400, "polychoric", "polychoric"),
        ([5, 2, 5, 0, 0, 0], 600, "polychoric", "polychoric"),
        ([2, 0, 0, 0, 0, 0], 900, "polychoric", "pearson"),
        ([2] * 6, 150, "polychoric", "pearson"),
    ],
)
def test_auto_picks_by_the_columns_and_says_so(levels, n, fit, learn):
    X, _ = items(levels, n)
    picked = gnc.fit(X, 0.2, correlation="auto")
    assert picked.options["correlation"] == fit
    assert f"{fit.title()} correlations were used" in " ".join(picked.notes)
    assert_allclose(picked.correlation_matrix, matrix(X, fit))
    assert gnc.learn(X).options["correlation"] == learn


@pytest.mark.parametrize("levels", [2, 5])
@pytest.mark.parametrize("blanks", [0, 0.15])
def test_learn_allows_for_the_noise_of_items(levels, blanks):
    X, model = items(levels, 4000, 15)
    X[np.random.default_rng(0).random(X.shape) < blanks] = np.nan
    fit = gnc.learn(X)
    found = gnc.scores.score(fit.precision, model.precision)
    assert found.false_negatives == 0 and found.false_positives <= 1
    naive = gnc.learn(matrix(X), n_samples=len(X)), gnc.learn(X, correlation="pearson")
    assert min(each.n_edges for each in naive) > fit.n_edges + 2
