import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gnc_cvx as gnc
from gnc_cvx.core.linalg import matrices
from validation import datasets
from validation.statistics import calibration

pytestmark = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")

COLUMNS = ["source", "target", "estimate", "standard_error", "lower", "upper", "p_value", "q_value"]


def chain(d, n, seed=0):
    return gnc.simulate.graph("band", d).sample(n, random_state=seed)


def by_pair(tests):
    return tests.set_index(["source", "target"]).sort_index()


@pytest.mark.parametrize("n", [15, 200])
def test_two_variables_get_the_classical_test(n):
    X = np.random.default_rng(1).standard_normal((n, 2)) @ [[1, 0.3], [0, 1]]
    tests, classical = gnc.infer(gnc.learn(X), level=0.1), stats.pearsonr(*X.T)
    assert list(tests) == COLUMNS
    assert tests.estimate[0] == pytest.approx(classical.statistic, abs=1e-10)
    # Fisher's z is exact only to order 1/n.
    assert np.log(tests.p_value[0]) == pytest.approx(np.log(classical.pvalue), rel=0.3 / n)
    interval = classical.confidence_interval(0.9)
    assert [tests.lower[0], tests.upper[0]] == pytest.approx(interval, abs=1 / n**1.5)


def test_a_complete_graph_gives_the_partial_correlations_of_the_inverse():
    random = np.random.default_rng(0)
    X = random.standard_normal((2000, 4)) + 2 * random.standard_normal((2000, 1))
    tests, psi = by_pair(gnc.infer(gnc.fit(X, 0.05))), np.linalg.inv(np.corrcoef(X.T))
    partial = -(psi / np.sqrt(np.outer(psi.diagonal(), psi.diagonal())))[np.triu_indices(4, 1)]
    assert tests.estimate.to_numpy() == pytest.approx(partial, abs=1e-9)
    assert tests.standard_error.to_numpy() == pytest.approx((1 - partial**2) / 2000**0.5, rel=0.01)


def test_q_values_are_benjamini_and_hochbergs():
    tests = gnc.infer(gnc.learn(chain(9, 60)))
    assert tests.p_value.is_monotonic_increasing
    stepped = tests.p_value * 36 / np.arange(1, 37)
    assert np.allclose(tests.q_value, stepped[::-1].cummin()[::-1].clip(upper=1))


def test_units_and_the_order_of_rows_and_columns_do_not_matter(frame):
    def keyed(X):
        tests = gnc.infer(gnc.learn(X))
        return tests.set_index((tests.source + tests.target).map(sorted).str.join("")).sort_index()

    changed = frame.iloc[::-1, ::-1] * 7 - 3
    pd.testing.assert_frame_equal(keyed(frame)[COLUMNS[2:]], keyed(changed)[COLUMNS[2:]])


def test_a_penalty_that_hides_every_edge_does_not_fool_the_tests():
    X = chain(12, 500)
    tests = gnc.infer(gnc.fit(X, 1.0))
    assert (tests.q_value < 0.001).sum() == 11


@pytest.mark.parametrize(
    ("table", "d", "n", "sets"),
    [
        ("Gaussian", 50, 30, 8),
        ("Heavy tails", 30, 100, 10),
        ("Log-normal, by Kendall's tau", 30, 100, 10),
        ("15 % blanks", 20, 300, 12),
        ("Items of 5 levels", 15, 600, 16),
    ],
)
@pytest.mark.slow
def test_calibration(table, d, n, sets):
    """A small run of the calibration, so the bounds allow for its own noise."""
    trials = [calibration.trial(calibration.by_infer, table, "band", d, n, s) for s in range(sets)]
    size, false, coverage, _ = np.mean(trials, axis=0)
    assert abs(size - 0.05) < 3 * stats.sem(trials)[0] < 0.035
    assert false < 0.2
    assert coverage > 0.95 - 3 * np.sqrt(0.0475 / (sets * (d - 1)))


@pytest.mark.parametrize("method", [gnc.fit, gnc.learn])
@pytest.mark.parametrize(
    ("table", "n", "cause"),
    [
        ("Autocorrelation 0.6", 40, "40 rows are"),
        ("15 % blanks", 60, "after their blanks the 60 rows are worth about"),
        ("Items of 2 levels", 200, "noise of ordinal items"),
    ],
)
def test_refusals_name_the_cause_and_offer_the_bootstrap(method, table, n, cause):
    spoil, options = calibration.TABLES[table]
    fit = method(spoil(chain(8, n), np.random.default_rng(0)), **options)
    with pytest.raises(gnc.InputError, match=f"{cause}.*n_resamples=200") as refusal:
        gnc.infer(fit)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_the_remedy_for_pearson_correlations_of_items_works():
    X = datasets.as_items(datasets.chain(6, 1000), 5, np.random.default_rng(0))
    with pytest.raises(gnc.InputError, match="correlation='polychoric'"):
        gnc.infer(gnc.fit(X))
    assert (gnc.infer(gnc.fit(X, correlation="polychoric")).q_value < 0.001).sum() == 5


def test_a_matrix_and_a_saved_fit_are_tested_like_their_table(frame, tmp_path):
    fit = gnc.learn(frame)
    fit.save(tmp_path / "fit.json")
    for other in (gnc.load(tmp_path / "fit.json"), gnc.learn(frame.cov(), n_samples=len(frame))):
        pd.testing.assert_frame_equal(gnc.infer(other), gnc.infer(fit))
    with pytest.raises(gnc.InputError, match="n_samples"):
        gnc.infer(gnc.fit_covariance(frame.cov(), 0.1))


def test_a_stored_fit_does_not_carry_its_table(frame, tmp_path):
    fit = gnc.learn(np.exp(frame / frame.std()), correlation="kendall")
    fit.save(tmp_path / "fit.json")
    assert len(gnc.infer(fit)) == 10
    for stored in (gnc.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        with pytest.raises(gnc.InputError, match="Fit the table again"):
            gnc.infer(stored)


def test_a_column_that_was_set_aside_has_no_tests(frame):
    tests = gnc.infer(gnc.learn(frame.assign(total=frame.sum(axis=1))))
    assert (tests.p_value.isna() == (tests.target == "total")).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [gnc.learn, lambda X: gnc.fit(X, 0.3)])
def test_a_large_table_lists_the_edges_and_the_significant_pairs(method, monkeypatch):
    X = datasets.chain(150, 200)
    whole = by_pair(gnc.infer(gnc.learn(X)))
    monkeypatch.setattr(matrices, "LARGE", 100)
    fit = method(X)
    listed, edges = by_pair(gnc.infer(fit)), by_pair(fit.edges).index
    assert edges.isin(listed.index).all()
    assert (listed.q_value.drop(edges) <= 0.05).all()
    assert whole.index[whole.q_value < 0.001].isin(listed.index).all()
    assert np.median(np.abs(np.log(listed.q_value / whole.q_value[listed.index]))) < 0.1


def test_bad_arguments(frame):
    with pytest.raises(gnc.InputError, match="takes a Fit"):
        gnc.infer(frame)
    with pytest.raises(gnc.InputError, match="level"):
        gnc.infer(gnc.learn(frame), level=95)


def untested(tests):
    assert (tests.lower.isna() == (tests.reason != "")).all()
    lacking = tests[tests.p_value.isna()]
    return dict(zip(lacking.source + lacking.target, lacking.reason, strict=True))


@pytest.mark.parametrize("method", [gnc.fit, gnc.learn])
def test_informative_blanks_cost_a_column_its_pairs_and_that_of_its_neighbours(method):
    X = pd.DataFrame(datasets.chain(6, 800), columns=list("abcdef"))
    fit = method(X.assign(c=X.c.mask(X.b > 0.3)))
    with pytest.warns(gnc.DataWarning, match="6 pairs, since whether 'c' is blank depends"):
        assert untested(gnc.infer(fit)).keys() == {"ac", "bc", "cd", "ce", "cf", "bd"}


def test_a_pair_that_is_adjusted_for_a_biased_column_has_a_test_but_no_interval():
    X = pd.DataFrame(datasets.chain(7, 4000), columns=list("abcdefg"))
    spoilt = X.assign(c=X.c.mask(X.b > 0.3))
    with pytest.warns(gnc.DataWarning):
        tests = gnc.infer(gnc.learn(spoilt)).set_index(["source", "target"])
        differences = gnc.compare(spoilt[:2000], X[2000:], n_permutations=9).edges
    biased, clean = tests.loc["a", "b"], tests.loc["f", "g"]
    assert biased.p_value < 1e-6 and np.isnan(biased.lower) and "biases" in biased.reason
    assert clean.lower < clean.estimate < clean.upper and clean.reason == ""
    p_values = differences.set_index(["source", "target"]).p_value
    assert np.isnan(p_values["a", "b"]) and p_values["f", "g"] > 0.01


def test_a_trap_that_fit_left_in_costs_only_its_own_pairs(frame):
    fit = gnc.fit(frame.assign(rare=np.arange(120) < 2, total=frame.sum(axis=1)), 0.3)
    tests = gnc.infer(fit)
    assert len(untested(tests)) == 11 and "nearly constant" in untested(tests)["arare"]
    assert_allclose(tests.p_value.dropna(), gnc.infer(gnc.learn(frame)).p_value)


def test_slow_columns_of_a_series_cost_only_their_own_pair():
    X = pd.DataFrame(datasets.chain(6, 300), columns=list("abcdef"))
    X[["e", "f"]] = X[["e", "f"]].rolling(60, 1).mean()
    reasons = untested(gnc.infer(gnc.learn(X, time=np.arange(300))))
    assert list(reasons) == ["ef"] and "worth under 25" in reasons["ef"]


def test_a_small_skewed_table_with_binary_columns_is_tested():
    Z = datasets.chain(7, 70)
    tests = gnc.infer(gnc.learn(np.where(np.arange(7) % 3 == 1, Z > 0, np.exp(Z))))
    assert tests.p_value.count() >= 19 and (tests.p_value < 0.05).sum() >= 4
