"""Lags, the temporal graph, the graph between subjects, and change over time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from tests.analysis.result.test_saved import assert_same
from validation import datasets
from validation.statistics import diaries, studies

MADE = diaries.diary(0, n_subjects=60, size=25)
STUDY = {"subject": "person", "time": "beep"}


@pytest.fixture(scope="module")
def fit():
    return gnc.learn(MADE.table, lags=1, **STUDY)


def series(n, effects, seed=0):
    X = studies.chain(n, np.random.default_rng(seed), d=len(effects[0]))
    for t in range(len(effects), n):
        X[t] += sum(X[t - k] @ A for k, A in enumerate(effects, 1))
    return studies.frame(X)


def test_the_graph_is_that_of_the_residuals_on_the_row_before(fit):
    now = MADE.table.set_index(["person", "beep"])
    before = MADE.table.assign(beep=MADE.table.beep + 1).set_index(["person", "beep"])
    y, x = (T - T.groupby("person").transform("mean") for T in now.align(before, "inner"))
    residuals = y - x.to_numpy() @ np.linalg.lstsq(x, y)[0]
    assert fit.n_samples == len(y)
    assert_allclose(fit.correlation_matrix, residuals.corr(), atol=1e-10)


def test_the_effects_have_their_direction_and_lag():
    first, second = np.zeros((2, 3, 3))
    first[0, 1], second[2, 0] = 0.4, -0.3
    X = series(4000, [first, second])
    effects = gnc.learn(X, lags=2).temporal
    assert list(effects)[:3] == ["source", "target", "lag"] and len(effects) == 18
    found = effects[effects.q_value < 0.001]
    assert found.iloc[:, :3].to_numpy().tolist() == [["v0", "v1", 1], ["v2", "v0", 2]]
    spread = X.std()
    expected = [0.4 * spread.v0 / spread.v1, -0.3 * spread.v2 / spread.v0]
    assert_allclose(found.estimate, expected, atol=0.04)
    assert found.standard_error.between(0.01, 0.025).all()


@pytest.mark.parametrize(
    ("time", "n_used"),
    [
        (np.arange(60), 59),
        (np.delete(np.arange(62), [10, 30]), 57),
        (pd.Series(pd.date_range("2020-01-01", periods=60, freq="MS")), 59),
        (pd.DataFrame({"day": np.arange(60) // 6, "beep": np.arange(60) % 6}), 50),
        (pd.DataFrame({"day": np.arange(60) // 6, "beep": np.arange(60)}), 50),
    ],
    ids=["whole", "gaps", "months", "days", "days with running beeps"],
)
def test_a_lag_crosses_no_gap_day_or_subject(time, n_used):
    X = datasets.chain(3, 60)
    assert gnc.learn(X, time=time, lags=1).n_samples == n_used
    assert gnc.learn(X, time=np.arange(60), subject=np.arange(60) // 20, lags=2).n_samples == 54


def test_short_diaries_have_no_bias():
    plain, corrected, _ = studies.quiet(diaries.autoregression, 0, 10, 0.3)
    assert plain < -0.12 and abs(corrected) < 0.03


def test_between_is_the_fit_of_the_means(fit):
    means = MADE.table.drop(columns="beep").groupby("person").mean()
    assert_allclose(fit.between.precision, gnc.learn(means).precision, atol=1e-8)
    assert len(gnc.infer(fit.between)) == 45 and fit.between.between is None
    assert gnc.learn(means).between is None and gnc.learn(means).temporal is None


def test_a_subjects_own_covariate_is_adjusted_for_between_subjects():
    table = MADE.table.assign(age=MADE.table.person**2 / 100)
    fit = gnc.fit(table.assign(v0=table.v0 + table.age), 0.2, covariates="age", **STUDY)
    assert fit.between.options["covariates"] == ("age",) and fit.between.moments.scale[0] < 2


def test_few_rows_a_subject_draw_a_warning_about_the_graph_between():
    random = np.random.default_rng(0)
    X = datasets.chain(5, 1500) + 0.5 * random.standard_normal((500, 5)).repeat(3, axis=0)
    fit = gnc.learn(X, subject=np.arange(1500) // 3)
    with pytest.warns(gnc.DataWarning, match="Between subjects: With only about 3 rows.*leaks"):
        assert fit.between.n_edges
    assert "leaks" in str(fit)


def test_all_three_graphs_are_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert_same(fit, loaded := gnc.load(tmp_path / "fit.json"))
    pd.testing.assert_frame_equal(loaded.temporal, fit.temporal)
    assert str(loaded) == str(fit) and "Temporal graph" in str(fit)


def test_the_strengths_in_and_out(fit):
    arrows = fit.temporal.query("q_value <= 0.05 and source != target")
    assert fit.nodes.in_strength["v3"] == arrows[arrows.target == "v3"].estimate.abs().sum() > 0
    assert fit.nodes.out_strength["v0"] == arrows[arrows.source == "v0"].estimate.abs().sum() > 0


def test_lags_are_proposed_only_where_they_change_the_graph():
    effects = np.zeros((4, 4))
    effects[1, [0, 3]] = 0.7
    X = series(1500, [effects])
    with pytest.warns(gnc.DataWarning, match="lags=1 gives"):
        assert gnc.learn(X, time=np.arange(1500), hidden=0).n_edges > 3
    assert gnc.learn(X, lags=1).n_edges == 3
    assert gnc.learn(series(1500, [0.6 * np.eye(4)]), time=np.arange(1500)).n_edges == 3
    assert gnc.learn(series(1500, [np.zeros((4, 4))]).sort_values("v1")).n_edges == 3


def test_a_change_of_the_correlations_is_named():
    X = datasets.chain(4, 400)
    X[300:, 1] *= -1
    with pytest.warns(gnc.DataWarning, match="change over time.*earliest 75% of the rows.*compare"):
        gnc.fit(X[::-1], 0.2, time=np.arange(400)[::-1])


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (datasets.chain(40, 60), {"lags": 1}, "regressed on 40 earlier values.*needs 90 rows"),
        (datasets.chain(5, 60), {"lags": 1, "time": np.cumsum(3.0 ** np.arange(60))}, "irregular"),
        (datasets.chain(3, 60), {"lags": -1}, "lags must be"),
        (np.c_[datasets.chain(3, 60), np.arange(60)], {"lags": 1}, "name it in time"),
    ],
)
def test_bad_lags(X, options, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.learn(X, **options)


def test_rounded_answers_make_no_false_arrows():
    false, bias = studies.quiet(diaries.rounded, 0, diaries.SCALES["Five, symmetric"])
    assert false < 0.2 and abs(bias) < 0.05


def test_a_change_is_found_when_subjects_start_at_different_times():
    table = diaries.diary(0, 30, 40).table
    table.loc[table.beep >= 20, "v0"] *= -1
    table["beep"] += 100 * table.person
    fit = studies.quiet(lambda: gnc.learn(table, subject="person", time="beep"))
    assert any("of each subject's rows" in note for note in fit.notes)


def test_two_waves_are_too_few_for_a_lag():
    with pytest.raises(gnc.InputError, match=r"there are only \d+\. A subject needs at least 3"):
        gnc.learn(diaries.diary(0, 300, 2).table, subject="person", time="beep", lags=1)
