import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from gnc_cvx import textbook
from gnc_cvx.core.certificate import Unbounded, proof_from
from tests.problems import off_diagonal, symmetric

from .stages import close

DIFFERENCE = np.array([[1.0, -1], [-1, 1]])


def slope(C, L, V):
    return np.vdot(C, V) + textbook.weighted_l1_norm(L, V)


def one_bad_pair():
    """Only the variables 1 and 3 have an indefinite C, but the guess uses all four."""
    C = np.eye(4)
    C[1, 3] = C[3, 1] = 3
    v = np.array([1.2, 1, 0.1, -0.9])
    return C / 10, off_diagonal(4, 0.001), np.outer(v, v)


def test_whatever_is_returned_is_a_proof():
    random, n_proofs = np.random.default_rng(0), 0
    for _ in range(40):
        C = np.eye(5) + off_diagonal(5, 0.9) * symmetric(random, 5)
        L = off_diagonal(5, 0.1) * np.abs(symmetric(random, 5))
        L[0, 1] = L[1, 0] = np.inf
        v = np.linalg.eigh(C)[1][:, 0]
        V = proof_from(C, L, 7 * np.outer(v, v) + 0.5 * random.standard_normal((5, 5)))
        if V is not None:
            n_proofs += 1
            assert np.array_equal(V, V.T) and V.trace() == close(1)
            assert np.linalg.eigvalsh(V)[0] > -1e-14 and slope(C, L, V) <= 0
    assert 10 < n_proofs < 40


@pytest.mark.parametrize("units", [1e-3, 1e3])
def test_the_slope_may_be_positive_only_by_rounding(units):
    def proof(excess):
        C = units * (np.ones((2, 2)) + excess * np.eye(2))
        return proof_from(C, np.zeros((2, 2)), DIFFERENCE)

    assert_allclose(proof(0.7e-12), DIFFERENCE / 2)
    assert proof(1.5e-12) is None


def test_a_variable_with_no_variance_is_a_proof_by_itself():
    V = proof_from(np.diag([1.0, 0, 0]), np.zeros((3, 3)), np.diag([0, 0.1, 0.2]))
    assert_allclose(V, np.diag([0, 0, 1]))


def test_an_indefinite_guess_is_shifted_only_as_far_as_needed_and_on_its_own_variables():
    C, L = np.array([[1, 1.2, 0], [1.2, 1, 0], [0, 0, 50]]), off_diagonal(3, 0.1)
    guess = np.pad([[1.0, -3], [-3, 1]], (0, 1))
    assert_allclose(proof_from(C, L, guess), np.pad(DIFFERENCE / 2, (0, 1)))
    assert proof_from(C, 3 * L, guess) is None  # It is downhill only while it is indefinite.


def test_a_definite_guess_is_only_symmetrised_and_scaled():
    C = np.array([[1.0, 3], [3, 1]])
    V = proof_from(C, np.zeros((2, 2)), np.array([[2.0, -3], [1, 2]]))
    assert_allclose(V, [[0.5, -0.25], [-0.25, 0.5]])


@pytest.mark.parametrize(
    "guess", [np.zeros((2, 2)), -DIFFERENCE, [[1, np.nan], [np.nan, 1]], [[np.inf, 0], [0, 1]]]
)
def test_a_guess_that_is_not_finite_or_has_no_positive_trace_proves_nothing(guess):
    assert proof_from(np.ones((2, 2)), np.zeros((2, 2)), np.array(guess)) is None


def test_the_proof_keeps_only_the_variables_that_it_needs():
    assert np.flatnonzero(proof_from(*one_bad_pair()).diagonal()).tolist() == [1, 3]


def test_of_two_separate_proofs_the_larger_is_kept():
    C = np.kron(np.eye(2), [[1, 3], [3, 1]])
    V = proof_from(C, np.zeros((4, 4)), np.kron(np.diag([1, 2]), DIFFERENCE))
    assert_allclose(V, np.kron(np.diag([0, 1]), DIFFERENCE / 2))


def test_the_whole_guess_is_tried_if_the_constraints_reject_the_smaller_proof():
    C, L, guess = one_bad_pair()
    assert_allclose(proof_from(C, L, guess, lambda V: V[0, 0] > 0), guess / guess.trace())
    assert proof_from(C, L, guess, lambda _: False) is None


def test_a_change_of_units_rescales_the_direction_and_its_parts_alike():
    units = np.array([[1.0, 2], [2, 4]])
    found = Unbounded(DIFFERENCE, np.array([3, 7]), (2 * np.eye(2),)).in_units(units)
    assert_allclose(found.direction, DIFFERENCE * units / 5)
    assert_allclose(found.parts[0], 2 * np.eye(2) * units / 5)
    assert found.variables.tolist() == [3, 7]
    assert Unbounded(DIFFERENCE).variables.tolist() == [0, 1]


def test_a_guess_that_is_already_a_proof_is_never_rejected():
    random = np.random.default_rng(0)
    for _ in range(30):
        v = random.standard_normal(6)
        C = np.eye(6) + off_diagonal(6, 0.1) * symmetric(random, 6)
        C -= (v @ C @ v + 0.01) * np.outer(v, v) / (v @ v) ** 2  # The slope vᵀCv is −0.01.
        assert proof_from(C, np.zeros((6, 6)), np.outer(v, v)) is not None


def test_a_slope_of_exactly_zero_is_a_proof():
    assert_allclose(proof_from(1 - np.eye(2), np.eye(2), DIFFERENCE), DIFFERENCE / 2)
    V = proof_from(np.array([[1.0, 1], [1, 0]]), np.zeros((2, 2)), np.outer([2, -1.5], [2, -1.5]))
    assert_allclose(V, np.diag([0, 1]))


def test_a_huge_guess_does_not_overflow():
    V = proof_from(np.full((2, 2), 1e10), np.zeros((2, 2)), 1e300 * DIFFERENCE)
    assert_allclose(V, DIFFERENCE / 2)


def test_a_guess_that_the_shift_turns_uphill_is_not_offered_to_the_constraints():
    # The slope is −79 before the shift by I, and 1 after it. The first block alone is a proof.
    C = block_diag([[1, 3], [3, 1]], [[39, 19.5], [19.5, 39]])
    guess = block_diag(10 * DIFFERENCE, np.eye(2) - 1)
    assert proof_from(C, np.zeros((4, 4)), guess, lambda V: V[2, 2] > 0) is None
