import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from validation.statistics.traps import chain, errors

pytestmark = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")


def test_em_reaches_andersons_closed_form():
    X = chain(np.random.default_rng(0), 500, 2)
    X.loc[X.v0 > 0, "v1"] = np.nan
    both = X.dropna().cov(ddof=0)
    slope, variance = both.v0.v1 / both.v0.v0, X.v0.var(ddof=0)
    expected = variance * np.outer([1, slope], [1, slope])
    expected[1, 1] += both.v1.v1 - slope * both.v0.v1
    assert_allclose(gnc.learn(X).covariance, expected, rtol=0.01)


def test_pairwise_correlations_make_false_edges_where_em_does_not():
    random = np.random.default_rng(0)
    X = gnc.simulate.graph("band", 15, margin=0.02).sample(400, random_state=random)
    X = pd.DataFrame(X).add_prefix("v").mask(random.random(X.shape) < 0.3)
    assert errors(gnc.learn(X)) == (0, 0)
    assert errors(gnc.learn(X, without="blanks"))[1] > 10


def test_a_mostly_blank_variable_does_not_join_its_neighbours():
    """Its 200 rows are enough to show both of its own edges; the other 4,800 must not count."""
    for seed in range(8):
        X = chain(np.random.default_rng(seed), 5000, 5)
        X.loc[200:, "v2"] = np.nan
        assert gnc.learn(X).precision[1, 3] == 0


@pytest.mark.parametrize("correlation", ["kendall", "spearman", "normal_scores"])
def test_ranks_go_on_without_a_pair_that_shares_no_rows(correlation):
    X = np.exp(chain(np.random.default_rng(0)))
    X.loc[:199, "v3"] = X.loc[200:, "v5"] = np.nan
    fit = gnc.learn(X, correlation=correlation)
    assert fit.precision[3, 5] == 0 == errors(fit)[0] and errors(fit)[1] <= 3
