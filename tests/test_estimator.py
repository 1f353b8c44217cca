import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.covariance import GraphicalLasso
from sklearn.datasets import load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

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
