import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnc_cvx.core.certificate.sparse import sparse_certificate
from gnc_cvx.core.linalg.entries import Stored, TooDense
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from gnc_cvx.core.linalg.pattern import Pattern
from tests.problems import off_diagonal

from .stages import (
    assert_proves_nothing,
    assert_same_pairs,
    certify,
    close,
    perturbed,
    residual,
    solved_stage,
)


def certify_sparse(C, weights, psi, storage=Stored):
    d, psi = len(C), SparseSymmetric.from_dense(psi)
    pattern = Pattern.of(d, psi.rows, psi.cols, math.inf)
    return sparse_certificate(storage(C), Weights.of(d, weights), psi, pattern)


def assert_matches_the_dense_certificate(C, L, psi):
    (found, R), dense = certify_sparse(C, L, psi), certify(C, L, psi)
    assert dense.delta < 0.01  # Beyond that, only the dense certificate tries a dual point.
    for name in ("objective", "gap", "kkt", "error_bound", "delta"):
        assert getattr(found, name) == close(getattr(dense, name))
    assert_same_pairs(found, dense)
    assert_allclose(R.dense(), residual(C, L, psi), atol=1e-12)
    return found


def chain(c, w, units):
    """A solved stage on the chain 0 – 1 – 2, with C_02 = c·λ and W_02 = −w·λ, for λ = 0.1.

    So the pair (0, 2) has a slack of (1 − c − w)·λ. Variable 3 has a tiny variance.
    """
    r = math.sqrt(0.1 * w)
    W = np.array([[1, r, -r * r, 0], [r, 1, -r, 0], [-r * r, -r, 1, 0], [0, 0, 0, 0.01]])
    psi = np.linalg.inv(W)
    psi[0, 2] = psi[2, 0] = 0
    L = off_diagonal(4, 0.1)
    C = W - L * np.sign(psi)
    C[0, 2] = C[2, 0] = 0.1 * c
    return C * units, L * units, psi / units


@pytest.mark.parametrize("seed", range(3))
def test_uneven_weights_give_the_dense_certificate(seed):
    C, L, exact = solved_stage(seed, 7)
    assert_matches_the_dense_certificate(C, L, perturbed(exact, 1e-3, seed))


def test_forbidding_most_pairs_gives_the_dense_certificate():
    C, L, exact = solved_stage(0, 7)
    L[exact == 0] = np.inf
    assert assert_matches_the_dense_certificate(C, L, perturbed(exact, 1e-3)).n_absent > 0


@pytest.mark.parametrize("units", [0.05, 1, 20])
@pytest.mark.parametrize(("c", "w"), [(1.01, 0.001), (0.89, 0.12), (0.3, 0.71)])
def test_a_violated_pair_is_found_whether_c_or_w_is_large(c, w, units):
    assert assert_matches_the_dense_certificate(*chain(c, w, units)).n_undecided == 1


@pytest.mark.parametrize("units", [0.05, 1, 20])
@pytest.mark.parametrize(
    ("error", "c", "w"),
    [(0.0055, 0.899, 0.049), (0.009, 0.885, 0.045), (0.003, 0.899, 0.09), (0.009, 0.95, 1e-5)],
)
def test_a_pair_that_the_screen_omits_is_undecided_if_its_slack_is_too_small(error, c, w, units):
    C, L, psi = chain(c, w, units)
    psi[3, 3] *= 1 + error
    assert assert_matches_the_dense_certificate(C, L, psi).undecided[0, 2]


@pytest.mark.parametrize("C", [[[0.5, 0], [0, 1]], [[1, -0.5], [-0.5, 1]]])
def test_the_largest_residual_may_be_negative_and_anywhere(C):
    proof, R = certify_sparse(np.array(C), 0.0, np.eye(2))
    assert proof.kkt == 0.5
    assert np.array_equal(R.dense(), C - np.eye(2))


def test_the_allowance_for_rounding_is_the_dense_one():
    C, psi = np.diag([4.0, 0.25]), np.diag([0.25, 4.0])
    assert_matches_the_dense_certificate(C, off_diagonal(2, 0.1), psi)


@pytest.mark.parametrize("psi", [[[1, 2], [2, 1]], [[1, 0], [0, 0]], [[1, 0], [0, -1]]])
def test_nothing_is_proved_of_an_indefinite_candidate(psi):
    proof, R = certify_sparse(np.eye(2), 0.1, np.array(psi, float))
    assert_proves_nothing(proof)
    assert R is None


def test_pairs_are_left_undecided_if_c_cannot_list_enough_of_them():
    class Screened(Stored):
        def above(self, threshold, ahead=None):
            if threshold < 0.085:
                raise TooDense
            return super().above(threshold)

    proof, _ = certify_sparse(np.eye(3), 0.1, np.diag([1, 1, 0.98]), Screened)
    assert (proof.n_undecided, proof.error_bound) == (3, close(0.02 / 0.98))


@pytest.mark.parametrize(
    ("d", "c", "error", "is_decided"),
    [
        (500, 0.05, 0.03, True),
        (501, 0.05, 0.03, False),
        (501, 0, 0.03, True),
        (501, 0, 0.05, False),
    ],
)
def test_past_500_variables_it_gives_up_rather_than_list_most_pairs(d, c, error, is_decided):
    psi = np.eye(d)
    psi[0, 0] -= error
    proof, _ = certify_sparse(np.eye(d) + off_diagonal(d, c), 0.1, psi)
    assert proof.n_undecided == (0 if is_decided else math.comb(d, 2))


def test_the_error_bound_counts_both_halves_of_a_row():
    psi = np.array([[1, -0.5, 0], [-0.5, 2, 0.5], [0, 0.5, 1]])
    assert_matches_the_dense_certificate(1.001 * np.linalg.inv(psi), np.zeros((3, 3)), psi)
