import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from validation import datasets
from validation.statistics.skew import counts
from validation.statistics.traps import planted

MODEL = gnc.simulate.graph("band", 12)


@pytest.fixture
def Z():
    X = MODEL.sample(400, random_state=0)
    return X / X.std(axis=0)


def f1(fit):
    return gnc.scores.score(fit.partial_correlation, MODEL.precision).f1


@pytest.mark.parametrize("change", [np.exp, lambda Z: Z**3, lambda Z: -np.exp(-2 * Z)])
def test_a_rising_change_of_the_columns_leaves_the_graph(Z, change):
    """A warning, as of wild values, would be an error here."""
    fit = gnc.learn(change(Z))
    assert_allclose(fit.precision, gnc.learn(Z, correlation="normal_scores").precision)
    assert f1(fit) == 1 and "normal scores" in fit.notes[0]
    assert (gnc.infer(fit).q_value < 0.001).sum() == 11


def test_gaussian_rows_keep_their_units_even_with_a_wild_value(Z):
    assert gnc.learn(Z).options["correlation"] == "pearson"
    Z[3, 4] = 500
    with pytest.warns(gnc.DataWarning, match="1 wild value"):
        assert gnc.learn(Z).options["correlation"] == "pearson"


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_fit_keeps_its_choice(Z):
    assert gnc.fit(np.exp(Z), 0.2, correlation="auto").options["correlation"] == "pearson"


def test_groups_share_one_kind_of_correlation(Z):
    found = gnc.compare(Z[:200], np.exp(Z[200:]), n_permutations=9)
    assert {fit.options["correlation"] for fit in found.fits} == {"normal_scores"}
    assert found.p_value > 0.1 and found.edges.q_value.min() > 0.05


def test_sequencing_depth_is_named_once_and_the_remedy_works(Z):
    random = np.random.default_rng(0)
    assert f1(gnc.learn(counts(Z, random))) > 0.95
    X = counts(Z, random, 0.8)
    with pytest.warns(gnc.DataWarning, match="sequencing depth.*hidden=1") as caught:
        plain = gnc.learn(X)
    assert len(caught) == 1
    assert f1(plain) < 0.8 and f1(gnc.learn(X, hidden=1)) > 0.95


def test_a_known_depth_is_not_named(Z):
    depth = np.random.default_rng(0).normal(size=(len(Z), 1))
    with warnings.catch_warnings(action="error"):
        fit = gnc.learn(counts(Z + depth, np.random.default_rng(1)), covariates=depth)
    assert f1(fit) > 0.9


def test_a_short_chain_of_counts_is_no_depth():
    random = np.random.default_rng(0)
    assert gnc.learn(counts(datasets.chain(10, 400), random)).n_edges == 9


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_ranks_are_taken_only_where_they_straighten_a_covariates_effect(Z):
    age = np.random.default_rng(1).uniform(20, 80, (len(Z), 1))
    added, multiplied = (
        gnc.learn(X, covariates=age) for X in (np.exp(Z) + 0.2 * age, np.exp(Z + 0.03 * age))
    )
    assert added.options["correlation"] == "pearson"
    assert multiplied.options["correlation"] == "normal_scores" and f1(multiplied) == 1


@pytest.mark.parametrize("seed", [1007, 1015])
def test_a_wild_row_is_named_and_not_taken_for_skew(seed):
    named, _, _, missed, false = planted("A wild row", seed)
    assert named and missed == 0 and false <= 1
