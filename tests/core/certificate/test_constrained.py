import math

import numpy as np
import pytest
from scipy.sparse import csr_array

from gnc_cvx.core.certificate.cones import NONNEGATIVE, ZERO, Constraint, Multipliers
from gnc_cvx.core.certificate.constrained import constrained_certificate
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from tests.problems import off_diagonal

from .stages import (
    EPS,
    assert_proves_nothing,
    assert_same_pairs,
    certify,
    close,
    linear_constraint,
    objective,
    pairs_of,
    perturbed,
    semidefinite_constraint,
    solved_stage,
)


def certify_under(C, L, psi, *constraints, y=None):
    """The multipliers `y` are zero by default."""
    C, L, psi = (np.array(matrix, float) for matrix in (C, L, psi))
    values = [np.zeros_like(c.b) for c in constraints] if y is None else map(np.array, y)
    multipliers = Multipliers(constraints, tuple(values))
    return constrained_certificate(
        C, Weights.of(len(C), L), SparseSymmetric.from_dense(psi), multipliers
    )


def entry(d, i, j):
    """The symmetric E with <E, Ψ> = Ψ_ij."""
    E = np.zeros((d, d))
    E[i, j] += 0.5
    E[j, i] += 0.5
    return E


def at_least(bound):
    """x ≥ bound, for a single variable Ψ = [[x]]."""
    return linear_constraint(NONNEGATIVE, [[[1]]], [-bound])


def test_a_constraint_that_says_nothing_leaves_the_plain_certificate():
    C, L, exact = solved_stage(4, 9)
    psi = perturbed(exact, 1e-3)
    nothing = linear_constraint(ZERO, [np.zeros((9, 9))], [0])
    found, plain = certify_under(C, L, psi, nothing), certify(C, L, psi)
    assert (found.objective, found.gap, found.kkt, found.delta, found.infeasibility) == close(
        (plain.objective, plain.gap, plain.kkt, plain.delta, 0)
    )
    assert plain.error_bound <= found.error_bound <= 2.1 * plain.error_bound
    assert_same_pairs(certify_under(C, L, exact, nothing), certify(C, L, exact))


def test_the_bounds_hold_under_active_constraints_of_each_cone():
    C, L, exact = solved_stage(1, 4)
    v = np.array([1.0, -1, 2, 0.5])
    E, F = entry(4, 0, 0), entry(4, 1, 1)
    constraints = (
        linear_constraint(ZERO, [E], [-exact[0, 0]]),
        linear_constraint(NONNEGATIVE, [F], [-exact[1, 1]]),
        semidefinite_constraint(np.eye(4) - np.outer(v, v) / (v @ v) - exact),
    )
    y = [-0.1], [0.2], 0.05 * np.outer(v, v)
    C = C - 0.1 * E + 0.2 * F + y[2]  # The multipliers cancel this shift, so Ψ* is unchanged.
    assert certify_under(C, L, exact, *constraints, y=y).is_optimal(1e-12)
    psi = exact + 1e-3 * np.diag([0, 1, 1, 1])
    proof = certify_under(C, L, psi, *constraints, y=y)
    excess = objective(C, L, psi) - objective(C, L, exact)
    assert proof.objective == close(objective(C, L, psi))
    assert excess <= proof.gap <= 1.01 * excess
    assert np.linalg.norm(psi - exact) <= proof.error_bound < np.inf


@pytest.mark.parametrize(("x", "y"), [(2.02, 0.5), (2.2, 0.45), (2.5, 0.6), (2, 0.3)])
def test_the_radius_solves_its_equation_and_the_gap_adds_the_slackness(x, y):
    proof = certify_under([[1]], [[0]], [[x]], at_least(2), y=[[y]])
    delta, c, r = abs((1 - y) * x - 1), y * (x - 2), proof.error_bound / x
    assert r * r / (2 + 2 * r) - delta * r == pytest.approx(c, abs=1e-12)
    assert x - 2 < proof.error_bound
    assert proof.gap == close(certify([[1 - y]], [[0]], [[x]]).gap + c)
    assert proof.kkt == close(max(delta / x, c))


@pytest.mark.parametrize(("x", "n_absent"), [(0.76, 1), (0.74, 0), (0.5, 0), (0.4, 0)])
def test_pairs_need_a_radius_under_one_and_a_distance_needs_delta_under_a_half(x, n_absent):
    zero = linear_constraint(ZERO, [entry(2, 0, 1)], [0])
    proof = certify_under(np.eye(2), np.zeros((2, 2)), np.diag([x, 1]), zero)
    assert proof.n_absent == n_absent
    assert math.isfinite(proof.error_bound) == (x > 0.5)


def test_a_multiplier_of_the_wrong_sign_cannot_certify_a_point():
    # Ψ* = 1 has x ≥ 0.5 inactive, but y = −1 would make x = 0.5 look stationary.
    proof = certify_under([[1]], [[0]], [[0.5]], at_least(0.5), y=[[-1.0]])
    assert proof.gap >= (0.5 - math.log(0.5)) - 1 - 1e-12


@pytest.mark.parametrize(("violation", "is_bounded"), [(0.7e-11, True), (1.5e-11, False)])
def test_no_distance_is_claimed_beyond_a_violation_of_rounding_size(violation, is_bounded):
    # The terms of x − bound have size 8 together. The violated constraint is not the last.
    proof = certify_under([[0.25]], [[0]], [[4]], at_least(4 + 8 * violation), at_least(1))
    assert proof.infeasibility == proof.kkt == close(violation, rel=1e-3)
    assert math.isfinite(proof.error_bound) == is_bounded


def test_huge_multipliers_that_cancel_cannot_hide_a_violation_or_rounding():
    def gap(bound):
        constraint = linear_constraint(ZERO, [[[1]]], [-bound])
        return certify_under([[1]], [[0]], [[1]], constraint, constraint, y=[[1e6], [-1e6]]).gap

    assert gap(1 + 1e-6) == close(2, rel=1e-6)
    both = linear_constraint(ZERO, [[[1]], [[1]]], [-1, -1])
    proof = certify_under([[1]], [[0]], [[1]], both, y=[[1e6, -1e6]])
    assert proof.gap == close(4 * EPS * 4e6)  # Each row has terms of size 2.


def test_nothing_is_proved_of_an_indefinite_candidate_or_with_undefined_multipliers():
    zero = linear_constraint(ZERO, [entry(2, 0, 1)], [0])
    assert_proves_nothing(certify_under(np.eye(2), np.zeros((2, 2)), np.diag([1, -1]), zero))
    two = linear_constraint(ZERO, [[[1]], [[1]]], [-1, -1])
    assert_proves_nothing(
        certify_under([[1]], [[0]], [[1]], at_least(0), two, y=[[0], [0, np.nan]])
    )


def near_diagonal(G, *constraints, x=0.0, weight=0.5):
    """A certificate with r = 0.1 for Ψ = diag(4, 1/4, 9, ·), with Ψ_12 = x and C_12 = W_12 + G.

    Ψ_12 can then move by 0.1·√(9/4) = 0.15, and W_12 by (0.1/0.9)·√(4/9) = 0.074.
    """
    psi = np.diag([4, 0.25, 9, 1]) + 2 * x * entry(4, 1, 2)
    L = off_diagonal(4, 9.0)
    L[1, 2] = L[2, 1] = weight
    C = np.linalg.inv(psi) + 2 * G * entry(4, 1, 2)
    C[3, 3] += 1 / 22  # δ = 1/22 gives r = 2δ/(1 − 2δ) = 0.1.
    return certify_under(C, L, psi, *constraints)


PAIR = entry(4, 1, 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_entry_is_present_if_it_is_larger_than_it_can_move(sign):
    proof = near_diagonal(-0.5 * sign, x=0.151 * sign)
    assert pairs_of(proof.proved_present) == [(1, 2)]
    assert proof.error_bound == close(0.1 * (9 + 0.151))
    assert pairs_of(near_diagonal(-0.5 * sign, x=0.149 * sign).undecided) == [(1, 2)]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_zero_is_absent_if_its_slack_is_more_than_w_can_move(sign):
    assert near_diagonal(0.425 * sign).n_absent == 6
    assert pairs_of(near_diagonal(0.427 * sign).undecided) == [(1, 2)]


@pytest.mark.parametrize("coefficient", [0.5, -0.5, 4, -4])
def test_a_sign_constraint_rules_out_only_the_sign_that_it_forbids(coefficient):
    # G near −L lets Ψ_12 turn positive, and G near L lets it turn negative.
    sign = linear_constraint(
        NONNEGATIVE, [entry(4, 0, 0), coefficient * PAIR, np.eye(4)], [0, 0, 0]
    )
    assert near_diagonal(0.49, sign).proved_absent[1, 2] == (coefficient > 0)
    assert near_diagonal(-0.49, sign).proved_absent[1, 2] == (coefficient < 0)
    zero = linear_constraint(ZERO, [coefficient * PAIR], [0])
    assert near_diagonal(0, zero, weight=0).proved_absent[1, 2]


@pytest.mark.parametrize(
    ("cone", "coefficients", "b", "is_absent"),
    [
        (NONNEGATIVE, PAIR, 0.151, True),
        (NONNEGATIVE, PAIR, 0.149, False),
        (NONNEGATIVE, PAIR + entry(4, 0, 3), 0, False),
        (ZERO, PAIR + entry(4, 0, 3), 0, False),
        (ZERO, PAIR + entry(4, 0, 0), -4, False),
        (ZERO, entry(4, 0, 0), -4, True),
    ],
)
def test_slack_proves_nothing_where_a_constraint_may_be_active(cone, coefficients, b, is_absent):
    nothing = linear_constraint(ZERO, [np.zeros((4, 4))], [0])
    constraint = linear_constraint(cone, [coefficients], [b])
    assert near_diagonal(0, nothing, constraint).proved_absent[1, 2] == is_absent


def test_a_forbidden_pair_is_absent_whatever_constraint_it_is_in():
    coupled = linear_constraint(ZERO, [PAIR + entry(4, 0, 3)], [0])
    assert pairs_of(near_diagonal(0, coupled, weight=np.inf).undecided) == [(0, 3)]


@pytest.mark.parametrize(("shift", "n_absent"), [(1.19, 6), (1.16, 0)])
def test_a_semidefinite_constraint_is_inactive_only_if_it_stays_definite(shift, n_absent):
    # Ψ's least eigenvalue is 0.25, and Ψ can move by 0.1·tr Ψ = 1.425 in the Frobenius norm.
    assert near_diagonal(0, semidefinite_constraint(shift * np.eye(4))).n_absent == n_absent


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sign_constraint_is_not_enough_where_another_constraint_may_be_active(sign):
    both = linear_constraint(NONNEGATIVE, [sign * PAIR, PAIR + entry(4, 0, 3)], [0, 0])
    assert near_diagonal(0, both).undecided[1, 2]


def test_rows_that_only_look_like_sign_constraints_rule_out_no_sign():
    def row(cone, coefficients, places):
        return Constraint(cone, csr_array((coefficients, places, [0, 2]), (1, 16)), np.zeros(1))

    stored_zeros = row(NONNEGATIVE, [0.0, 0.0], [6, 9])  # at (1, 2) and (2, 1)
    two_pairs = row(ZERO, [1.0, 1.0], [3, 6])  # at (0, 3) and (1, 2)
    for constraint in (stored_zeros, two_pairs, semidefinite_constraint(9 * np.eye(4))):
        assert near_diagonal(0.49, constraint).undecided[1, 2]
        assert near_diagonal(-0.49, constraint).undecided[1, 2]


def test_an_equality_stays_active_though_rounding_leaves_its_value_positive():
    equality = linear_constraint(ZERO, [entry(2, 0, 1)], [1e-12])
    proof = certify_under(np.eye(2), off_diagonal(2, 0.5), np.eye(2), equality)
    assert proof.error_bound < 1e-13 and proof.n_undecided == 1


def test_a_nonzero_entry_is_not_called_absent():
    zero = linear_constraint(ZERO, [PAIR], [0])
    assert pairs_of(near_diagonal(0, zero, x=1e-13, weight=0).undecided) == [(1, 2)]


def test_the_bound_turns_infinite_without_a_division_by_zero_as_delta_passes_a_half():
    steps = 0.5 + EPS / 2 * np.arange(16)
    bounds = [certify_under([[1]], [[0]], [[x]], at_least(0)).error_bound for x in steps]
    assert np.inf == bounds[0] > bounds[-1] > 0.5


def test_a_radius_of_exactly_one_decides_no_pair(monkeypatch):
    monkeypatch.setattr("gnc_cvx.core.certificate.constrained._radius", lambda *_: 1.0)
    assert near_diagonal(0).n_undecided == 6


def test_each_constraint_needs_its_multiplier():
    with pytest.raises(ValueError, match="shorter"):
        certify_under([[1]], [[0]], [[1]], at_least(0), at_least(2), y=[[0]])


def test_an_equality_whose_stored_coefficients_are_zero_proves_no_pair_absent():
    """The pair has no slack, since |C_01| = L_01, and 0·Ψ_01 = 0 says nothing about it."""
    says_nothing = Constraint(ZERO, csr_array(([0.0, 0.0], [1, 2], [0, 2]), (1, 4)), np.zeros(1))
    found = certify_under([[1, 0.2], [0.2, 1]], off_diagonal(2, 0.2), np.eye(2), says_nothing)
    assert found.is_optimal() and found.n_undecided == 1
