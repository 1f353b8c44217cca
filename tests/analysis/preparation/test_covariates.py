"""Known causes: every result is that of the variables given them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import gnc_cvx as gnc
from gnc_cvx.core.linalg import matrices
from tests.analysis.result.test_saved import assert_same
from tests.problems import sample
from validation.datasets import as_items

N, NAMES = 400, list("abcdef")
RANDOM = np.random.default_rng(5)
CLEAN = pd.DataFrame(sample(6, N), columns=NAMES)
Z = pd.DataFrame({"age": RANDOM.normal(50, 10, N), "batch": RANDOM.choice(list("xyz"), N)})
DESIGN = np.c_[np.ones(N), Z.age, pd.get_dummies(Z.batch, drop_first=True)].astype(float)
X = CLEAN + DESIGN @ (RANDOM.normal(0, 0.8, (4, 6)) * np.c_[[1, 0.1, 1, 1]])
BOTH = X.join(Z)

quiet = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")


def residuals(table, design=DESIGN):
    return table - design @ np.linalg.lstsq(design, table)[0]


def test_it_is_the_fit_of_the_residuals_however_they_are_given():
    expected, labels = gnc.fit(residuals(X), 0.1), [f"s{k}" for k in range(N)]
    for table, covariates in [
        (BOTH, ["age", "batch"]),
        (X, Z),
        (
            X,
            Z.astype({"batch": "category"}).assign(
                age=pd.Timestamp("1990") + pd.to_timedelta(Z.age, "D")
            ),
        ),
        (X.set_axis(labels), Z.set_axis(labels).iloc[::-1]),
        (X, Z.set_axis(Z.index.astype("uint32")).iloc[::-1]),
        (X.to_numpy(), DESIGN[:, 1:]),
        (np.c_[DESIGN[:, 1:], X], [0, 1, 2]),
    ]:
        fit = gnc.fit(table, 0.1, covariates=covariates)
        assert_allclose(fit.precision, expected.precision, atol=1e-6)
    assert fit.names == ("x3", "x4", "x5", "x6", "x7", "x8") and fit.n_samples == N


def test_a_matrix_gives_the_same_as_its_rows(tmp_path):
    table = X.join(pd.DataFrame(DESIGN[:, 1:], columns=list("uvw")))
    rows = gnc.learn(table, covariates=list("uvw"))
    matrix = gnc.learn(table.cov(ddof=0), n_samples=N, covariates=list("uvw"))
    assert_allclose(matrix.precision, rows.precision, atol=1e-6)
    rows.save(tmp_path / "fit.json")
    assert_same(rows, loaded := gnc.load(tmp_path / "fit.json"))
    for fit in (matrix, loaded):
        assert_allclose(gnc.infer(fit).p_value, gnc.infer(rows).p_value, rtol=1e-5)
        assert fit.options["covariates"] == ("u", "v", "w")


def test_the_degrees_of_freedom_are_counted():
    noise = np.random.default_rng(0).standard_normal((120, 100))
    fit = gnc.learn(noise[:, :30], covariates=noise[:, 30:])
    assert fit.n_edges <= 1 and 0.02 < (gnc.infer(fit).p_value < 0.05).mean() < 0.08
    left = residuals(noise[:, :30], np.c_[np.ones(120), noise[:, 30:]])
    assert gnc.learn(left, hidden=0).n_edges > 10


@pytest.mark.parametrize("correlation", ["kendall", "spearman", "normal_scores"])
def test_rank_correlations_still_depend_on_the_ranks_alone(correlation):
    one, other = (gnc.learn(Y, covariates=Z, correlation=correlation) for Y in (X, np.exp(X)))
    assert_allclose(one.precision, other.precision)
    assert_allclose(one.correlation_matrix, CLEAN.corr(), atol=0.06)
    assert (gnc.infer(one).q_value < 0.01).sum() == 5


def test_polychoric_correlations_are_those_of_the_normal_variables_given_the_covariates():
    random, clean = np.random.default_rng(0), sample(6, 6000)
    known = pd.DataFrame({"age": random.standard_normal(6000), "sex": random.random(6000) < 0.5})
    latent = clean + np.outer(known.age, random.uniform(0.4, 0.8, 6)) + np.c_[known.sex] * 0.6
    items = as_items((latent - latent.mean(0)) / latent.std(0), [4, 4, 2, 5, 0, 4], random)
    fit = gnc.learn(items, covariates=known)
    assert fit.options["correlation"] == "polychoric" and fit.n_edges == 5
    assert_allclose(fit.correlation_matrix, np.corrcoef(clean.T), atol=0.05)


@quiet
def test_missing_values():
    gaps = X.mask(np.random.default_rng(0).random(X.shape) < 0.15)
    for fit in (gnc.learn(gaps, covariates=Z), gnc.fit(gaps, 0.2, covariates=Z)):
        assert_allclose(fit.correlation_matrix, CLEAN.corr(), atol=0.08)
        assert (gnc.infer(fit).q_value < 0.01).sum() == 5


def test_the_route_for_many_variables(monkeypatch):
    expected = gnc.fit(X, 0.2, covariates=Z)
    monkeypatch.setattr(matrices, "LARGE", 3)
    fit = gnc.fit(X, 0.2, covariates=Z)
    assert type(fit.moments.C).__name__ == "Streamed"
    assert_allclose(fit.precision, expected.precision, atol=1e-6)


def test_each_fold_is_adjusted_by_its_own_training_rows():
    train, test = np.arange(30), np.arange(30, N)
    path = gnc.fit_path(X, [0.1], covariates=Z, criterion="cv", cv=[(train, test)])
    left = X - DESIGN @ np.linalg.lstsq(DESIGN[train], X.iloc[train])[0]
    psi = gnc.fit(left.iloc[train], 0.1 * np.sqrt(N / 30)).inverse_correlation
    held_out = (left.iloc[test] / left.iloc[train].std(ddof=0)).to_numpy()
    loss = np.mean(np.sum(held_out @ psi * held_out, axis=1)) - np.linalg.slogdet(psi)[1]
    assert path.scores[0] == pytest.approx(loss, rel=1e-5)


def test_each_resample_is_adjusted_anew():
    """So it makes no difference whether the table has been adjusted already."""
    own, ready = (gnc.fit(Y, 0.2, covariates=Z, n_resamples=4).edges for Y in (X, residuals(X)))
    once = gnc.fit(residuals(X), 0.2, n_resamples=4).edges
    assert_allclose(own.lower, ready.lower, atol=1e-6)
    assert np.abs(own.lower - once.lower).max() > 1e-4


def test_what_the_covariates_explain_is_no_trap():
    day, site = np.arange(N), np.arange(N) < 8
    table = CLEAN + np.outer(day / 30, [1, 2, 1, -1, 2, 1]) + 60 * site[:, None]
    fit = gnc.learn(table, covariates=np.c_[day, site])
    assert fit.n_samples == N and fit.n_edges == 5 and len(fit.notes) == 2


@quiet
def test_groups_differ_only_by_what_the_covariates_leave():
    plain = pd.DataFrame(sample(6, N, 1), columns=NAMES).join(Z)
    assert gnc.compare(X, plain[NAMES], n_permutations=19).p_value == 0.05
    named = gnc.compare(BOTH, plain, n_permutations=19, covariates=["age", "batch"])
    paired = gnc.compare(X, plain[NAMES], n_permutations=19, covariates=(Z, Z))
    assert named.p_value == paired.p_value > 0.1 and named.edges.q_value.min() > 0.05


def test_the_estimator_scores_rows_given_their_covariates():
    model = gnc.GraphicalNonconvex(0.1, covariates=["age", "batch"]).fit(BOTH)
    plain = gnc.GraphicalNonconvex(0.1).fit(residuals(X))
    model = pickle.loads(pickle.dumps(model))
    assert model.score(BOTH.iloc[:9]) == pytest.approx(plain.score(residuals(X).iloc[:9]))
    with pytest.raises(gnc.InputError, match="cannot be found"):
        gnc.GraphicalNonconvex(0.1, covariates=DESIGN[:, 1:]).fit(X).score(X)
    by_label = cross_val_score(gnc.GraphicalNonconvex(0.1, covariates=Z), X, error_score="raise")
    assert_allclose(by_label, cross_val_score(model, BOTH, error_score="raise"))


def test_unmatched_rows_are_named_and_left_out():
    labels = [f"s{k}" for k in range(N)]
    with pytest.warns(
        gnc.DataWarning, match="no value for 2 rows: 's0', 's1'. Those rows were left"
    ):
        fit = gnc.fit(X.set_axis(labels), 0.1, covariates=Z.set_axis(labels).iloc[2:])
    assert_allclose(fit.precision, gnc.fit(X[2:], 0.1, covariates=Z[2:]).precision)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (7.0, "'z' is constant"),
        ("k", "'z' is constant"),
        (Z.age * 12, "adds nothing to 'age'"),
        (Z.batch == "x", "adds nothing"),
    ],
)
def test_a_needless_covariate_is_left_out(extra, words):
    with pytest.warns(gnc.DataWarning, match=words):
        fit = gnc.fit(X, 0.1, covariates=Z.assign(z=extra))
    assert fit.options["covariates"] == ("age", "batch")


@pytest.mark.parametrize(
    ("table", "covariates", "words"),
    [
        (X, Z.assign(who=Z.index.astype(str)), "'who' has 400 different values"),
        (X.assign(months=(12 * Z.age).round()), Z, "explain all of column 'months'"),
        (X, Z.assign(age=np.inf), "infinite"),
        (X, Z.assign(age=np.nan), "'age' has no values"),
        (X, Z[:300], "300 rows, and X has 400"),
        (X.set_axis(X.index + 1000), Z.iloc[::-1], "do not fit X's"),
        (X, Z.set_axis(Z.index + 1), "do not fit X's"),
        (X, [0, 1, 2] * 100, "more than once"),
        (X, Z.age.round().astype(object).mask(Z.index == 3, "unknown"), "but for 'unknown'"),
        (X, pd.Series([[1, 2]] * N), "several values"),
        (X, Z.set_axis(Z.index // 2), "several rows labelled"),
        (X, ["height"], "Unknown covariate 'height'"),
        (X, [1.5], "names no column"),
        (X, NAMES, "no variable is left"),
        (X, X[["a"]], "both a variable and a covariate"),
        (X[:6], np.eye(6)[:, :4], "too few of the 6 rows"),
    ],
)
def test_bad_covariates(table, covariates, words):
    with pytest.raises(gnc.InputError, match=words):
        gnc.fit(table, 0.1, covariates=covariates)


def test_codes_and_wild_values_in_a_covariate_are_named():
    coded = Z.assign(age=Z.age.round().mask(Z.index < 2, 999))
    with pytest.warns(gnc.DataWarning, match="999 is likely a code"):
        assert gnc.fit(X, 0.2, covariates=coded).n_samples == N
    with pytest.warns(gnc.DataWarning):
        assert gnc.learn(X, covariates=coded).n_samples == N - 2
    with pytest.warns(gnc.DataWarning, match="5123 in 'age', row 0.*in the covariates"):
        gnc.fit(X, 0.2, covariates=Z.assign(age=Z.age.mask(Z.index < 1, 5123)))


@quiet
def test_many_numbered_batches_are_categories():
    batch = np.random.default_rng(0).integers(20, size=N)
    table = CLEAN + np.random.default_rng(1).standard_normal((20, 6))[batch]
    for covariates in (batch, pd.Categorical(batch)):
        assert "(20 categories)" in " ".join(gnc.fit(table, 0.2, covariates=covariates).notes)


REGION = np.arange(N) * 7 % 4 + 1
REGIONAL = CLEAN + np.outer(np.isin(REGION, [1, 4]), [2, 0, 0, 0, 0, 2])


@quiet
def test_unordered_codes_are_named_and_as_a_covariate_they_are_categories():
    table = REGIONAL.assign(region=REGION).sample(frac=1, random_state=0)
    assert "'region' seem to be codes" in gnc.learn(table).notes[0]
    assert "covariates=['region']" in gnc.fit(table, 0.2).notes[0]
    fit = gnc.learn(table, covariates="region")
    assert fit.n_edges == 5 and "(4 categories)" in fit.notes[1]
    marked = CLEAN.assign(region=pd.Categorical(RANDOM.permutation(REGION)))
    assert "unordered Categorical" in gnc.fit(marked, 0.2).notes[0]


def test_ordered_codes_enter_as_they_are_and_only_a_bend_draws_a_warning():
    dose = np.random.default_rng(0).integers(4, size=N)
    straight, bent = (
        (CLEAN + np.outer(effect, [1, 0, 0, -1, 0, 1])).assign(dose=dose)
        for effect in (dose, dose**3 / 9)
    )
    assert not gnc.fit(straight, 0.2).notes and not gnc.fit(bent, 0.2).notes
    assert "cost 1 degree" in gnc.fit(straight, 0.2, covariates="dose").notes[0]
    with pytest.warns(gnc.DataWarning, match=r"straight line.*categorical=\['dose'\]"):
        assert "cost 1 degree" in gnc.fit(bent, 0.2, covariates="dose").notes[1]


@quiet
def test_a_real_questionnaire_has_no_unordered_codes(shared):
    assert not any("codes" in note for note in gnc.fit(shared("bfi.csv"), 0.3).notes)
