"""Subjects, clusters and time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold

import gnc_cvx as gnc
from gnc_cvx.analysis.study import Study, draws
from gnc_cvx.analysis.study.variance import sandwich_effect
from tests.analysis.result.test_saved import assert_same
from validation import datasets
from validation.statistics import studies

DIARY = studies.diary(30, 12, 0.3)(np.random.default_rng(0))[0].iloc[:, 5:]  # v5 to v9
SCHOOLS = studies.clusters(25, 12, 0.4)(np.random.default_rng(0))[0].iloc[:, 5:]
SERIES = studies.series(300, 0.5)(np.random.default_rng(0))[0].iloc[:, 5:]
DECLARED = {
    "diary": (DIARY, {"subject": "person", "time": "beep"}),
    "subject": (DIARY.drop(columns="beep"), {"subject": "person"}),
    "cluster": (SCHOOLS, {"cluster": "school"}),
    "series": (SERIES, {"time": "t"}),
}
each_study = pytest.mark.parametrize(("table", "declared"), DECLARED.values(), ids=DECLARED)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize("share", [0, 0.03])
def test_a_subject_is_a_covariate_with_an_indicator_for_each(share):
    values = DIARY.filter(like="v")
    table = DIARY.assign(**values.mask(np.random.default_rng(0).random(values.shape) < share))
    within = gnc.fit(table, 0.1, subject="person", covariates="beep", continuous="beep")
    dummies = gnc.fit(table, 0.1, covariates="beep", categorical="person", continuous="beep")
    # Only `subject` corrects for the means' being of different rows, where values are missing.
    assert_allclose(within.precision, dummies.precision, atol=share / 2 + 1e-6)
    assert within.moments.n_terms == dummies.moments.n_terms == 30


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_two_rows_a_subject_are_not_weakened_by_missing_values():
    random = np.random.default_rng(0)
    X = datasets.chain(3, 8000) + random.normal(0, 3, (4000, 3)).repeat(2, axis=0)
    X[random.random(X.shape) < 0.3] = np.nan
    C = gnc.fit(X, 0.1, subject=np.arange(8000) // 2).correlation_matrix
    assert_allclose(C[0, 1:], [0.5, 0.25], atol=0.07)


def test_items_within_subjects_have_the_correlations_of_their_normal_variables():
    random = np.random.default_rng(0)
    Z = 0.8 * datasets.chain(3, 12_000) + random.normal(0, 0.6, (3000, 3)).repeat(4, axis=0)
    X = np.digitize(Z, [-0.8, 0, 0.8])
    C = gnc.fit(X, 0.1, subject=np.arange(12_000) // 4, correlation="polychoric").correlation_matrix
    assert_allclose(C[0, 1:], [0.5, 0.25], atol=0.025)


def test_ten_thousand_subjects_need_no_columns():
    random = np.random.default_rng(0)
    X = datasets.chain(5, 30_000) + 2 * random.standard_normal((10_000, 1)).repeat(3, axis=0)
    fit = gnc.learn(X, subject=np.arange(30_000) // 3)
    assert fit.n_edges == 4 and fit.moments.n_effective == pytest.approx(20_000, 0.05)
    assert fit.rows.design.shape == (30_000, 1)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_the_diary_matches_rs_psych(shared):
    table = shared("diary.csv")[["Happy", "Relaxed", "Sad", "Angry", "PID"]]
    C = gnc.fit(table, 0.1, subject="PID").correlation_matrix
    assert_allclose(C[0, 1:], [0.551392, -0.422915, -0.316122], atol=1e-6, rtol=0)


@each_study
def test_the_order_of_the_rows_does_not_matter(table, declared):
    one, other = (
        gnc.fit(X, criterion="cv", cv=2, n_resamples=2, n_jobs=1, **declared)
        for X in (table, table.sample(frac=1, random_state=0))
    )
    pd.testing.assert_frame_equal(one.edges, other.edges, atol=1e-6)
    pd.testing.assert_frame_equal(gnc.infer(one), gnc.infer(other))


@each_study
def test_the_study_is_saved(table, declared, tmp_path):
    fit = gnc.learn(table, **declared)
    fit.save(tmp_path / "fit.json")
    assert_same(fit, loaded := gnc.load(tmp_path / "fit.json"))
    assert '"format_version": 6' in (tmp_path / "fit.json").read_text() and str(loaded) == str(fit)
    for option, name in declared.items():
        assert loaded.options[option] == (name,) and loaded.columns.role[name] == option


def test_the_stored_file_of_version_6_opens():
    fit = gnc.load(datasets.ROOT / "tests/data/fit-format-6.json")
    assert fit.certified and fit.between.certified and fit.options["subject"] == ("person",)
    assert len(fit.temporal) == 25 and fit.temporal.source[0] == fit.temporal.target[0]
    assert fit.columns.role.tolist() == ["variable"] * 5 + ["subject", "time"]


def test_values_serve_as_well_as_names():
    expected, X = gnc.learn(DIARY, subject="person", time="beep"), DIARY.filter(like="v")
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(DIARY.beep, "h")
    for table, subject, time in (
        (X, DIARY.person[::-1], dates),
        (X.to_numpy(), DIARY.person.map("p{}".format).tolist(), dates.astype(str).to_numpy()),
        (DIARY.to_numpy(), 5, [6]),
        (DIARY, DIARY.person, DIARY.beep),
    ):
        assert_allclose(gnc.learn(table, subject=subject, time=time).precision, expected.precision)


def test_the_design_effect_of_clusters_is_moultons():
    table = studies.clusters(2000, 11, 0.5)(np.random.default_rng(0))[0]
    Z, units = table.filter(like="v").to_numpy(), table.school.to_numpy()
    effect = sandwich_effect(Study(np.arange(len(Z)), units=units), Z / Z.std(axis=0))
    assert np.mean(effect[np.triu_indices(10, 1)]) == pytest.approx(1 + 10 * 0.5**2, 0.05)


def test_the_standard_error_is_the_jackknifes():
    X, labels = SCHOOLS[["v5", "v6"]], SCHOOLS.school
    z, *others = (np.arctanh(X[labels != g].corr().iloc[0, 1]) for g in range(-1, 25))
    error = np.sqrt(24 / 25 * np.sum((np.array(others) - z) ** 2))
    tests = gnc.infer(gnc.fit(X, 0.1, cluster=labels))
    assert tests.standard_error[0] == pytest.approx(error / np.cosh(z) ** 2)


def test_draws_move_whole_units():
    units = np.random.default_rng(0).permutation(np.repeat(np.arange(12), np.arange(2, 14)))
    study, random = Study(np.arange(len(units)), None, units, units), np.random.default_rng(1)
    tests, drawn = draws.folds(study, 5, 0, in_runs=False), draws.resample(study, random)
    for rows in (
        *tests,
        drawn,
        draws.subsample(study, 40, random),
        draws.dropping(study, random)(0.4),
    ):
        copies = np.bincount(rows, minlength=len(units))
        assert copies.any() and (pd.Series(copies).groupby(units).nunique() == 1).all()
    assert_array_equal(np.sort(np.concatenate(tests)), np.arange(len(units)))
    assert len(np.unique(units[drawn])) < 12 == study.of_rows(drawn).n_subjects


@pytest.mark.slow
@pytest.mark.parametrize("name", [*studies.studies()][1::4])
def test_the_tests_keep_their_size(name):
    plain, declared = np.mean([studies.quiet(studies.sizes, name, s) for s in range(40)], axis=0)
    assert 0.03 < declared < 0.07 < plain


def test_an_undeclared_series_gets_the_tests_of_a_declared_one():
    declared = gnc.infer(gnc.learn(SERIES, time="t"))
    for method in (gnc.fit, gnc.learn):
        with pytest.warns(gnc.DataWarning, match="Dependent rows"):
            fit = method(SERIES.drop(columns="t"))
        pd.testing.assert_frame_equal(gnc.infer(fit), declared)


def test_what_does_not_vary_within_subjects_is_left_out():
    table = pd.concat((DIARY, DIARY[:1].assign(person=99)), ignore_index=True)
    with pytest.warns(gnc.DataWarning, match="'sex' does not vary within any subject"):
        fit = gnc.learn(table.assign(sex=table.person % 2), subject="person", time="beep")
    assert fit.columns.role["sex"] == "left out" and fit.n_samples == len(DIARY)
    assert "1 row with no other row of the same subject" in fit.notes[0]


def test_the_estimator_scores_rows_within_their_subjects():
    model = gnc.GraphicalNonconvex(0.1, subject="person", time="beep").fit(DIARY)
    assert_allclose(model.precision_, gnc.fit(DIARY, 0.1, subject="person", time="beep").precision)
    shifted = DIARY.assign(v5=DIARY.v5 + DIARY.person**2, person=DIARY.person + 100)
    assert model.score(shifted) == pytest.approx(model.score(DIARY))
    assert model.mahalanobis(DIARY).mean() == pytest.approx(5, 0.01)
    weights = np.arange(len(DIARY)) % 3 + 1.0
    X = DIARY.filter(like="v").assign(w=weights).sample(frac=1, random_state=0)
    model = gnc.GraphicalNonconvex(0.1, sample_weight="w").fit(X)
    assert_allclose(model.location_, np.average(X.iloc[:, :5], 0, X.w))
    assert model.score(X) == pytest.approx(model.score(X.loc[X.index.repeat(X.w)].assign(w=1.0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject": "persons"}, "Unknown subject column 'persons'"),
        ({"subject": np.arange(360)}, "only one row"),
        (
            {"subject": "person", "time": DIARY.beep.rename("t") // 2},
            "more than one row of subject",
        ),
        ({"time": "beep"}, "different people or series"),
        ({"subject": "person", "time": ["noon"] * 360}, "order is unknown"),
        ({"cluster": (DIARY.person % 4).rename("site")}, r"4 values.*categorical=\['site'\]"),
        ({"subject": "person", "cluster": "beep"}, "more than one cluster"),
        ({"subject": DIARY.person + 1}, "different values"),
        ({"subject": DIARY.person.rename("id") + 2.0**60}, "too long"),
        ({"cluster": "beep", "criterion": "cv", "cv": 13}, "only 12"),
        ({"n_samples": 100, "subject": "person"}, "needs the rows"),
    ],
)
@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_bad_declarations(options, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.learn(DIARY.cov() if "n_samples" in options else DIARY, **options)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize("method", [gnc.fit, gnc.learn])
@pytest.mark.parametrize("correlation", ["pearson", "normal_scores", "polychoric"])
def test_missing_values_in_short_panels_do_not_weaken_the_correlations(method, correlation):
    random = np.random.default_rng(0)
    Z = studies.chain(24_000, random, 0.7, 4)
    X = Z + 0.5 * random.standard_normal((6000, 4)).repeat(4, axis=0)
    options = {"alpha": 0.1, "subject": np.arange(24_000) // 4, "correlation": correlation}
    whole = gnc.fit(X, **options).correlation_matrix
    X[random.random(X.shape) < 0.2] = np.nan
    assert_allclose(method(X, **options).correlation_matrix, whole, atol=0.015)


def test_subjects_who_vary_in_different_columns_draw_a_warning():
    random, person = np.random.default_rng(0), np.arange(6000) // 60
    X = studies.chain(6000, random, 0.7, 6)
    assert gnc.learn(X * random.lognormal(0, 0.3, (100, 1))[person], subject=person).certified
    with pytest.warns(gnc.DataWarning, match="differ in which columns vary most"):
        gnc.learn(X * random.lognormal(0, 0.3, (100, 6))[person], subject=person)


def test_levels_of_the_index_can_be_declared():
    declared = {"subject": "person", "time": "beep"}
    indexed = gnc.learn(DIARY.set_index(["person", "beep"]), **declared)
    assert_allclose(indexed.precision, gnc.learn(DIARY, **declared).precision)


@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_a_splitter_that_divides_subjects_draws_a_warning():
    options = {"subject": "person", "time": "beep", "criterion": "cv"}
    assert gnc.fit(DIARY, cv=GroupKFold(2), **options).certified
    with pytest.warns(gnc.DataWarning, match="both sides of a split"):
        gnc.fit(DIARY, cv=KFold(2, shuffle=True, random_state=0), **options)
