import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.covariance import GraphicalLasso
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import gnc_cvx as gnc
from gnc_cvx import GraphicalNonconvex


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@parametrize_with_checks([GraphicalNonconvex(), GraphicalNonconvex(alpha=0.3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_attributes_score_and_mahalanobis(frame):
    model = GraphicalNonconvex().fit(frame)
    assert tuple(model.feature_names_in_) == model.result_.names == tuple("abcde")
    assert model.alpha_ == model.result_.alpha > 0
    assert_allclose(model.location_, frame.mean())
    density = multivariate_normal(model.location_, model.covariance_)
    assert_allclose(model.score(frame), density.logpdf(frame).mean())
    assert_allclose(model.mahalanobis(frame).mean(), 5, rtol=1e-4)


def test_one_stage_on_standardised_data_is_graphical_lasso(frame):
    Z = StandardScaler().fit_transform(frame)
    theirs = GraphicalLasso(0.2, tol=1e-9, enet_tol=1e-12).fit(Z).precision_
    assert_allclose(GraphicalNonconvex(0.2, n_stages=1).fit(Z).precision_, theirs, atol=1e-5)
    given = GraphicalNonconvex(0.2, n_stages=1, covariance="precomputed").fit(frame.corr())
    assert_allclose(given.precision_, theirs, atol=1e-5)


def test_ranks_are_put_on_the_datas_scale(frame):
    model = GraphicalNonconvex(0.2, correlation="kendall").fit(frame)
    assert_allclose(np.diag(model.covariance_), frame.var(ddof=0), rtol=1e-5)


def test_in_a_pipeline_a_search_and_a_discriminant(frame):
    pipeline = make_pipeline(StandardScaler(), GraphicalNonconvex())
    search = GridSearchCV(pipeline, {"graphicalnonconvex__alpha": [0.99, 0.15]}).fit(frame)
    assert search.best_params_ == {"graphicalnonconvex__alpha": 0.15}
    lda = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=GraphicalNonconvex(0.2))
    assert cross_val_score(lda, *load_wine(return_X_y=True)).mean() > 0.9


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_each_row_is_scored_on_the_variables_that_it_has(frame):
    absent = np.random.default_rng(0).random(frame.shape) < 0.15
    X, masked = frame.mask(absent).to_numpy(), np.ma.array(frame.mask(absent, -9999), mask=absent)
    model = GraphicalNonconvex(0.2).fit(masked)
    assert_allclose(model.precision_, GraphicalNonconvex(0.2).fit(X).precision_)
    densities, distances = [], []
    for row, has in zip(X - model.location_, ~absent, strict=True):
        S = model.covariance_[np.ix_(has, has)]
        densities.append(multivariate_normal(cov=S).logpdf(row[has]))
        distances.append(row[has] @ np.linalg.solve(S, row[has]))
    for given in (X, masked):
        assert_allclose(model.score(given), np.mean(densities))
        assert_allclose(model.mahalanobis(given), distances)
    search = GridSearchCV(GraphicalNonconvex(), {"alpha": [0.99, 0.15]}, cv=3).fit(X)
    assert search.best_params_ == {"alpha": 0.15}


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_groups_and_listed_splits(frame):
    def scores(X, cv, groups=None):
        model = GraphicalNonconvex(criterion="cv", cv=cv, missing="drop").fit(X, groups=groups)
        return model.result_.selection.scores

    groups = np.arange(120) // 10
    splits = list(GroupKFold(3).split(frame, groups=groups))
    listed = scores(frame, splits)
    assert listed == scores(frame, GroupKFold(3), groups) == scores(frame, 3, groups)
    assert listed != scores(frame, 3) and scores(frame, None) == scores(frame, 5)
    # The splits number the caller's rows, also when some are dropped.
    longer = np.vstack([np.full((2, 5), np.nan), frame])
    assert_allclose(scores(longer, [(train + 2, test + 2) for train, test in splits]), listed)
    for cv in ([], [(1, 2)], [([0, 1], [500])], "five"):
        with pytest.raises(ValueError, match="cv"):
            scores(frame, cv)


def test_what_goes_unused_draws_a_warning(frame):
    with pytest.warns(UserWarning, match="cv was not used"):
        GraphicalNonconvex(cv=3).fit(frame)
    with pytest.warns(UserWarning, match="groups was not used"):
        GraphicalNonconvex(0.2).fit(frame, groups=np.arange(120) % 4)


def test_a_subclass_with_its_own_parameters(frame):
    class Lasso(GraphicalNonconvex):
        def __init__(self, alpha=0.2, label="mine"):
            super().__init__(alpha, n_stages=1)
            self.label = label

    best = GridSearchCV(Lasso(), {"alpha": [0.99, 0.15]}, cv=2).fit(frame).best_estimator_
    assert (best.alpha_, len(best.result_.stages)) == (0.15, 1)


def test_a_subclass_that_sets_only_some_parameters_gets_the_defaults(frame):
    class Short(GraphicalNonconvex):
        def __init__(self, alpha=0.2):
            self.alpha = alpha

    assert_allclose(Short().fit(frame).precision_, GraphicalNonconvex(0.2).fit(frame).precision_)


def test_answers_in_words(frame):
    words = frame.apply(pd.qcut, q=3, labels=["low", "some", "high"])
    model = GraphicalNonconvex(0.2, correlation="polychoric").fit(words)
    assert_allclose(model.precision_, gnc.fit(words, 0.2, correlation="polychoric").precision)
    assert np.isfinite(model.score(words))


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize("levels", [["low", "mid", "high"], [1, 5, 9], [9, 1, 5]])
@pytest.mark.parametrize("correlation", ["pearson", "polychoric"])
def test_rows_are_scored_by_the_categories_of_the_fit(frame, levels, correlation):
    X = frame.assign(a=pd.qcut(frame.a, 3, labels=levels))
    model = GraphicalNonconvex(0.2, correlation=correlation).fit(X)
    assert_allclose(model._centre(X)[0].mean(axis=0), 0, atol=1e-9)
    kept = (X.a != levels[0]).to_numpy()
    a = X.a[kept]
    for same in (
        a.cat.remove_unused_categories(),
        a.cat.reorder_categories(levels[::-1]),
        a.cat.as_unordered(),
        a.astype(object),
    ):
        assert_allclose(model.mahalanobis(X[kept].assign(a=same)), model.mahalanobis(X)[kept])
    if model.categories_:
        with pytest.raises(gnc.InputError, match="'other', but its levels in the fit"):
            model.score(X.assign(a="other"))


def test_groups_go_to_the_splitter_with_metadata_routing(frame):
    def scores():
        search = GridSearchCV(GraphicalNonconvex(), {"alpha": [0.1, 0.3]}, cv=GroupKFold(2))
        return search.fit(frame, groups=np.arange(120) % 6).cv_results_["mean_test_score"]

    plain = scores()
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(scores(), plain)
        GraphicalNonconvex().set_fit_request(groups=True)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_an_empty_list_of_ordinal_columns_is_the_same_as_none(frame):
    X = frame.assign(a=pd.qcut(frame.a, 4, labels=[10, 5, 2, 1]))
    scores = [GraphicalNonconvex(0.2, ordinal=each).fit(X).score(X) for each in ([], None)]
    assert scores[0] == pytest.approx(scores[1])
