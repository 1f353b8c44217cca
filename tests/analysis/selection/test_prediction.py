import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import LedoitWolf

import gnc_cvx as gnc
from gnc_cvx.analysis.selection import prediction


def predictor(X, **options):
    return gnc.learn(X, goal="prediction", **options)


def divergence(precision, covariance):
    product = precision @ covariance
    return (product.trace() - len(product) - np.linalg.slogdet(product)[1]) / 2


@pytest.fixture(scope="module")
def weak():
    """Rows with many weak edges, and their covariance."""
    random = np.random.default_rng(0)
    edges = np.triu(random.choice([-0.08, 0, 0.08], (15, 15)), 1)
    model = gnc.simulate.Model(np.eye(15) + edges + edges.T)
    return model.sample(400, random_state=0), np.linalg.inv(model.precision)


@pytest.fixture(scope="module")
def with_factor():
    X = gnc.simulate.graph("empty", 20).sample(100, random_state=0)
    return predictor(X + np.random.default_rng(1).normal(size=(100, 1)))


def test_it_beats_the_graph_where_edges_are_many_and_weak(weak):
    X, covariance = weak
    fit, graph = predictor(X), gnc.learn(X)
    assert divergence(fit.precision, covariance) < 0.9 * divergence(graph.precision, covariance)
    assert fit.certified
    assert "not a graph to interpret" in fit.notes[0]
    assert "held-out rows were likeliest" in str(fit)


def test_a_few_strong_edges_are_hardly_shrunk():
    model = gnc.simulate.graph("band", 15)
    X, covariance = model.sample(200, random_state=0), np.linalg.inv(model.precision)
    fit = predictor(X)
    assert fit.options["penalty_factor"][0, 1] <= 0.3
    theirs = LedoitWolf().fit(X).precision_
    assert divergence(fit.precision, covariance) < divergence(theirs, covariance) / 2


def test_the_answer_is_the_stage_that_its_options_state(with_factor, tmp_path):
    fit = with_factor
    assert fit.factors.shape[1] >= 1
    weights, m = fit.alpha * fit.options["penalty_factor"], fit.options["hidden_weight"]
    stage = gnc.solve_stage(fit.correlation_matrix, weights, hidden_weight=m)
    assert_allclose(fit.inverse_correlation, stage.solution, atol=1e-5)
    fit.save(tmp_path / "fit.json")
    loaded = gnc.load(tmp_path / "fit.json")
    assert loaded.notes == fit.notes and np.array_equal(loaded.precision, fit.precision)


def test_skewed_columns_keep_their_scale(frame):
    X = np.exp(frame / frame.std() / 3) * 10
    assert_allclose(predictor(X, hidden=0).covariance.diagonal(), X.var(ddof=0), rtol=1e-4)


def test_no_fold_learns_from_its_held_out_rows(frame, monkeypatch):
    rows, learn_edges = [], prediction._learn_edges

    def spy(moments, *rest):
        rows.append(moments.n_samples)
        return learn_edges(moments, *rest)

    monkeypatch.setattr(prediction, "_learn_edges", spy)
    predictor(frame, cv=3)
    assert rows == [120, 80, 80, 80]


def test_a_forbidden_edge_stays_out(frame):
    factor = np.ones((5, 5))
    factor[0, 1] = factor[1, 0] = np.inf
    assert predictor(frame, penalty_factor=factor).sparse_precision[0, 1] == 0


def test_the_estimator_and_the_command_agree_with_learn(frame, file, command):
    expected = predictor(frame)
    estimator = gnc.GraphicalNonconvex(goal="prediction").fit(frame)
    assert_allclose(estimator.precision_, expected.precision)
    code, out, _ = command("learn", "data.csv", "--goal", "prediction", "--out", "out")
    assert code == 0 and "--goal graph gives the graph" in out
    pd.testing.assert_frame_equal(gnc.load("out/fit.json").edges, expected.edges)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda X: predictor(X, alpha=0.1), "Leave out alpha"),
        (lambda X: predictor(X, refit=True), "takes no refit"),
        (lambda X: predictor(X, hidden_weight=0.1), "takes no hidden_weight"),
        (lambda X: predictor(X.cov(), n_samples=120), "no rows to hold out"),
        (lambda X: gnc.compare(X, X, goal="prediction"), "tests graphs"),
        (lambda X: gnc.fit_path(X, goal="prediction"), "Use learn"),
        (lambda X: gnc.learn(X, goal="predict"), "prediction"),
    ],
)
def test_what_does_not_go_with_it_is_refused(frame, call, words):
    with pytest.raises(gnc.InputError, match=words):
        call(frame)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_a_repeated_column_is_predicted_by_its_twin(frame):
    fit = predictor(frame.assign(twin=frame.a), hidden=0)
    assert fit.certified and fit.covariance[0, 5] > 0.99 * fit.covariance[0, 0]
