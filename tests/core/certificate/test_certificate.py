import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.core.certificate import proof_from
from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import SparseSymmetric
from tests.problems import correlation, mixed_problem, off_diagonal, seeds, symmetric
from validation.solvers.recheck import residual


@settings(max_examples=40)
@given(seeds)
def test_bounds_and_proved_edges_are_never_wrong(seed):
    C, L = mixed_problem(seed)
    exact = gnc.solve_stage(C, L, solver="clarabel", tol=1e-10)
    truth, random = exact.solution, np.random.default_rng(seed)
    edges, finite = (truth != 0) & ~np.eye(len(C), dtype=bool), 0
    for size in 10.0 ** np.arange(-7, 0, 0.5):
        noise = size * symmetric(random, len(C)) * np.isfinite(L)
        dropped = np.where(edges & (np.abs(truth) < 10 * size), 0, truth)
        for candidate in (truth + noise * (truth != 0), truth + noise, dropped):
            proof = gnc.certify(C, L, candidate)
            assert (
                np.linalg.norm(candidate - truth)
                <= proof.error_bound + exact.certificate.error_bound
            )
            assert proof.objective - exact.certificate.objective <= proof.gap + 1e-13
            assert not (proof.proved_present & ~edges).any()
            assert not (proof.proved_absent & edges).any()
            kinds = 1 * proof.proved_present + proof.proved_absent + proof.undecided
            assert np.array_equal(kinds, 1 - np.eye(len(C)))
            finite += proof.error_bound < np.inf
    assert finite >= 15


@given(seeds, st.sampled_from([3, 40, 130, 600]), st.sampled_from([0.003, 0.03, 0.6]))
def test_the_sparse_route_matches_dense_formulas(seed, d, density):
    random = np.random.default_rng(seed)
    psi = symmetric(random, d) * (np.abs(symmetric(random, d)) < density)
    psi += (0.3 - np.linalg.eigvalsh(psi)[0]) * np.eye(d)
    inverse = invert(SparseSymmetric.from_dense(psi))
    assert_allclose(inverse.dense(), np.linalg.inv(psi), atol=1e-11)
    C, L = inverse.dense() + 0.01 * symmetric(random, d), 0.02 * np.abs(symmetric(random, d))
    np.fill_diagonal(C, np.abs(C.diagonal()))
    proof = gnc.certify(C, L, psi)
    assert_allclose([proof.kkt, proof.delta], residual(C, L, psi), rtol=1e-7)
    objective = np.vdot(C, psi) - np.linalg.slogdet(psi)[1] + np.vdot(L, np.abs(psi))
    assert_allclose(proof.objective, objective)


def test_an_accurate_answer_decides_every_edge():
    proof = gnc.solve_stage(correlation(12, 100), 0.2, tol=1e-9).certificate
    assert proof.n_present >= 11
    assert (proof.n_undecided, proof.n_present + proof.n_absent) == (0, 66)


def test_the_gap_bounds_a_candidate_with_no_exact_zeros():
    C = correlation(8, 100)
    truth = gnc.solve_stage(C, 0.2, tol=1e-11).solution
    proof = gnc.certify(C, 0.2, truth + 1e-9)
    assert proof.delta > 0.1
    assert proof.error_bound < 0.01
    assert not proof.is_optimal()


@pytest.mark.parametrize(
    "candidate", [[[1, 2], [2, 1]], -np.eye(2), np.zeros((2, 2)), [[1, 0.1], [0.1, 1]]]
)
def test_nothing_is_proved_of_an_indefinite_or_forbidden_candidate(candidate):
    proof = gnc.certify(np.eye(2), np.inf, candidate)
    assert proof.objective == proof.gap == proof.error_bound == np.inf
    assert proof.n_undecided == 1


@pytest.mark.parametrize("t", 10.0 ** np.arange(7, 17))
def test_a_small_kkt_on_an_unbounded_stage_is_not_optimal(t):
    psi = t * np.array([[1, -1], [-1, 1]]) + 0.25
    proof = gnc.certify(np.ones((2, 2)), 0, psi)
    assert not proof.is_optimal(tol=1)
    assert proof.error_bound == proof.gap == np.inf


def test_a_direction_must_be_semidefinite_and_downhill():
    C, V = np.array([[1, 1.2], [1.2, 1]]), np.array([[1.0, -1], [-1, 1]])
    assert_allclose(proof_from(C, off_diagonal(2, 0.1), V), V / 2)
    assert proof_from(C, off_diagonal(2, 0.3), V) is None
    assert proof_from(C, off_diagonal(2, np.inf), V) is None
    assert proof_from(C, off_diagonal(2, 0.3), np.array([[1.0, -9], [-9, 1]])) is None


@pytest.mark.parametrize("model", ["plain", "constraints", "hidden_weight"])
def test_a_rescaled_certificate_does_not_depend_on_the_units(model):
    def options(scale):
        return {
            "constraints": {"constraints": lambda Psi: [Psi[0, 1] >= 0.1 / scale[0] / scale[1]]},
            "hidden_weight": {"hidden_weight": 0.2 * np.diag(scale**2)},
        }.get(model, {})

    C, L, scale = correlation(5, 12), off_diagonal(5, 0.1), np.geomspace(1e-4, 1e3, 5)
    S = np.outer(scale, scale)
    for factor in (1, 1.01):
        stage = gnc.solve_stage(C, factor * L, solver="cvxpy", **options(np.ones(5)))
        parts = np.array([stage.sparse_part, stage.low_rank_part])
        answer = parts if model == "hidden_weight" else stage.solution
        unit = gnc.certify(C, L, answer, **options(np.ones(5)))
        other = gnc.certify(C * S, L * S, answer / S, rescale=True, **options(scale))
        assert other.is_optimal() == (factor == 1)
        assert other.kkt == pytest.approx(unit.kkt, abs=1e-9)
