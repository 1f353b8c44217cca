import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gnc_cvx as gnc
from gnc_cvx.analysis.correlation import CORRELATIONS, kendall
from tests.problems import sample, seeds


def matrix(X, kind, **options):
    return gnc.fit(X, 1.0, correlation=kind, **options).correlation_matrix


@given(seeds, st.sampled_from([9, 65, 150]), st.sampled_from([0, 1, 9]))
def test_both_kendall_routes_count_what_the_definition_does(seed, n, digits):
    X = sample(5, n, seed).round(digits)
    signs = np.sign(X[:, None] - X).reshape(-1, 5)
    ranks = stats.rankdata(X, "min", axis=0).astype(np.int32, order="C")
    for route in (kendall._by_bits, kendall._by_sorting):
        score, untied, pairs = route(ranks)
        assert np.array_equal(score, signs.T @ signs / 2)
        assert np.array_equal(untied[:, 0], np.abs(signs).sum(axis=0) / 2)
        assert (pairs == n * (n - 1) / 2).all()


@pytest.mark.parametrize("n", [50, 5000])
def test_kendall_with_ties(n):
    X = sample(3, n).round()
    tau = stats.kendalltau(X[:, 0], X[:, 1]).statistic
    assert_allclose(matrix(X, "kendall")[0, 1], np.sin(np.pi / 2 * tau))
    assert abs(matrix(X, "kendall_a")[0, 1]) < abs(matrix(X, "kendall")[0, 1])


def test_tau_a_and_normal_scores():
    X = np.array([[1, 1], [2, 3], [2, 2], [4, 4]])
    assert_allclose(matrix(X, "kendall_a")[0, 1], np.sin(np.pi / 2 * 5 / 6))
    scores = stats.norm.ppf(stats.rankdata(X, axis=0) / 5)
    assert_allclose(matrix(X, "normal_scores"), np.corrcoef(scores.T))


@pytest.mark.parametrize("kind", ["kendall", "kendall_a", "spearman", "normal_scores"])
def test_ranks_ignore_monotone_transforms_and_carry_no_scale(kind):
    X = sample(6, 60)
    fit = gnc.fit(np.exp(3 * X), 0.2, correlation=kind)
    assert_allclose(fit.precision, gnc.fit(X, 0.2, correlation=kind).inverse_correlation)


def test_scale_and_offset_do_not_matter(frame):
    X = frame.round()
    moved = X * [1e-100, 1, 1e100, -1, 1] + [0, 1e14, 0, 0, 0]
    assert_allclose(np.abs(matrix(moved, "pearson")), np.abs(X.corr()), atol=1e-14)


@pytest.fixture
def holes(frame):
    return frame.round().mask(np.random.default_rng(0).random(frame.shape) < 0.1)


@pytest.mark.parametrize(
    ("kind", "link"),
    [
        ("pearson", lambda r: r),
        ("kendall", lambda r: np.sin(np.pi / 2 * r)),
        ("spearman", lambda r: 2 * np.sin(np.pi / 6 * r)),
    ],
)
def test_pairwise_correlations_match_pandas(frame, holes, kind, link):
    assert_allclose(matrix(frame, kind), link(frame.corr(kind)))
    with pytest.warns(gnc.DataWarning, match=f"{holes.isna().sum().sum()} missing values"):
        assert_allclose(matrix(holes.astype("Float64"), kind), link(holes.corr(kind)))


def test_drop_and_error(holes):
    with pytest.warns(gnc.DataWarning, match="dropped"):
        fit = gnc.fit(holes, 0.2, missing="drop")
    assert fit.n_samples == len(holes.dropna())
    assert_allclose(fit.precision, gnc.fit(holes.dropna(), 0.2).precision)
    with pytest.raises(gnc.InputError, match=r"missing values.*in column"):
        gnc.fit(holes, 0.2, missing="error")


@pytest.mark.parametrize("kind", [*CORRELATIONS, "auto"])
def test_columns_that_never_meet(kind):
    X = pd.DataFrame({"a": [1, 2, 4, None, None], "b": [None, None, None, 1, 2]})
    with pytest.raises(gnc.InputError, match="'a' and 'b' have no correlation"):
        gnc.fit(X, 0.2, correlation=kind)
