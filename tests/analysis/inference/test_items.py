"""Coarse items: where they would give a confident wrong answer."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc


def chain(rho, d, n, seed):
    S = rho ** np.abs(np.subtract.outer(range(d), range(d)))
    return np.random.default_rng(seed).standard_normal((n, d)) @ np.linalg.cholesky(S).T


def pairs(table):
    return {a + b for a, b in zip(table.source, table.target, strict=True)}


@pytest.mark.parametrize("cut", [lambda c: c > 3, lambda c: c < 2, lambda c: c // 2])
def test_an_item_cut_from_another_is_set_aside(cut):
    X = pd.DataFrame(1 + np.digitize(chain(0.6, 6, 800, 2), [-1, -0.2, 0.5, 1.2]))
    X = X.set_axis(list("bcdefg"), axis=1)
    with pytest.warns(gnc.DataWarning, match="set aside, with no edges: 'a'"):
        fit = gnc.learn(X.assign(a=cut(X.d)))
    pd.testing.assert_frame_equal(fit.edges, gnc.learn(X).edges, atol=1e-5)
    assert pairs(fit.edges) == {"bc", "cd", "de", "ef", "fg"}


def test_a_matrix_that_is_singular_by_chance_is_not_believed():
    random = np.random.default_rng(3)
    Z = random.standard_normal((600, 12)) * 0.45 + 0.89 * random.standard_normal((600, 1))
    X = np.linspace(-1.2, 1.2, 12) < Z
    with pytest.warns(gnc.DataWarning, match="singular for their noise, so Pearson"):
        assert gnc.learn(X, hidden=0).edges.partial_correlation.between(0, 0.4).all()
    with pytest.warns(gnc.DataWarning, match="far too strong"):
        insisted = gnc.learn(X, correlation="polychoric", hidden=0)
    with pytest.raises(gnc.InputError, match="too close to singular"):
        gnc.infer(insisted)


def test_what_a_coarse_neighbour_leaves_is_not_called_real():
    X = pd.DataFrame(chain(0.7, 8, 1000, 0), columns=list("abcdefgh"))
    with pytest.warns(gnc.DataWarning, match="No test is given for 'b – d'"):
        tests = gnc.infer(gnc.learn(X.assign(c=X.c > 0)))
    assert pairs(tests[tests.q_value < 0.01]) == {"ab", "bc", "cd", "de", "ef", "fg", "gh"}


@pytest.mark.slow
def test_an_item_that_is_rarer_in_one_group_is_no_difference():
    X1, X2 = chain(0.7, 8, 2000, 0), chain(0.7, 8, 2000, 1)
    X1[:, [2, 5]], X2[:, [2, 5]] = X1[:, [2, 5]] > 1.3, X2[:, [2, 5]] > 0
    found = gnc.compare(X1, X2, n_permutations=19)
    assert found.p_value > 0.05 and "both have polychoric" in found.notes[0]
    with pytest.warns(gnc.DataWarning, match="must differ"):
        assert gnc.compare(X1, X2, n_permutations=19, correlation="pearson").p_value == 0.05


@pytest.mark.slow
def test_longer_tails_in_the_smaller_group_are_no_difference():
    """With Gaussian variances the mean p-value is under 0.2."""
    p = []
    for seed in range(8):
        scale = np.sqrt(np.random.default_rng(seed).gamma(0.5, 2, (150, 1)))
        X1, X2 = chain(0.5, 5, 150, 100 + seed) * scale, chain(0.5, 5, 1500, 200 + seed)
        with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
            p.append(gnc.compare(X1, X2, n_permutations=9, n_jobs=1).p_value)
    assert np.mean(p) > 0.3


def test_matrices_and_tiny_groups_are_refused(frame):
    for X, words in ((frame.corr(), "covariance matrix"), (frame[:3], "needs 10 rows")):
        with pytest.raises(gnc.InputError, match=words):
            gnc.compare(X, frame)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_a_rare_item_among_measurements_is_no_difference_in_a_pair():
    model = gnc.simulate.graph("band", 10)
    groups = [model.sample(600, random_state=seed) for seed in (0, 1)]
    for X, threshold in zip(groups, (1.3, 0), strict=True):
        X[:, [2, 5]] = X[:, [2, 5]] > threshold
    edges = gnc.compare(*groups, n_permutations=1).edges.set_index(["source", "target"])
    assert "how differently the groups answer" in edges.reason["x2", "x3"]
    assert edges.q_value.count() >= 3 and edges.q_value.min() > 0.05
