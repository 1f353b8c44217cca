"""Stages that are solved and certified a component at a time."""

import pickle
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import gnc_cvx as gnc
from gnc_cvx.core.models import Plain
from gnc_cvx.core.solvers import by_components, components
from tests.problems import correlation
from validation.solvers.recheck import proves_unbounded


@pytest.fixture
def pieces(monkeypatch):
    """Four blocks and three lone variables, shuffled, with weak correlations between them."""
    monkeypatch.setattr(components, "_LARGEST_UNSPLIT", 0)
    monkeypatch.setattr(components, "_BUNDLE_SIZE", 8)
    monkeypatch.setattr(by_components, "_LEAST_FOR_THREADS", 0)
    C = block_diag(*(correlation(d, 200) for d in (12, 11, 4, 3)), np.eye(3))
    order = np.random.default_rng(0).permutation(len(C))
    return np.where(C == 0, 0.02, C)[np.ix_(order, order)]


@pytest.mark.parametrize("varied", [False, True])
def test_the_joined_certificate_is_that_of_the_whole_matrix(pieces, varied):
    factor = 1 + varied * np.add.outer(*[np.linspace(0, 0.3, len(pieces))] * 2)
    options = {"penalty_factor": factor if varied else None, "refit": True}
    fit = gnc.fit_covariance(pieces, 0.2, **options)
    oracle = gnc.fit_covariance(pieces, 0.2, solver="cvxpy", **options)
    assert fit.certified
    for stage, truth in zip((*fit.stages, fit.refit), (*oracle.stages, oracle.refit), strict=True):
        assert_allclose(stage.weights, truth.weights, atol=1e-4)
        assert_allclose(stage.solution, truth.solution, atol=1e-4)
        joined, whole = stage.certificate, gnc.certify(pieces, stage.weights, stage.solution)
        assert joined.objective == pytest.approx(whole.objective, rel=1e-13)
        assert (joined.kkt, joined.delta) == pytest.approx((whole.kkt, whole.delta), abs=1e-12)
        assert joined.error_bound <= whole.error_bound * 1.001
        assert_array_equal(joined.proved_present, whole.proved_present)
        assert_array_equal(joined.proved_absent, whole.proved_absent)


@pytest.mark.filterwarnings("ignore:Repeated columns")
def test_a_component_without_a_solution_gives_a_proof_for_the_whole(pieces):
    twice = np.append(np.arange(len(pieces)), 5)
    C = pieces[np.ix_(twice, twice)]
    with pytest.raises(gnc.NoSolutionError, match="'x5', 'x33' repeat each other") as caught:
        gnc.fit_covariance(C, 0.2)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.stage, len(error.stages)) == (2, 1)
    assert proves_unbounded(C, error.weights, error.direction)
    expected = gnc.penalty_weights(error.stages[0].solution, 0.2)
    np.fill_diagonal(expected, 0)
    assert_allclose(error.weights, expected)


def test_one_component_at_a_limit_leaves_the_stage_uncertified(pieces):
    with pytest.warns(gnc.ConvergenceWarning):
        stage = gnc.solve_stage(pieces, 0.05, max_iter=1)
    assert stage.status == "iteration_limit"
    whole = gnc.certify(pieces, 0.05, stage.solution)
    assert stage.certificate.kkt == pytest.approx(whole.kkt)
    assert whole.objective - gnc.solve_stage(pieces, 0.05).certificate.objective <= (
        stage.certificate.gap
    )


def test_components_are_solved_as_if_alone():
    """A large one, small ones that are bundled, and singletons; large enough to be split."""
    parts = [correlation(d, 400, d) for d in (110, 1, 2, 60, 1, 45, 3)]
    C = block_diag(*parts)
    order = np.ix_(*[np.random.default_rng(0).permutation(len(C))] * 2)
    with mock.patch.object(
        Plain, "fast_solver", autospec=True, side_effect=Plain.fast_solver
    ) as spy:
        whole = gnc.fit_covariance(C[order], 0.2, tol=1e-10).precision
    assert sorted(len(call.args[2].variables) for call in spy.call_args_list) == [2, 50, 60, 110]
    alone = [gnc.fit_covariance(part, 0.2, tol=1e-10).precision for part in parts]
    assert_allclose(whole, block_diag(*alone)[order], atol=1e-6)
