import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnc_cvx import textbook
from gnc_cvx.core.certificate.residual import active_pairs, local_norm
from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from tests.problems import symmetric

from .stages import close, geometric_means, pairs_of, perturbed, residual, solved_stage


def scan(C, weights, psi, margin):
    sparse = SparseSymmetric.from_dense(psi)
    return active_pairs(C, weights, sparse, invert(sparse), margin)


def assert_matches_the_textbook(C, weights, psi, margin):
    found = scan(C, weights, psi, margin)
    L, W = weights.dense(), np.linalg.inv(psi)
    R = residual(C, L, psi)
    slack = (L - np.abs(C - W)) / geometric_means(W)
    i, j = found.residual.rows, found.residual.cols
    assert sorted(zip(i, j, strict=True)) == pairs_of(np.triu((psi != 0) | (slack <= margin), 1))
    assert_allclose(found.residual.dense(), R, atol=1e-12)
    assert_allclose(found.slack, slack[i, j], atol=1e-12)
    assert_allclose(found.strength, (np.abs(psi) / geometric_means(psi))[i, j])
    assert found.kkt == close(np.abs(R).max())
    assert found.linear_terms == close(np.vdot(C, psi) + textbook.weighted_l1_norm(L, psi))
    assert found.conditioning == close(psi.diagonal() @ W.diagonal())
    assert found.norm == close(np.linalg.norm(psi, np.inf))


@pytest.mark.parametrize(("seed", "d"), [(0, 1), (1, 2), (2, 8), (3, 8), (4, 8)])
def test_the_scan_matches_the_textbook_for_a_matrix_of_weights(seed, d):
    C, L, exact = solved_stage(seed, d)
    assert_matches_the_textbook(C, Weights.of(d, L), perturbed(exact, 0.1, seed), 0.05)


@pytest.mark.parametrize("units", [0.01, 100])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_scan_matches_the_textbook_where_some_pairs_have_their_own_weights(units, as_matrix):
    C, _, psi = solved_stage(5, 8)
    base = np.full((8, 8), 0.03 * units) if as_matrix else 0.03 * units
    own = np.array([0, 1, 2, 4]), np.array([3, 7, 5, 6]), units * np.array([0, 0.5, 0.01, 0.2])
    assert_matches_the_textbook(C * units, Weights(8, base, *own), psi / units, 0.02)


@pytest.mark.parametrize("entry", [(0, 0), (0, 1)])
def test_the_largest_residual_may_be_negative_and_anywhere(entry):
    C = np.eye(2)
    C[entry] = C[entry[::-1]] = C[entry] - 0.5
    assert scan(C, Weights.of(2, 0.0), np.eye(2), 0.0).kkt == 0.5


def test_a_pair_with_exactly_the_margin_of_slack_is_listed():
    assert scan(np.eye(2), Weights.of(2, 0.25), np.eye(2), 0.25).slack.tolist() == [0.25]


def test_every_violated_pair_is_listed_however_many_there_are():
    C = np.eye(19) + 0.1 * symmetric(np.random.default_rng(0), 19)
    assert_matches_the_textbook(C, Weights.of(19, 0.0), np.eye(19), 0.0)


@pytest.mark.parametrize(("d", "density"), [(1, 1), (6, 1), (12, 0.2), (60, 0.015)])
def test_the_local_norm_is_the_root_of_the_trace(d, density):
    random = np.random.default_rng(d)
    psi, R = (symmetric(random, d) * (np.abs(symmetric(random, d)) < density) for _ in range(2))
    psi += 5 * np.eye(d)
    R += np.eye(d)
    found = local_norm(*map(SparseSymmetric.from_dense, (psi, R)))
    assert found == close(np.sqrt(np.trace(psi @ R @ psi @ R)))


def test_an_undefined_local_norm_is_infinite():
    psi, R = (SparseSymmetric.from_diagonal(np.array([x])) for x in (1.0, np.nan))
    assert local_norm(psi, R) == np.inf
