"""Survey weights: a row of weight k must count as k copies of it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from validation import datasets

pytestmark = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")

RANDOM = np.random.default_rng(0)
X = datasets.as_items(datasets.chain(5, 300), np.array([0, 3, 0, 2, 5]), RANDOM)
COUNTS = RANDOM.integers(4, size=300)
HOLES = np.where(RANDOM.random(X.shape) < 0.1, np.nan, X)
AGE = RANDOM.normal(size=300) + X[:, 0]


@pytest.mark.parametrize("values", [X, HOLES], ids=["complete", "missing"])
@pytest.mark.parametrize("correlation", ["pearson", "spearman", "polychoric", "normal_scores"])
def test_whole_weights_are_copies(values, correlation):
    weighted = gnc.fit(values, 0.1, correlation=correlation, sample_weight=7.5 * COUNTS)
    copies = gnc.fit(values.repeat(COUNTS, axis=0), 0.1, correlation=correlation)
    # A normal score is at rank / (n + 1), and the copies have another n.
    tolerance = 2e-3 if correlation == "normal_scores" else 1e-6
    assert_allclose(weighted.correlation_matrix, copies.correlation_matrix, atol=tolerance)
    assert_allclose(weighted.moments.scale, copies.moments.scale)
    assert weighted.n_samples == np.count_nonzero(COUNTS)


@pytest.mark.parametrize("values", [X, HOLES], ids=["complete", "missing"])
@pytest.mark.parametrize("correlation", ["pearson", "polychoric"])
def test_the_regression_on_covariates_is_weighted(values, correlation):
    options = {"correlation": correlation, "covariates": [5]}
    table = np.c_[values, AGE]
    weighted = gnc.fit(table, 0.1, sample_weight=COUNTS, **options)
    copies = gnc.fit(table.repeat(COUNTS, axis=0), 0.1, **options)
    assert_allclose(weighted.precision, copies.precision, atol=1e-5)


def test_em_is_weighted():
    random = np.random.default_rng(1)
    Z = datasets.chain(4, 20_000)
    chance = np.where(Z[:, 0] * Z[:, 3] > 0, 0.9, 0.2)
    kept = random.random(len(Z)) < chance
    table = np.where(random.random(Z.shape) < 0.2, np.nan, Z)[kept]
    fit = gnc.learn(table, sample_weight=1 / chance[kept], correlation="pearson", hidden=0)
    assert "at random" in fit.notes[0] and fit.n_edges == 3
    assert_allclose(fit.correlation_matrix, np.corrcoef(Z.T), atol=0.04)
    assert np.corrcoef(Z[kept].T)[0, 3] > 0.35


def test_equal_weights_change_nothing(frame):
    plain, weighted = gnc.learn(frame), gnc.learn(frame.assign(w=0.3), sample_weight="w")
    pd.testing.assert_frame_equal(gnc.infer(weighted), gnc.infer(plain))


def test_the_effective_number_of_rows_is_about_kishs():
    weights = np.random.default_rng(0).lognormal(0, 0.7, 5000)
    fit = gnc.fit(datasets.chain(8, 5000), 0.1, sample_weight=weights)
    assert fit.moments.n_effective == pytest.approx(weights.sum() ** 2 / (weights @ weights), 0.1)


def test_the_schools_match_rs_survey(shared):
    table = shared("schools.csv")[["api00", "meals", "ell", "mobility", "pw", "dnum"]]
    C = gnc.fit(table, 0.1, sample_weight="pw", cluster="dnum").correlation_matrix
    assert_allclose(C[0, 1:], [-0.809782, -0.643419, -0.132697], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": np.r_[np.ones(299), -2]}, "negative.* -2 in row 299"),
        ({"sample_weight": np.r_[np.inf, np.ones(299)]}, "infinite"),
        ({"sample_weight": np.zeros(300)}, "Every row has a weight of 0"),
        ({"sample_weight": ["a"] * 300}, "one column of numbers"),
        ({"sample_weight": np.ones(299)}, "299 rows, and X has 300"),
        ({"sample_weight": COUNTS, "correlation": "kendall"}, "cannot use sample_weight"),
    ],
)
def test_bad_weights(options, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.learn(X, **options)


def test_one_huge_weight_leaves_few_effective_rows_and_is_named():
    fit = gnc.learn(datasets.chain(8, 200), sample_weight=np.r_[np.ones(199), 100])
    assert fit.moments.n_effective <= 299**2 / (199 + 100**2) * 1.001
    assert "Row 199 (counting from 0) has 33% of the weight" in fit.notes[0]
