import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import gnc_cvx as gnc
from gnc_cvx.analysis.selection.stability import cs_coefficient


def test_the_measures_have_their_closed_forms():
    psi = np.array([[1, -0.4, 0, 0], [-0.4, 1, 0.3, 0], [0, 0.3, 1, 0], [0, 0, 0, 1]])
    S = np.linalg.inv(psi)
    nodes = gnc.fit_covariance(S, 0.05, refit=True, tol=1e-10).nodes
    assert list(nodes)[:4] == ["strength", "expected_influence", "predictability", "community"]
    assert np.allclose(nodes.strength, [0.4, 0.7, 0.3, 0])
    assert np.allclose(nodes.expected_influence, [0.4, 0.1, -0.3, 0])
    assert np.allclose(nodes.predictability, 1 - 1 / S.diagonal())
    assert nodes.community.to_dict() == {"x0": 0, "x1": 0, "x2": 0, "x3": 1}


def test_predictability_is_the_r_squared_of_the_neighbours(frame):
    X = np.column_stack([np.ones(len(frame)), frame.b])
    residual = np.linalg.lstsq(X, frame.a)[1][0]
    r_squared = 1 - residual / (len(frame) * frame.a.var(ddof=0))
    assert gnc.learn(frame).nodes.predictability["a"] == pytest.approx(r_squared, abs=1e-6)


def test_communities_follow_the_strong_edges_whatever_their_sign():
    psi = block_diag(1.25 * np.eye(3) - 0.25, 0.75 * np.eye(4) + 0.25)
    psi[0, 3] = psi[3, 0] = -0.1
    fit = gnc.fit_covariance(np.linalg.inv(psi), 0.01)
    assert fit.nodes.community.tolist() == [1, 1, 1, 0, 0, 0, 0]


def test_resamples_add_intervals_and_the_stability_coefficient(tmp_path):
    X = gnc.simulate.graph("hub", 10).sample(1000, random_state=0)
    fit = gnc.learn(X, n_resamples=20)
    nodes = fit.nodes
    for name in ("strength", "expected_influence", "predictability"):
        assert (
            (nodes[f"{name}_lower"] < nodes[name]) & (nodes[name] < nodes[f"{name}_upper"])
        ).all()
    assert fit.stability.cs_coefficient == 0.75
    fit.save(tmp_path / "fit.json")
    loaded = gnc.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.nodes, nodes)
    assert loaded.stability.cs_coefficient == 0.75


@pytest.mark.slow
def test_equal_strengths_are_not_stable():
    ring = np.eye(12) - 0.35 * (np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), 1, 1))
    fit = gnc.learn(gnc.simulate.Model(ring).sample(400, random_state=0), n_resamples=40)
    assert fit.stability.cs_coefficient < 0.5


def test_bridges_are_the_edges_to_other_communities(frame):
    fit = gnc.learn(frame)
    nodes, r = (
        fit.nodes_for(dict(zip("abcde", "xxyyy", strict=True))),
        fit.partial_correlation[1, 2],
    )
    assert r < 0 and nodes.bridge_expected_influence.tolist() == [0, r, r, 0, 0]
    assert nodes.bridge_strength.tolist() == [0, -r, -r, 0, 0]
    assert fit.nodes.equals(fit.nodes_for(fit.nodes.community).astype({"community": int}))


@pytest.mark.parametrize(("draws", "allowed"), [(1, 0), (20, 0), (21, 1), (40, 1), (100, 4)])
def test_more_than_95_percent_of_the_draws_must_pass(draws, allowed):
    for failures, expected in ((allowed, 0.75), (allowed + 1, 0.05)):
        assert cs_coefficient([0.75] * (draws - failures) + [0.05] * failures) == expected
