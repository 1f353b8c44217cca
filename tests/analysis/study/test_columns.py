"""The types of columns, and the declarations that are proposed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from validation import datasets
from validation.statistics import studies

RANDOM = np.random.default_rng(0)
CLEAN = studies.frame(datasets.chain(6, 600))
quiet = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")


def grouped(count, seed=0):
    random = np.random.default_rng(seed)
    group = random.integers(count, size=600)
    return (CLEAN + random.standard_normal((count, 6))[group]).assign(g=group)


def test_columns_say_what_was_assumed():
    table = grouped(4).assign(
        v0=CLEAN.v0 > 0, v1=np.digitize(CLEAN.v1, [-1, 0, 1]), age=RANDOM.random(600)
    )
    fit = gnc.learn(table, covariates="age", categorical="g", ordinal="v1", hidden=0)
    assert fit.columns.loc[["v0", "v1", "v2", "g", "age"]].to_numpy().tolist() == [
        ["variable", "ordinal", False],
        ["variable", "ordinal", True],
        ["variable", "continuous", False],
        ["covariate", "categorical", True],
        ["covariate", "continuous", False],
    ]
    assert list(fit.columns.index) == list(table) and fit.options["ordinal"] == ("v1",)
    assert set(gnc.fit(CLEAN, 0.1).columns.itertuples(index=False)) == {
        ("variable", "continuous", False)
    }


def test_declarations_overrule_the_guess_of_items():
    items = pd.DataFrame(np.digitize(CLEAN, [-1, 0, 1]), columns=CLEAN.columns)
    assert gnc.learn(items).options["correlation"] == "polychoric"
    assert_allclose(gnc.learn(items, continuous=list(items)).correlation_matrix, items.corr())
    polychoric = gnc.fit(items[:60], 0.1, correlation="polychoric").correlation_matrix
    assert gnc.learn(items[:60], hidden=0).options["correlation"] == "pearson"
    for method in (gnc.learn, gnc.fit):
        assert_allclose(method(items[:60], ordinal=list(items)).correlation_matrix, polychoric)
    fine = (CLEAN * 4).round()
    assert gnc.learn(fine, ordinal="v0").columns.type.tolist() == ["ordinal"] + ["continuous"] * 5


def test_items_beside_skewed_measurements_get_their_normal_scores():
    Z = datasets.chain(8, 3000)
    fits = [
        gnc.learn(np.where(np.arange(8) % 2, np.exp(power * Z), np.digitize(Z, [-1, 0, 1])))
        for power in (1, 2)
    ]
    assert_allclose(fits[0].correlation_matrix, fits[1].correlation_matrix, atol=1e-6)
    assert_allclose(fits[0].correlation_matrix, np.corrcoef(Z.T), atol=0.03)
    assert (gnc.infer(fits[0]).q_value < 0.001).sum() == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ordinal": "v0"}, "over 50 levels"),
        ({"ordinal": "v0", "continuous": ["v0"]}, "both ordinal and continuous"),
        ({"categorical": "site"}, "Unknown categorical column 'site'"),
        ({"categorical": list(CLEAN)}, "no variable is left"),
    ],
)
def test_bad_types(options, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.learn(CLEAN, **options)


@pytest.mark.parametrize(
    ("count", "advice", "options"),
    [
        (4, r"covariates=\['g'\] with categorical=\['g'\]", {"categorical": "g"}),
        (25, "subject='g'", {"subject": "g"}),
        (200, "subject='g'", {"subject": "g"}),
    ],
)
def test_an_identifier_is_proposed_and_following_that_helps(count, advice, options):
    table = grouped(count)
    for method in (gnc.fit, gnc.learn):
        with pytest.warns(gnc.DataWarning, match=advice):
            assert "g" in method(table).names
    assert gnc.learn(table, **options).n_edges == 5
    assert not any("share" in note for note in gnc.fit(table, 0.2, continuous="g").notes)


def test_an_identifier_in_the_index_or_in_text_is_named():
    table = grouped(30)
    table = table.assign(g=table.g.map("p{}".format))
    with pytest.warns(gnc.DataWarning, match="subject='g'"):
        gnc.learn(table.set_index("g"))
    with pytest.raises(gnc.InputError, match="subject='g'"):
        gnc.learn(table)


def test_the_time_is_proposed_with_the_subject_and_after_it():
    table = studies.diary(30, 12, 0)(np.random.default_rng(0))[0].sample(frac=0.9, random_state=0)
    table = table.assign(day=table.beep // 4, beep=table.beep % 4)
    with pytest.warns(gnc.DataWarning, match=r"subject='person' with time=\['beep', 'day'\]"):
        gnc.learn(table)
    with pytest.warns(gnc.DataWarning, match=r"never repeats within a subject.*time="):
        gnc.learn(table, subject="person")


@pytest.mark.parametrize(
    ("name", "values", "evidence"),
    [
        ("row", RANDOM.choice(2000, 600, replace=False), "number the rows"),
        ("plot", RANDOM.permutation(600) // 20, "as many rows for each value"),
        ("patient_id", RANDOM.integers(10**9, size=600), "named like an identifier"),
    ],
)
def test_a_label_with_no_effect_is_still_named(name, values, evidence):
    with pytest.warns(gnc.DataWarning, match=f"'{name}' was fitted as a variable.*{evidence}"):
        gnc.learn(CLEAN.assign(**{name: values}))


@pytest.mark.parametrize(
    "X",
    [(10 * CLEAN).round(), CLEAN.rank(), RANDOM.poisson(np.exp(2 * CLEAN)), (1e6 * CLEAN).round()],
    ids=["ratings", "ranks", "counts", "amounts"],
)
def test_measurements_in_whole_numbers_draw_no_proposal(X):
    assert gnc.learn(X, hidden=0).n_edges >= 5


@quiet
def test_numbered_subjects_as_a_covariate_are_no_straight_line():
    table = grouped(150)
    kept = gnc.fit(table, 0.1, covariates="g")
    assert "straight line" in kept.notes[0]
    assert_allclose(kept.precision, gnc.fit(table, 0.1, covariates="g", continuous="g").precision)
    as_text = gnc.learn(table.assign(g=table.g.map("p{}".format)), covariates="g")
    assert_allclose(gnc.learn(table, covariates="g").precision, as_text.precision, atol=1e-6)


@pytest.mark.parametrize("total", [CLEAN.sum(axis=1), CLEAN.iloc[:, :3].mean(axis=1).round(2)])
def test_a_total_is_named_as_a_covariate(total):
    with pytest.warns(gnc.DataWarning, match="'total' is a total or mean of the variables"):
        fit = gnc.learn(CLEAN.assign(total=total), covariates="total")
    assert fit.n_edges == 5 and fit.columns.role["total"] == "left out"
    with pytest.warns(gnc.DataWarning, match="Leave it out of the covariates"):
        assert gnc.fit(CLEAN.assign(total=total), 0.5, covariates="total").options["covariates"]


def test_only_many_missing_values_are_warned_of():
    assert "6 missing values" in gnc.learn(CLEAN.mask(np.eye(600, 6) > 0)).notes[0]
    with pytest.warns(gnc.DataWarning, match="60 missing values"):
        gnc.learn(CLEAN.assign(v0=CLEAN.v0[60:]))


def test_a_scales_common_factor_is_only_a_note():
    random = np.random.default_rng(1)
    Z = datasets.chain(20, 1500) + random.standard_normal((1500, 1)) * random.uniform(0.5, 1.5, 20)
    fit = gnc.learn(np.digitize(Z, [-1.5, -0.5, 0.5, 1.5]))
    assert any("share a common factor" in note for note in fit.notes)
    with pytest.warns(gnc.DataWarning, match="hidden factor fits much better"):
        gnc.learn(Z)


def test_two_words_can_be_declared_ordinal():
    words = CLEAN.assign(v0=np.where(CLEAN.v0 > 0, "yes", "no"))
    expected = gnc.learn(CLEAN.assign(v0=CLEAN.v0 > 0), ordinal="v0")
    assert_allclose(gnc.learn(words, ordinal="v0").precision, expected.precision)
