import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnc_cvx import scores, simulate


@pytest.mark.parametrize(
    ("kind", "edges", "degree"),
    [("band", 29, 2), ("star", 29, 29), ("hub", 27, 9), ("empty", 0, 0)],
)
def test_fixed_graphs(kind, edges, degree):
    A = simulate.graph(kind, 30).adjacency
    assert (A.sum() // 2, A.sum(axis=0).max()) == (edges, degree)


def test_random_graphs():
    def adjacency(kind):
        return simulate.graph(kind, 200, random_state=0).adjacency

    assert 0.02 < adjacency("random").mean() < 0.03
    assert adjacency("cluster")[:10, :10].any() and not adjacency("cluster")[:10, 10:].any()
    assert (
        adjacency("scale_free").sum() == 2 * 199 and adjacency("scale_free").sum(axis=0).max() > 10
    )


def test_the_papers_recipe_and_its_samples():
    model = simulate.graph("band", 3)
    assert_allclose(model.covariance.diagonal(), 1)
    root = np.sqrt(model.precision.diagonal())
    assert_allclose(model.precision[0, 1] / root[0] / root[1], 0.4 / (0.1 + 0.4 * np.sqrt(2)))
    X = model.sample(50_000, random_state=0)
    assert_allclose(np.cov(X.T), model.covariance, atol=0.03)
    assert_allclose(model.sample(50_000, random_state=0, transform="exp"), np.exp(X))
    assert_allclose(
        (abs(model.sample(50_000, random_state=0, contamination=0.1)) == 5).mean(), 0.1, atol=0.01
    )


def test_scores():
    truth, estimate = np.eye(4), np.eye(4)
    truth[[0, 1, 1, 2], [1, 0, 2, 1]] = estimate[[0, 1, 0, 3], [1, 0, 3, 0]] = 0.5
    assert scores.score(estimate, truth) == scores.Scores(1, 1, 1, 0.5, 0.25, 0.5, 1.0, 0.5, 0.5)
