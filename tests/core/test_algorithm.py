"""Algorithm 1 from a given start, and until it is stationary."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import gnc_cvx as gnc
from gnc_cvx.core.penalties import PENALTIES
from tests.problems import correlation, seeds

penalties = st.sampled_from(list(PENALTIES))


@given(penalties, seeds)
@example("mcp", 130)  # an edge leaves in the last stage, which raises its weight
def test_converge_ends_at_the_first_stationary_stage(penalty, seed):
    C = correlation(6, 15, seed)
    fit = gnc.fit_covariance(C, 0.25, penalty=penalty, n_stages="converge")
    judged = [gnc.stationarity(C, 0.25, stage.solution, penalty=penalty) for stage in fit.stages]
    assert fit.certified and judged[-1].kkt <= 1e-6
    assert all(each.kkt > 1e-8 for each in judged[:-1])
    assert fit.objective == pytest.approx(judged[-1].objective, abs=1e-12)
    assert (np.diff([each.objective for each in judged]) < 1e-10).all()


@given(penalties, seeds)
def test_a_start_continues_the_stages(penalty, seed):
    C, factor = correlation(6, 15, seed), np.ones((6, 6))
    factor[0, 1] = factor[1, 0] = np.inf
    factor[2, 4] = factor[4, 2] = 0.3
    options = {"penalty": penalty, "penalty_factor": factor}
    whole = gnc.fit_covariance(C, 0.25, **options)
    rest = gnc.fit_covariance(C, 0.25, n_stages=3, start=whole.stages[0].solution, **options)
    np.testing.assert_array_equal(rest.stages[0].weights, whole.stages[1].weights)
    np.testing.assert_allclose(rest.inverse_correlation, whole.inverse_correlation, atol=1e-3)


def test_a_start_may_lead_to_another_local_minimum():
    """At alpha 0.6, a correlation of 0.59 has a local minimum with no edge, and one unshrunk."""
    C = [[1, 0.59], [0.59, 1]]
    shape = {"penalty": "capped_l1", "gamma": 1, "n_stages": "converge"}
    assert gnc.fit_covariance(C, 0.6, **shape).objective == pytest.approx(2)
    other = gnc.fit_covariance(C, 0.6, start=np.ones((2, 2)), **shape)
    assert other.objective == pytest.approx(2 + np.log(1 - 0.59**2) + 2 * 0.36)


def test_components_converge_at_their_own_pace():
    blocks = [correlation(110, 300, seed) for seed in (0, 1)]
    blocks[1] = (blocks[1] + 20 * np.eye(110)) / 21  # no edges, so its first stage is stationary
    blocks[1][0, 1] = blocks[1][1, 0] = 0.9
    fit = gnc.fit_covariance(C := block_diag(*blocks), 0.25, n_stages="converge")
    assert len(fit.stages) > 4 and fit.certified
    assert gnc.stationarity(C, 0.25, fit.inverse_correlation).kkt <= 1e-6


def test_the_limit_on_stages_is_reported(monkeypatch):
    for module in ("core.algorithm", "analysis.result.optimality"):
        monkeypatch.setattr(f"gnc_cvx.{module}.MOST_STAGES", 2)
    with pytest.warns(gnc.ConvergenceWarning, match="limit of 2 stages"):
        fit = gnc.fit_covariance(correlation(6, 15), 0.25, penalty="log", n_stages="converge")
    assert "limit of 2 stages" in fit.notes[0]


def test_converge_stops_at_a_stage_that_falls_short():
    with pytest.warns(gnc.ConvergenceWarning, match="Stage 1 is not certified"):
        fit = gnc.fit_covariance(correlation(12, 15), 0.05, n_stages="converge", max_iter=1)
    assert len(fit.stages) == 1


def test_converge_with_hidden_factors_settles_both_weights():
    fit = gnc.fit_covariance(correlation(6, 40), 0.2, hidden_weight=0.3, n_stages="converge")
    more = gnc.fit_covariance(correlation(6, 40), 0.2, hidden_weight=0.3, n_stages=200)
    np.testing.assert_allclose(fit.inverse_correlation, more.inverse_correlation, atol=1e-4)
    assert fit.objective is None


def test_a_labelled_start_is_matched_by_name(frame):
    start = pd.DataFrame(np.zeros((5, 5)), list("edcba"), list("edcba"))
    start.loc["a", "c"] = start.loc["c", "a"] = 5.0
    assert gnc.fit(frame, 0.2, start=start).stages[0].weights[0].tolist() == [0, 0.2, 0, 0.2, 0.2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_stages": "all"}, "if it is not 'converge'"),
        ({"start": np.eye(4)}, r"start must have shape \(5, 5\)"),
        ({"start": np.full((5, 5), np.nan)}, "is NaN"),
        ({"start": np.eye(5), "alpha": None}, "Give alpha too"),
        ({"start": np.eye(5), "hidden_weight": 1.0}, "no low-rank part"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises(gnc.InputError, match=message):
        gnc.fit(frame, **{"alpha": 0.2} | options)
