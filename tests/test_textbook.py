"""The textbook is right, and the fast solver, the compiled certificate and the oracle match it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx import textbook
from gnc_cvx.verify.answers import distance

from .problems import correlation, mixed_problem, off_diagonal, sample, seeds, symmetric

# The textbook stops at a gap of 1e-12, which leaves a relative error of up to √(2·1e-12).
ACCURACY = 2e-6


def test_two_variables_have_the_closed_form():
    psi = textbook.solve_stage([[1, 0.5], [0.5, 1]], off_diagonal(2, 0.2))
    assert distance(psi, np.linalg.inv([[1, 0.3], [0.3, 1]])) < ACCURACY


def test_the_certificate_of_the_identity_has_the_closed_form():
    certificate = textbook.certify([[1, 0.5], [0.5, 1]], off_diagonal(2, 0.2), np.eye(2))
    assert_allclose(certificate.dual_point, [[1, 0.3], [0.3, 1]])
    assert (certificate.objective, certificate.kkt) == pytest.approx((2, 0.3))
    assert certificate.gap == pytest.approx(-np.log(1 - 0.3**2))


@pytest.mark.parametrize(
    "psi",
    [[[1, 2], [2, 1]], [[-1, 0], [0, -1]], [[1, 0.1], [0.1, 1]]],
    ids=["indefinite", "negative definite", "uses a forbidden entry"],
)
def test_a_matrix_outside_the_domain_has_an_infinite_gap(psi):
    assert textbook.certify(np.eye(2), off_diagonal(2, np.inf), psi).gap == np.inf


def test_a_stage_with_no_solution_raises(monkeypatch):
    with pytest.raises(ArithmeticError, match="The stage has no solution"):
        textbook.solve_stage(off_diagonal(3, -0.7) + np.eye(3), off_diagonal(3, 0.1))
    monkeypatch.setattr(textbook, "MAX_SWEEPS", 100)
    with pytest.raises(ArithmeticError, match="may have no solution"):
        textbook.solve_stage(np.ones((2, 2)), np.zeros((2, 2)))


def assert_agrees_with_the_textbook(stage, C, L):
    psi = textbook.solve_stage(C, L)
    assert distance(stage.solution, psi) < ACCURACY
    assert_array_equal(stage.solution != 0, psi != 0)
    assert textbook.certify(C, L, stage.solution).gap < 1e-12


@given(seeds)
def test_the_fast_solver_agrees(seed):
    C, L = mixed_problem(seed)
    assert_agrees_with_the_textbook(gnc.solve_stage(C, L, tol=1e-10), C, L)


@settings(max_examples=3)
@given(seeds)
def test_the_fast_solvers_route_for_larger_problems_agrees(seed):
    C, L = correlation(33, 100, seed), off_diagonal(33, 0.2)
    assert_agrees_with_the_textbook(gnc.solve_stage(C, L, tol=1e-10), C, L)


@settings(max_examples=10)
@given(seeds, st.sampled_from(["scs", "clarabel"]))
def test_the_oracle_agrees(seed, backend):
    C, L = mixed_problem(seed, largest=6)
    assert_agrees_with_the_textbook(gnc.solve_stage(C, L, solver=backend), C, L)


@given(seeds, st.sampled_from([1e-4, 1e-3, 1e-2, 0.1, 0.5]))
def test_the_compiled_certificate_agrees(seed, error):
    """On answers with errors in their entries, and with some of their edges removed."""
    (C, L), random = mixed_problem(seed), np.random.default_rng(seed)
    best = gnc.solve_stage(C, L, tol=1e-10)
    psi = best.solution * (1 + error * symmetric(random, len(C)))
    psi[np.abs(psi) < error] = 0
    psi += max(0.1 - np.linalg.eigvalsh(psi)[0], 0) * np.eye(len(C))
    plain, compiled = textbook.certify(C, L, psi), gnc.certify(C, L, psi)

    assert compiled.objective == pytest.approx(plain.objective, abs=1e-12)
    assert compiled.kkt == pytest.approx(plain.kkt, abs=1e-12)
    product = psi @ (plain.dual_point - np.linalg.inv(psi))
    assert compiled.delta == pytest.approx(np.sqrt(np.trace(product @ product)), abs=1e-12)
    assert (np.abs(plain.dual_point - C) <= L + 1e-12).all()
    excess = plain.objective - best.certificate.objective
    assert excess <= min(plain.gap, compiled.gap) + 1e-12
    if compiled.delta > 0.01:  # it factorises the same dual point, and tries another as well
        assert compiled.gap <= plain.gap + 1e-12
    else:  # it bounds the gap of that dual point from δ alone
        assert plain.gap - 1e-14 <= compiled.gap <= 1.02 * plain.gap + 1e-14


@settings(max_examples=15)
@given(seeds, st.integers(2, 7), st.floats(0.05, 0.5))
def test_fit_agrees_in_all_three_steps(seed, d, alpha):
    X = sample(d, 50, seed) * np.arange(1, d + 1) + 3
    fit, (C, sigma) = gnc.fit(X, alpha, tol=1e-10), textbook.correlation(X)
    assert_allclose(C, fit.correlation_matrix, atol=1e-14)
    stages = textbook.algorithm_1(C, alpha)
    # An error in one stage changes the next one's weights, and so grows from stage to stage.
    for psi, stage in zip(stages, fit.stages, strict=True):
        assert distance(psi, stage.solution) < 1e-4
    for before, stage in zip(fit.stages, fit.stages[1:], strict=False):
        assert_allclose(textbook.scad_weights(before.solution, alpha), stage.weights, atol=1e-15)
    assert_allclose(textbook.precision(fit.inverse_correlation, sigma), fit.precision)


@pytest.mark.slow
def test_it_passes_the_verifier_up_to_30_variables():
    problems = [p for p in gnc.verify.catalogue(planted=True) if len(p.C) <= 30]
    report = gnc.verify_solver(textbook.solve_stage, problems=problems, strict=True, timeout=120)
    assert report.passed and report.complete and len(report.rows) > 51
