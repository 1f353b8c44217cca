"""Answers from R's glasso and ggm, from QUIC, and from scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_breast_cancer

import gnc_cvx as gnc
from tests.problems import SOLVERS, correlation
from validation import datasets
from validation.solvers.reference import reproduce


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.filterwarnings("ignore:.*(Dependent columns|wild values):gnc_cvx.DataWarning")
def test_reference_answers(shared, solver):
    entries = datasets.reference_answers()
    if solver != "fast":  # `python -m validation reference` runs the oracle on the larger ones
        entries = [entry for entry in entries if entry["data"] in ("marks.csv", "sachs.csv")]
    assert max(reproduce(entry, solver) for entry in entries) < 1e-5


@pytest.mark.parametrize(
    ("weight", "objective"), [(0.9, 1136.1222), (0.7, 1053.0555), (0.5, 923.1042)]
)
def test_er692(shared, weight, objective):
    stage = gnc.solve_stage(shared("er692_correlation.csv.gz"), np.full((692, 692), weight))
    assert stage.status == "optimal"
    assert_allclose(stage.certificate.objective, objective, rtol=0, atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_butterfly_of_marks(shared, solver):
    factor = np.zeros((5, 5))
    factor[:2, 3:] = factor[3:, :2] = np.inf
    fit = gnc.fit(shared("marks.csv"), 0.3, penalty_factor=factor, solver=solver, tol=1e-9)
    deviance = -88 * np.linalg.slogdet(fit.correlation_matrix @ fit.inverse_correlation)[1]
    assert_allclose(deviance, 0.895712, atol=1e-6)
    found = fit.partial_correlation[[0, 0, 1, 2, 2, 3], [1, 2, 2, 3, 4, 4]]
    assert_allclose(found, [0.33160, 0.23521, 0.32658, 0.45138, 0.36387, 0.25629], atol=1e-5)


def test_breast_cancer():
    fit = gnc.fit(load_breast_cancer().data, 0.1, tol=1e-9)
    assert fit.n_edges == 112
    assert_allclose(fit.stages[-1].certificate.objective, -30.598600, rtol=0, atol=1e-6)


def test_one_stage_is_scikit_learns_graphical_lasso():
    C = correlation(15, 80)
    expected = graphical_lasso(C, 0.15, tol=1e-10, enet_tol=1e-12)[1]
    assert_allclose(gnc.solve_stage(C, 0.15, tol=1e-9).solution, expected, atol=1e-6)
