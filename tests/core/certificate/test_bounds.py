import math
from dataclasses import replace

import numpy as np
import pytest

from gnc_cvx import textbook
from gnc_cvx.core.certificate.bounds import (
    certificate_from_pairs,
    empty_certificate,
    listed_pairs,
    log_det_if_definite,
    radius_from,
)
from gnc_cvx.core.certificate.residual import ActivePairs
from gnc_cvx.core.linalg.matrices import SparseSymmetric

from .stages import (
    EPS,
    assert_proves_nothing,
    certify,
    close,
    geometric_means,
    objective,
    pairs_of,
    perturbed,
    residual,
    solved_stage,
)

IDENTITY = SparseSymmetric.from_diagonal(np.ones(4))


def listed(delta, strength=(0, 0, 0), slack=(0, 0, 0), linear_terms=4.0, conditioning=0.0):
    """The pairs (0, 1), (0, 2) and (0, 3), with a residual whose size at Ψ = I is `delta`."""
    R = SparseSymmetric(np.array([delta, 0, 0, 0.0]), np.zeros(3, int), np.r_[1:4], np.zeros(3))
    return ActivePairs(R, np.array(strength), np.array(slack), delta, linear_terms, conditioning, 1)


def from_pairs(pairs, *dual_value, margin=math.inf, rescan=None):
    return certificate_from_pairs(IDENTITY, 0.0, pairs, margin, rescan, *dual_value)


def test_a_close_candidate_gets_the_bounds_of_the_method_page():
    C, L, exact = solved_stage(0)
    psi = perturbed(exact, 1e-3)
    R, proof = residual(C, L, psi), certify(C, L, psi)
    delta = np.sqrt(np.trace(psi @ R @ psi @ R))
    assert proof.objective == close(objective(C, L, psi))
    assert proof.kkt == close(np.abs(R).max())
    assert proof.delta == close(delta)
    assert proof.gap == close(delta**2 / (2 * (1 - delta)))
    assert proof.error_bound == close(delta / (1 - delta) * np.linalg.norm(psi, np.inf))
    assert proof.infeasibility == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_and_the_proved_pairs_hold_for_the_exact_minimiser(seed):
    C, L, exact = solved_stage(seed)
    for size in (1e-6, 1e-3, 0.02, 0.06):
        psi = perturbed(exact, size, seed)
        proof = certify(C, L, psi)
        assert objective(C, L, psi) - objective(C, L, exact) <= proof.gap
        assert np.linalg.norm(psi - exact) <= proof.error_bound < np.inf
        assert exact[proof.proved_present].all()
        assert not exact[proof.proved_absent].any()


@pytest.mark.parametrize("x", [0.999, 0.9, 0.3])
def test_the_error_bound_is_attained_by_one_variable(x):
    assert certify([[1]], [[0]], [[x]]).error_bound == close(1 - x)


@pytest.mark.parametrize("size", [1e-5, 0.02, 0.05])
def test_pairs_are_proved_by_their_size_or_their_slack(size):
    C, L, exact = solved_stage(4, 9)
    psi = perturbed(exact, size)
    proof, W = certify(C, L, psi), np.linalg.inv(psi)
    r = proof.error_bound / np.linalg.norm(psi, np.inf)
    present = (np.abs(psi) > r * geometric_means(psi)) & ~np.eye(9, dtype=bool)
    absent = (L - np.abs(C - W) > r / (1 - r) * geometric_means(W)) & ~np.eye(9, dtype=bool)
    assert np.array_equal(proof.proved_present, present)
    assert np.array_equal(proof.proved_absent, absent)
    assert np.array_equal(proof.undecided, ~(present | absent | np.eye(9, dtype=bool)))
    counts = [len(pairs_of(mask)) for mask in (present, absent, proof.undecided)]
    assert [proof.n_present, proof.n_absent, proof.n_undecided] == counts


def test_a_pair_exactly_at_either_threshold_is_undecided():
    r, needed = 0.25, 0.25 / 0.75  # for δ = 0.2
    proof = from_pairs(listed(0.2, [r + 1e-9, r, 0], [0, needed, needed + 1e-9]))
    assert pairs_of(proof.proved_present) == [(0, 1)]
    assert pairs_of(proof.undecided) == [(0, 2)]
    assert [pairs.tolist() for pairs in listed_pairs(proof)] == [[[0], [1]], [[0], [2]]]


@pytest.mark.parametrize(("delta", "n_undecided"), [(0.49, 3), (0.5, 6), (0.6, 6)])
def test_no_pair_is_decided_once_the_radius_reaches_one(delta, n_undecided):
    assert from_pairs(listed(delta)).n_undecided == n_undecided


def test_pairs_are_listed_again_only_if_the_proof_needs_more_slack():
    def rescan(margin):
        asked.append(margin)
        return listed(0.2, strength=[1, 1, 1])

    asked, needed = [], 0.25 / 0.75
    assert from_pairs(listed(0.2), margin=needed, rescan=rescan).n_present == 0
    assert from_pairs(listed(0.2), margin=0.3, rescan=rescan).n_present == 3
    assert asked == [needed]
    refused = from_pairs(listed(0.2), margin=0.3, rescan=lambda _: None)
    assert (refused.n_undecided, refused.error_bound) == (6, 0.25)


@pytest.mark.parametrize("delta", [1.0, 1.5])
def test_without_a_dual_point_a_delta_of_one_bounds_nothing(delta):
    proof = from_pairs(listed(delta))
    assert proof.gap == proof.error_bound == np.inf


def test_a_dual_point_is_used_only_past_the_optimal_delta_and_only_if_it_is_better():
    assert from_pairs(listed(0.01), lambda _: 4 - 1e-6).gap == close(0.01**2 / 1.98)
    better = from_pairs(listed(0.0101), lambda _: 4 - 1e-6)
    assert (better.gap, better.error_bound) == close((1e-6, radius_from(1e-6)))
    worse = from_pairs(listed(0.2), lambda _: 3.0)
    assert (worse.gap, worse.error_bound) == close((0.025, 0.25))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_large_delta_gets_the_gap_of_the_better_dual_point(seed):
    C, L, exact = solved_stage(seed)
    psi = perturbed(exact, 0.02)
    assert certify(C, L, psi).gap <= textbook.certify(C, L, psi).gap + 1e-12
    psi = exact + 1e-7 * np.isfinite(L)  # Without exact zeros, W + R is a poor dual point.
    dual = textbook.log_det(C + np.clip(np.linalg.inv(psi) - C, -L, L)) + len(C)
    assert certify(C, L, psi).gap == close(objective(C, L, psi) - dual, rel=1e-5)


def test_rounding_keeps_delta_and_the_gap_above_zero():
    assert certify(np.eye(3), np.zeros((3, 3)), np.eye(3)).delta == close(4 * EPS * 3)
    # Here the dual value has been rounded to above the objective, which is −7.
    proof = from_pairs(listed(0.2, linear_terms=-7.0, conditioning=5.0), lambda _: -7 + 1e-15)
    assert proof.gap == close(4 * EPS * (5 + 7))


def test_nothing_is_proved_of_a_candidate_that_is_indefinite_forbidden_or_overflows():
    assert_proves_nothing(certify(np.eye(2), np.zeros((2, 2)), [[1, 2], [2, 1]]))
    assert_proves_nothing(certify(np.eye(2), [[0, np.inf], [np.inf, 0]], [[2, 1], [1, 2]]))
    assert_proves_nothing(from_pairs(listed(0.0, conditioning=np.inf)))
    assert_proves_nothing(from_pairs(listed(0.0, linear_terms=-np.inf)))
    assert np.array_equal(empty_certificate(3).undecided, 1 - np.eye(3))
    assert listed_pairs(empty_certificate(3))[0].shape == (2, 0)


def test_optimal_needs_both_a_small_residual_and_a_small_delta():
    proof = replace(empty_certificate(2), kkt=1e-6, delta=0.01)
    assert proof.is_optimal()
    assert not proof.is_optimal(tol=0.99e-6)
    assert not replace(proof, kkt=1.01e-6).is_optimal()
    assert not replace(proof, delta=0.0101).is_optimal()


def test_the_repr_shows_only_the_five_numbers():
    expected = "Certificate(objective=inf, gap=inf, kkt=inf, error_bound=inf, delta=inf)"
    assert repr(empty_certificate(2)) == expected


@pytest.mark.parametrize(("t", "excess"), [(1e-3, 1e-6), (0.1, 1e-3), (0.9, 0.2)])
def test_the_radius_from_a_gap_is_just_over_the_self_concordant_bound(t, excess):
    assert 1 <= radius_from(t - math.log1p(t)) / (t / (1 - t)) <= 1 + excess


@pytest.mark.parametrize("gap", [0.3, 0.5, 1.0, 1e300, math.inf])
def test_a_large_gap_gives_no_radius(gap):
    assert radius_from(gap) == math.inf


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_a_matrix_is_definite_only_if_its_pivots_clear_rounding(scale):
    def log_det(pivot):
        return log_det_if_definite(scale * np.array([[1, 1], [1, 1 + pivot]]))

    assert log_det(3) == close(math.log(3 * scale**2))
    assert log_det(1.5e-12) > -math.inf
    assert log_det(0.7e-12) == log_det(0) == log_det(-3) == -math.inf
