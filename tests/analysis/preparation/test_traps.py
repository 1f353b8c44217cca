import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from tests.problems import autoregressive
from validation.statistics.traps import CLEAN, KINDS, chain, errors, false_alarm, warned


@pytest.fixture
def random():
    return np.random.default_rng(7)


def learnt(X, **options):
    fit, said = warned(lambda: gnc.learn(X, **options))
    assert fit is not None and fit.certified, said
    return fit, said


def is_the_chain(fit):
    missed, others = errors(fit)
    return missed == 0 and others <= 3


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_named_by_both_and_dealt_with_by_learn(kind, random):
    plant, remedy, words = KINDS[kind]
    X = plant(chain(random), random)
    before = X.copy()
    fit, said = learnt(X)
    assert words in said and words in " ".join(fit.notes) and is_the_chain(fit)
    assert fit.names == tuple(X) and X.equals(before)
    assert words in warned(lambda: gnc.fit(X, 0.9))[1]
    # The allowance for heavy tails would deal with rare items too.
    off = (remedy, "wild_values") if kind == "Rare items" else remedy
    plain, said = warned(lambda: gnc.learn(X, without=off))
    assert words in said and f"without={remedy!r}" not in said
    assert plain is None or not np.allclose(plain.precision, fit.precision, atol=0.01)


@pytest.mark.parametrize("kind", ["Five dummies", "A total among blanks", "Two units, rounded"])
def test_the_remedies_ignore_the_order_of_the_columns(kind, random):
    X = KINDS[kind][0](chain(random), random)
    forward, backward = (learnt(table)[0].precision for table in (X, X.iloc[:, ::-1]))
    assert_allclose(forward, backward[::-1, ::-1], rtol=1e-3)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("dummies", "'site_0', 'site_1', 'site_2' sum to a constant"),
        ("rounded_mean", "rounding, a total, mean or mix of 'v0', 'v1', 'v2', 'v3', 'v4', 'v5'"),
        ("thin_overlap", "'v0' and 'v11' share 8 rows"),
        ("no_overlap", "share no rows"),
        ("time_series", "effective number of about 7"),
        ("wild_row", "row 137"),
        ("coded_missing", "--na -99"),
        ("rare_items", "'rare_a' in 2 of 300; 'rare_b'"),
    ],
)
def test_the_shared_traps(shared, file, words):
    X = shared(f"traps/{file}.csv")
    fit, said = learnt(X)
    assert words in said and words in warned(lambda: gnc.fit(X, 0.9))[1] and is_the_chain(fit)
    assert not any(name.startswith("rare") for name in fit.edges.target)


def test_fit_goes_on_as_if_it_had_said_nothing(random):
    X = KINDS["A wild row"][0](chain(random), random).assign(rare=np.eye(1, 400)[0])
    fit, said = warned(lambda: gnc.fit(X, 0.3))
    assert "row 17" in said and "'rare'" in said and fit.n_samples == 400
    assert_allclose(fit.correlation_matrix, X.corr(), atol=1e-12)


def test_a_column_that_is_set_aside_keeps_its_place_and_variance(random):
    X = chain(random)
    X.insert(3, "sum", X.v0 + X.v7)
    fit, _ = learnt(X)
    assert_allclose(fit.covariance[3], np.eye(13)[3] * X["sum"].var(ddof=0))
    rest = np.delete(np.delete(fit.precision, 3, 0), 3, 1)
    assert_allclose(rest, gnc.learn(X.drop(columns="sum")).precision, rtol=1e-4)


def test_dummies_that_explain_other_columns_stay_but_for_one(random):
    site = pd.get_dummies(random.integers(3, size=400), prefix="site", dtype=float)
    X = chain(random).join(site)
    X["v0"] += 2 * X.site_0 - X.site_1
    fit, said = learnt(X)
    assert "was set aside" in said and "v0" in set(fit.edges.source[fit.edges.target < "t"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda X: X.assign(sum=X.v10 + X.v50 + X.v90), "of 'v10', 'v50', 'v90'"),
        (lambda X: X.assign(mean=X.mean(axis=1).round(3)), "'mean' is the total or mean of all"),
        (lambda X: X.join(pd.DataFrame(np.eye(4)[X.v0.rank().astype(int) % 4])), "'0', '1', '2'"),
        (lambda X: X.sub(X.mean(axis=1), axis=0).round(3), "centred log-ratios"),
        (lambda X: X.iloc[:, :8].sub(X.iloc[:, :8].mean(axis=1), axis=0).round(3), "log-ratios"),
    ],
)
def test_relations_among_more_columns_than_rows(random, change, words):
    X = change(chain(random, 60, 100))
    assert words in warned(lambda: gnc.fit(X, 1.0))[1]


@pytest.mark.parametrize("digits", [2, 12])
def test_a_total_in_a_correlation_matrix(random, digits):
    X = chain(random)
    fit, said = learnt(X.assign(sum=X.v0 + X.v5).corr().round(digits), n_samples=400)
    assert "'sum' was set aside" in said and is_the_chain(fit)


@pytest.mark.parametrize("code", [9, -1, 99, -99.9])
def test_codes_among_five_point_items(random, code):
    items = (chain(random) + 3).round().clip(1, 5)
    blank = random.random(items.shape) < 0.05
    fit, said = learnt(items.mask(blank, code))
    assert f"--na {code} " in said and f"{blank.sum()} cells" in said
    assert_array_equal(fit.precision, learnt(items.mask(blank))[0].precision)


def test_doses_counts_and_zeros_are_not_codes(random):
    X = chain(random).assign(
        dose=random.choice([0, 1, 3, 9], 400),
        count=random.poisson(3, 400),
        side=random.choice([-1, 0, 1], 400),
        income=random.normal(50, 10, 400) * (random.random(400) < 0.7),
    )
    assert learnt(X)[1] == ""


def test_wild_cells_leave_the_correlations_but_not_the_variances(random):
    X = chain(random)
    X.iloc[5, 3] = 40
    fit, said = learnt(X)
    assert "40 in 'v3', row 5" in said and is_the_chain(fit)
    assert_allclose(fit.covariance[3, 3], X.v3.var(ddof=0), rtol=0.01)
    assert learnt(X, correlation="kendall")[1] == ""


def test_rows_keep_their_numbers_when_others_are_dropped(random):
    X = KINDS["A wild row"][0](chain(random), random)
    X.iloc[:5, 0] = np.nan
    fit, said = learnt(X, missing="drop")
    assert "row 17 " in said and fit.n_samples == 394


def test_heavy_tails_are_noted_without_a_warning(random):
    fit, said = learnt(np.exp(chain(random) / 2), correlation="pearson")
    assert said == "" and "Heavy tails" in fit.notes[0]


def test_a_series_that_wanders_is_learnt_from_its_steps(random):
    X = chain(random)
    fit, said = learnt(X.cumsum())
    assert "differences" in said
    assert_allclose(fit.precision, gnc.learn(X[1:]).precision, rtol=1e-4)
    assert "Dependent rows" in warned(lambda: gnc.fit(X.cumsum(), 1.0))[1]


@pytest.mark.slow
def test_dependent_rows_are_resampled_in_runs(random):
    X = KINDS["A time series"][0](chain(random, 600, 4), random)
    runs, single = (
        learnt(X, n_resamples=40, without=off)[0].edges.head(3) for off in ((), "dependent_rows")
    )
    assert (runs.upper - runs.lower).mean() > 1.25 * (single.upper - single.lower).mean()


@pytest.mark.parametrize("column", ["v0", "v6", "group", "square"])
def test_sorting_changes_nothing(random, column):
    X, group = chain(random), random.integers(4, size=400)
    X = (X + random.standard_normal((4, 12))[group]).assign(group=group, square=(X.v2 + 2) ** 2)
    (fit, said), (again, resaid) = learnt(X), learnt(X.sort_values(column))
    assert "Dependent rows" not in said + resaid
    assert_allclose(fit.precision, again.precision, rtol=1e-3)


@pytest.mark.parametrize("form", CLEAN)
@pytest.mark.slow
def test_clean_data_draw_no_warning(form):
    assert [said for seed in range(24) if (said := false_alarm(form, seed))] == []


def test_too_few_rows_are_not_blamed_on_the_columns(random):
    X = chain(random, 5, 40)
    fit, said = warned(lambda: gnc.fit(X, correlation="kendall"))
    assert fit is None and "too few rows to tell a repeated column from chance" in said
    assert "Drop one" not in said and "too few rows" in learnt(X, correlation="kendall")[1]
    assert "Repeated columns" in learnt(X.assign(twice=2 * X.v0))[1]


@pytest.mark.parametrize("X", [np.eye(50)[:, :4], [[1, 2, 4], [2, 1, 5]], [[1.0], [2], [4]]])
def test_tables_with_nothing_to_learn(X):
    assert learnt(X)[0].n_edges == 0


@pytest.mark.parametrize(
    "form", [lambda X: X.astype("float32"), lambda X: (X - X.mean()) / X.std(), pd.DataFrame.cov]
)
def test_a_rounded_total_is_found_where_its_digits_no_longer_show(random, form):
    X = chain(random)
    X = form(X.assign(mean=X.iloc[:, :5].mean(axis=1)).round(2))
    fit, said = learnt(X, n_samples=400 if len(X) == 13 else None)
    assert "'mean' was set aside" in said and is_the_chain(fit)


def smooth(random, r, n=400, d=10):
    return pd.DataFrame(autoregressive(n, d, r, random)).add_prefix("v")


@pytest.mark.parametrize(("r", "step"), [(0.99, 0.2), (0.995, 0.1), (0.9, 1)])
def test_strong_correlations_coarsely_recorded_are_not_totals(random, r, step):
    assert learnt((smooth(random, r) / step).round())[1] == ""


def test_sorting_skewed_data_is_no_time_series(random):
    for _ in range(10):
        X = np.exp(smooth(random, 0.9, 200, 6)).sort_values("v0")
        assert "Dependent rows" not in warned(lambda X=X: gnc.fit(X, 1.0))[1]


@pytest.mark.parametrize(("d", "copies"), [(20, True), (4, False)])
def test_copies_among_questionnaires_are_told_from_coincidences(random, d, copies):
    items = (chain(random, 200, d) + 3).round().clip(1, 5)
    fit, said = learnt(pd.concat([items, items[:100]]))
    assert ("exact copies" in said) == copies and fit.n_samples == (200 if copies else 300)


def test_frequent_zeros_and_a_lone_seven_are_taken_as_real(random):
    X = chain(random).assign(days=random.choice([0, 1, 2, 3, 7], 400))
    X["v3"] = np.where(X.v3 > -0.3, 40 + 3 * random.standard_normal(400), 0).round(1)
    fit, said = learnt(X)
    assert "taken as real" in said and "days" not in said
    assert_allclose(fit.correlation_matrix, X.corr(), atol=1e-12)


def test_a_rarely_sampled_series_does_not_keep_the_others_from_being_differenced(random):
    X = chain(random).cumsum().assign(quarterly=random.standard_normal(400).cumsum())
    X.loc[X.index % 3 > 0, "quarterly"] = np.nan
    fit, said = learnt(X)
    assert "no values left" in said and is_the_chain(fit)


def test_one_count_of_97_is_named_and_left_but_a_999_among_ages_is_a_code(random):
    X = chain(random)
    counts = X.assign(v0=np.append(random.integers(0, 40, len(X) - 1), 97))
    fit, said = learnt(counts, without="wild_values")
    assert "97 lies far" in said and "not taken for a code" in said
    assert fit.covariance[0, 0] == pytest.approx(counts.v0.var(ddof=0), rel=1e-5)
    ages = X.assign(v0=np.append(random.integers(18, 90, len(X) - 1), 999))
    assert "999 is likely a code" in learnt(ages)[1]


def test_columns_that_wander_together_are_a_time_series_and_sorted_ones_are_not(random):
    noise = 0.3 * random.standard_normal((400, 4))
    level = random.standard_normal((400, 1)).cumsum(axis=0)
    assert "differences between successive rows" in learnt(level + noise)[1]
    assert "Dependent rows" not in learnt(np.sort(level, axis=0) + noise)[1]


def test_the_screen_for_dependent_rows_passes_lopsided_columns_on(monkeypatch):
    def series(seed):
        X = np.random.default_rng(seed).normal(size=(60, 10))
        for i in range(1, 60):
            X[i] = 0.35 * X[i - 1] + np.sqrt(1 - 0.35**2) * X[i]
        return np.exp(2.5 * X)

    def named():
        with warnings.catch_warnings(action="ignore"):
            fits = [gnc.fit(series(s), 0.5, correlation="normal_scores") for s in range(60)]
        return [any("Dependent rows" in note for note in fit.notes) for fit in fits]

    screened = named()
    monkeypatch.setattr(
        "gnc_cvx.analysis.preparation.traps.rows._neighbours_correlate", lambda _: True
    )
    assert any(screened) and screened == named()
