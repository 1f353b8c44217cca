import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnc_cvx import textbook
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.certificate.bounds import radius_from
from gnc_cvx.core.certificate.hidden import _dual_points, check_direction, hidden_certificate
from gnc_cvx.core.linalg.matrices import SparseSymmetric, gram
from tests.problems import off_diagonal, symmetric

from .stages import (
    EPS,
    assert_proves_nothing,
    close,
    pairs_of,
    perturbed,
    residual,
    solved_stage,
)

DIFFERENCE = np.array([[1.0, -1], [-1, 1]])


def certify_parts(C, L, M, S, A):
    C, L, M, S, A = (np.array(matrix, float) for matrix in (C, L, M, S, A))
    return hidden_certificate(C, L, M, SparseSymmetric.from_dense(S), A)


def objective(C, L, M, S, A):
    psi = S - gram(A)
    penalty = textbook.weighted_l1_norm(L, S) + np.vdot(M, gram(A))
    return np.vdot(C, psi) - textbook.log_det(psi) + penalty


def solved_hidden_stage(weight, seed=0, units=1.0):
    """C, L, M and the exact S and A, where M has the eigenvalue `weight` along A's one column.

    E = W − C is chosen first. It must be a subgradient of S's penalty, with (M + E)A = 0.
    """
    random = np.random.default_rng(seed)
    a = random.uniform(0.5, 1, 5)
    i, j = np.triu_indices(5, 1)
    times_a = np.eye(5)[:, i] * a[j] + np.eye(5)[:, j] * a[i]  # maps E's pairs to Ea
    e = 0.05 * random.standard_normal(10)
    e -= np.linalg.pinv(times_a) @ (times_a @ e + weight * a)
    is_edge = np.arange(10) % 3 == 0
    E = SparseSymmetric(np.zeros(5), i, j, e).dense()
    S = SparseSymmetric(random.uniform(5, 9, 5), i, j, np.sign(e) * is_edge).dense()
    L = np.abs(E) + 0.02 * (S == 0)
    M = 0.3 * (np.eye(5) - np.outer(a, a) / (a @ a)) - E
    C = np.linalg.inv(S - np.outer(a, a)) - E
    return C * units, L * units, M * units, S / units, a[:, None] / np.sqrt(units)


@pytest.mark.parametrize("units", [1e-3, 1e3])
@pytest.mark.parametrize("weight", [0.05, 0], ids=["definite M", "singular M"])
def test_the_exact_minimiser_is_optimal_and_its_zeros_are_proved(weight, units):
    C, L, M, S, A = stage = solved_hidden_stage(weight, units=units)
    proof = certify_parts(*stage)
    assert proof.objective == close(objective(C, L, M, S, A))
    assert proof.is_optimal(1e-12 * units) and 0 < proof.gap < 1e-11
    assert np.array_equal(proof.proved_absent, S == 0)
    assert (proof.n_present, proof.n_undecided) == (0, 4)


@pytest.mark.parametrize("size", [1e-4, -1e-4, 1e-2, -1e-2])
@pytest.mark.parametrize(("weight", "units"), [(0.05, 1e3), (1e-6, 1), (0, 1e-3), (0, 1e3)])
def test_the_bounds_hold_and_are_not_far_from_the_truth(weight, units, size):
    C, L, M, exact_S, exact_A = solved_hidden_stage(weight, units=units)
    S, A = perturbed(exact_S, size), exact_A * (1 + size)
    proof, psi = certify_parts(C, L, M, S, A), S - gram(A)
    excess = objective(C, L, M, S, A) - objective(C, L, M, exact_S, exact_A)
    assert excess <= proof.gap <= 0.5 * abs(size)
    assert np.linalg.norm(psi - exact_S + gram(exact_A)) <= proof.error_bound
    assert proof.delta == radius_from(proof.gap)
    assert proof.error_bound == close(proof.delta * np.linalg.norm(psi, np.inf))


@pytest.mark.parametrize("x", [0.999, 1.2])
def test_the_gap_is_exact_for_one_variable(x):
    assert certify_parts([[1]], [[0]], [[1]], [[x]], [[]]).gap == close(x - 1 - np.log(x))


def test_rounding_keeps_the_gap_above_zero():
    S = np.diag([64.0, 16, 4])
    proof = certify_parts(np.linalg.inv(S), np.zeros((3, 3)), np.zeros((3, 3)), S, np.zeros((3, 0)))
    assert proof.gap == close(4 * EPS * (3 * 3 + np.log(4096) - 3), rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("share", "n_absent"), [(1.01, 3), (0.99, 2)])
def test_a_zero_is_absent_if_its_slack_is_more_than_w_can_move(share, n_absent, sign):
    def certify(G):
        C = np.diag([4, 0.0625, 1.1]) + np.pad(off_diagonal(2, G), (0, 1))
        L = np.pad(off_diagonal(2, 0.3), (0, 1), constant_values=9) * (1 - np.eye(3))
        return certify_parts(C, L, 5 * np.eye(3), np.diag([0.25, 16, 1]), np.zeros((3, 0)))

    r = certify(0).delta
    assert certify(sign * (0.3 - share * r / (1 - r) * 0.5)).n_absent == n_absent


@pytest.mark.parametrize("x", [0.57, 9])
def test_no_pair_is_decided_once_the_radius_is_over_one(x):
    L = off_diagonal(2, 100)
    proof = certify_parts(np.eye(2), L, np.eye(2), np.diag([x, 1]), np.zeros((2, 0)))
    assert proof.delta > 1 and proof.n_undecided == 1


def test_an_entry_of_s_is_never_proved_absent():
    S = np.eye(2) + off_diagonal(2, 1e-9)
    proof = certify_parts(np.eye(2), off_diagonal(2, 0.1), np.eye(2), S, np.zeros((2, 0)))
    assert proof.delta < 1 and pairs_of(proof.undecided) == [(0, 1)]


@pytest.mark.parametrize("size", [0.1, -0.1])
def test_without_factors_the_residual_is_the_plain_one(size):
    C, L, exact = solved_stage(0)
    S = perturbed(exact, size)
    proof = certify_parts(C, L, 100 * np.eye(6), S, np.zeros((6, 0)))
    assert proof.kkt == close(np.abs(residual(C, L, S)).max())


@pytest.mark.parametrize(
    ("gradient", "rank", "kkt"),
    [
        ([0, 0.3, 0.2], 1, 0),
        ([0.1, 0.3, 0.2], 1, 0.1),
        ([0, 0.3, -0.2], 1, 0.2),
        ([0, 0.3, 0], 3, 0.3),
    ],
)
def test_the_gradient_in_h_must_be_semidefinite_and_vanish_on_its_range(gradient, rank, kkt):
    # S's residual is zero, since W − C = L = I/2. The gradient in H is W − C + M.
    A, half = np.eye(3)[:, :rank], np.eye(3) / 2
    proof = certify_parts(half, half, np.diag(gradient) - half, np.eye(3) + gram(A), A)
    assert proof.kkt == pytest.approx(kkt, abs=1e-14)


def test_nothing_is_proved_of_an_indefinite_or_forbidden_candidate():
    C = M = np.eye(2)
    assert_proves_nothing(certify_parts(C, off_diagonal(2, 1), M, np.eye(2), [[1], [1]]))
    assert_proves_nothing(certify_parts(C, off_diagonal(2, np.inf), M, C + 1, [[], []]))


@pytest.mark.parametrize("rank", [2, 3, 4])
@pytest.mark.parametrize("size", [1e-9, 0.3, 30])
def test_every_dual_point_is_in_the_box_and_the_cone(size, rank):
    random = np.random.default_rng(rank)
    M, E = gram(random.standard_normal((4, rank))), size * symmetric(random, 4)
    L = np.abs(E) * (1 + np.eye(4))
    points = list(_dual_points(L, M, E))
    assert not points[-1].any()
    assert points[0].any() or size == 30  # So far outside the cone, only zero may be found.
    for point in points:
        assert (np.abs(point) <= L).all()
        assert np.linalg.eigvalsh(M + point)[0] >= -1e-14


def test_a_point_outside_the_cone_is_shrunk_just_enough_where_m_is_definite():
    L, M = off_diagonal(2, 9), np.diag([1e-3, 4e-3])
    assert_allclose(next(_dual_points(L, M, off_diagonal(2, 3e-3))), off_diagonal(2, 2e-3))
    assert_allclose(next(_dual_points(L, M, off_diagonal(2, 1e-3))), off_diagonal(2, 1e-3))


def direction(C, L, M, guess):
    try:
        check_direction(*(np.array(matrix, float) for matrix in (C, L, M, guess)))
    except Unbounded as proof:
        return proof
    return None


def test_whatever_direction_is_raised_is_a_proof():
    random, n_proofs = np.random.default_rng(0), 0
    for _ in range(40):
        C = np.eye(4) + off_diagonal(4, 0.9) * symmetric(random, 4)
        L, M = off_diagonal(4, 0.1), 0.1 * np.eye(4)
        L[0, 1] = L[1, 0] = np.inf
        if proof := direction(C, L, M, 3 * np.eye(4) + 3 * random.standard_normal((4, 4))):
            n_proofs += 1
            V, (U,) = proof.direction, proof.parts
            D = np.where(np.abs(V + U) > 1e-13, V + U, 0)
            assert V.trace() == close(1) and np.linalg.eigvalsh([V, U]).min() > -1e-13
            assert np.vdot(C, V) + textbook.weighted_l1_norm(L, D) + np.vdot(M, U) <= 0
    assert 5 < n_proofs < 40


@pytest.mark.parametrize(("m", "is_unbounded"), [(0.19, True), (0.21, False)])
def test_a_factor_makes_a_stage_unbounded_if_it_is_cheap_enough(m, is_unbounded):
    # S may only be diagonal. H cancels the half of I along which C is large, at the price m.
    C = [[1, 1.2], [1.2, 1]]
    proof = direction(C, off_diagonal(2, np.inf), m * np.eye(2), 0.03 * np.eye(2) + 0.01)
    assert (proof is not None) == is_unbounded
    if is_unbounded:
        assert_allclose(proof.direction, DIFFERENCE / 2)
        assert_allclose(proof.parts[0], np.ones((2, 2)) / 2)


def test_the_guess_is_symmetrised_and_shifted_only_as_far_as_needed():
    C, L, M = [[1, 3], [3, 1]], np.zeros((2, 2)), 9 * np.eye(2)
    assert_allclose(direction(C, L, M, [[1, -9], [3, 1]]).direction, DIFFERENCE / 2)
    assert_allclose(direction(C, L, M, [[2, -3], [1, 2]]).direction, [[0.5, -0.25], [-0.25, 0.5]])


@pytest.mark.parametrize(
    ("excess", "m", "is_unbounded"),
    [(0.7e-12, 9, True), (1.5e-12, 9, False), (0, 4000, True), (0, 5000, False)],
)
def test_the_slope_may_be_positive_only_by_rounding_which_grows_with_m(excess, m, is_unbounded):
    C = 4 * (np.ones((2, 2)) + excess * np.eye(2))
    proof = direction(C, np.zeros((2, 2)), m * np.eye(2), 1e3 * DIFFERENCE)
    assert (proof is not None) == is_unbounded


@pytest.mark.parametrize("guess", [-DIFFERENCE, [[0, -1], [-1, 0]], [[1, np.inf], [np.inf, 1]]])
def test_a_guess_that_is_not_finite_or_has_no_positive_trace_proves_nothing(guess):
    C = np.eye(4) + off_diagonal(4, 3)
    assert direction(C, np.zeros((4, 4)), np.eye(4), np.kron(np.ones((2, 2)), guess)) is None


def test_a_missing_edge_shows_in_the_residual_and_the_gap():
    C, L = np.eye(2) + off_diagonal(2, 0.5), off_diagonal(2, 0.1)
    proof = certify_parts(C, L, 9 * np.eye(2), np.eye(2), np.zeros((2, 0)))
    assert (proof.kkt, proof.gap) == close((0.4, -np.log(1 - 0.4**2)))


def test_a_correlation_that_a_factor_explains_is_proved_absent_from_s():
    S, A = 3 * np.eye(2), np.ones((2, 1))
    C = np.linalg.inv(S - gram(A))
    assert certify_parts(C, off_diagonal(2, 0.01), DIFFERENCE, S, A).n_absent == 1


@pytest.mark.parametrize("size", [1e-3, -1e-3])
@pytest.mark.parametrize("weight", [0.05, 0])
def test_the_gap_does_not_depend_on_the_units_of_the_variables(weight, size):
    C, L, M, S, A = solved_hidden_stage(weight)
    S, scale = perturbed(S, size), np.geomspace(1e-5, 1e5, 5)
    units = np.outer(scale, scale)
    rescaled = certify_parts(C * units, L * units, M * units, S / units, A / scale[:, None])
    assert rescaled.gap == close(certify_parts(C, L, M, S, A).gap, rel=1e-4)


@pytest.mark.parametrize("place", range(4))
def test_a_huge_weight_on_one_variable_does_not_hide_a_violation_of_the_cone(place):
    # With the cone condition ignored, Z = Ψ⁻¹ = I would be a dual point with a gap of zero.
    u = np.roll([1e8, 1, 1, 1], place)
    v = np.roll([0, 1, -1, 0], place) / np.sqrt(2)  # M = uuᵀ puts no weight on H = vvᵀ.
    C, L, M = np.eye(4) + 0.01 * np.outer(v, v), np.ones((4, 4)) - np.eye(4), np.outer(u, u)
    np.fill_diagonal(C, 1)
    better = objective(C, L, M, np.eye(4) + 0.0025 * np.diag(v != 0), 0.07 * v[:, None])
    proof = certify_parts(C, L, M, np.eye(4), np.zeros((4, 0)))
    assert proof.gap >= proof.objective - better > 1e-6


def test_a_point_just_outside_the_cone_is_moved_only_a_little_where_m_is_singular():
    E = 0.5 * DIFFERENCE - 1e-6
    assert_allclose(next(_dual_points(np.ones((2, 2)), DIFFERENCE, E)), E, atol=1e-5)


@pytest.mark.parametrize(("violation", "is_kept"), [(4, True), (4.5, False)])
def test_a_point_may_leave_the_cone_only_by_rounding(violation, is_kept):
    E = np.diag([-violation * EPS * 2, 0])
    assert np.array_equal(next(_dual_points(np.eye(2), np.diag([0.0, 1]), E)), E) == is_kept


def test_a_radius_of_exactly_one_decides_no_pair(monkeypatch):
    monkeypatch.setattr("gnc_cvx.core.certificate.hidden.radius_from", lambda _: 1.0)
    assert certify_parts(*solved_hidden_stage(0.05)).n_absent == 0


@pytest.mark.parametrize("size", [1e6, 1e9, 1e13, 1e14, 1e17])
def test_a_huge_singular_weight_cannot_hide_a_free_factor_in_rounding(size):
    """H is free along (1, −1), so the minimiser is C⁻¹, however large the rest of M is."""
    C = np.array([[1, -0.01], [-0.01, 1]])
    found = certify_parts(C, off_diagonal(2, 1.0), size * np.ones((2, 2)), np.eye(2), [[], []])
    assert found.gap >= -np.log1p(-(0.01**2))
    assert found.error_bound >= np.linalg.norm(np.linalg.inv(C) - np.eye(2))
    assert found.gap <= 2e-4 + 20 * EPS * size


def test_a_huge_definite_weight_costs_no_accuracy():
    found = certify_parts(np.eye(2), off_diagonal(2, 1.0), 1e17 * np.eye(2), np.eye(2), [[], []])
    assert found.gap < 1e-14


def test_a_weight_that_is_huge_for_only_some_variables_hides_nothing_either():
    C, M = np.eye(3), np.diag([0.0, 0.0, 1.0])
    C[0, 1] = C[1, 0] = -0.01
    M[:2, :2] = 1e14
    found = certify_parts(C, off_diagonal(3, 1.0), M, np.eye(3), [[], [], []])
    assert found.gap >= -np.log1p(-(0.01**2))


def test_a_definite_weight_with_a_huge_range_costs_no_accuracy():
    M = np.diag([1e17, 1.0])
    assert certify_parts(np.eye(2), off_diagonal(2, 1.0), M, np.eye(2), [[], []]).gap < 1e-14
