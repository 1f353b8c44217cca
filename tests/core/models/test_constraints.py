"""Constraints through the whole of Algorithm 1."""

import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.core.certificate.cones import Multipliers
from gnc_cvx.core.certificate.constrained import constrained_certificate
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights
from gnc_cvx.core.oracle.constraints import read_constraints
from tests.problems import correlation, off_diagonal, sample, seeds, symmetric
from validation.solvers.hard_sweep import problem

PAIR = [[1, 0.5], [0.5, 1]]


def positive(Psi):
    return [cp.upper_tri(Psi) <= 0]


def bounded(R):
    return lambda Psi: [Psi << R * np.eye(Psi.shape[0])]


def equal(Psi):
    return [Psi[0, 1] == Psi[1, 2], Psi[0, 0] == Psi[2, 2]]


def solve(C, weights, constraints, solver="cvxpy"):
    stage = gnc.solve_stage(C, weights, solver=solver, constraints=constraints)
    assert stage.certificate.is_optimal(1e-9)
    return stage


def signed(d, n, seed=0):
    return correlation(d, n, seed) * np.outer(*[np.where(np.arange(d) % 3, 1, -1)] * 2)


@pytest.mark.parametrize("r", [-0.999, -0.99, -1e-6, -2.5e-7, -1e-7])
def test_an_entry_that_a_constraint_holds_at_zero_is_no_edge(r):
    stage = solve([[1, r], [r, 1]], 0, positive)
    assert stage.n_edges == 0
    assert_allclose(stage.solution, np.eye(2), atol=1e-10)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("seed", [75, 93, 124, 132])
def test_zeros_with_tiny_multipliers_are_exact(seed, solver):
    """The answer is planted: C = Ψ⁻¹ − Y, with multipliers Y > 0 on the zeros of Ψ."""
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 9)
    A = np.triu(rng.random((d, d)) < 0.4, 1) * rng.uniform(0.2, 1, (d, d))
    A = A + A.T
    psi = np.diag(A.sum(axis=1) + 10 ** rng.uniform(-2, 0)) - A
    deviations = np.sqrt(np.linalg.inv(psi).diagonal())
    psi *= np.outer(deviations, deviations)
    Y = np.triu((A == 0) * 10 ** rng.uniform(-10, -3, (d, d)), 1)
    C = np.linalg.inv(psi) - Y - Y.T
    stage = solve((C + C.T) / 2, 0, positive, solver)
    assert_array_equal(stage.solution != 0, psi != 0)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_bound_without_a_penalty_caps_the_eigenvalues(solver):
    c, Q = np.linalg.eigh(C := correlation(8, 5))
    expected = (Q / np.maximum(c, 0.5)) @ Q.T
    assert_allclose(solve(C, 0, bounded(2), solver).solution, expected, atol=1e-9)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_signs_give_exact_zeros_and_the_fit_on_the_edges_that_remain(solver, alpha):
    stage = solve(C := signed(9, 30), alpha, positive, solver)
    psi, off = stage.solution, ~np.eye(9, dtype=bool)
    assert (psi[off] <= 0).all() and (gnc.solve_stage(C, alpha).solution[off] > 0).any()
    known = gnc.solve_stage(C, np.where(psi == 0, np.inf, alpha * off), tol=1e-11).solution
    assert_allclose(psi, known, atol=1e-8)
    assert (np.linalg.inv(psi) >= C - alpha - 1e-9).all()
    assert_array_equal(stage.certificate.proved_absent, psi == 0)
    assert_array_equal(stage.certificate.proved_present, (psi != 0) & off)


def test_equal_entries_fit_the_averaged_matrix():
    C = np.array([[1, 0.6, 0.2], [0.6, 1, 0.4], [0.2, 0.4, 1]])
    expected = gnc.solve_stage((C + C[::-1, ::-1]) / 2, 0.1, tol=1e-12).solution
    assert_allclose(solve(C, 0.1, equal).solution, expected, atol=1e-10)


@pytest.mark.parametrize("none", [lambda Psi: [], bounded(100), lambda Psi: Psi[0, 1] >= -50])
def test_idle_constraints_change_nothing(none):
    free = gnc.solve_stage(C := correlation(6, 40), 0.2, tol=1e-11)
    stage = solve(C, 0.2, none)
    assert_allclose(stage.solution, free.solution, atol=1e-9)
    assert_array_equal(stage.certificate.proved_absent, free.certificate.proved_absent)
    assert stage.certificate.objective == pytest.approx(free.certificate.objective)


def test_neither_units_nor_a_constraints_scale_matter():
    C, s = signed(5, 40), np.geomspace(1e-3, 10, 5)
    S, L = np.outer(s, s), off_diagonal(5, 0.05)

    def scaled(Psi):
        return [1e-12 * cp.upper_tri(Psi) <= 0, Psi << np.diag(1.3 / s**2)]

    expected = solve(C, L, lambda Psi: positive(Psi) + bounded(1.3)(Psi)).solution
    stage = gnc.solve_stage(C * S, L * S, solver="cvxpy", constraints=scaled)
    assert_allclose(stage.solution * S, expected, atol=1e-7)


@given(seeds)
@settings(max_examples=5)
def test_the_data_say_what_cvxpy_says(seed):
    random = np.random.default_rng(seed)
    B, point = random.standard_normal((2, 4)), symmetric(random, 4)

    def constraints(Psi):
        three = cp.Parameter(value=3.0)
        return [B @ Psi >= B, cp.trace(Psi) == 2, cp.diag(Psi) <= three, Psi[1:, :3] >> 1]

    read = read_constraints(constraints, 4)
    corner = point[1:, :3] - 1
    expected = [B @ point - B, point.trace() - 2, 3 - point.diagonal(), (corner + corner.T) / 2]
    for each, value in zip(read, expected, strict=True):
        assert_allclose(each.value(point), value, atol=1e-12)


@given(seeds)
@settings(max_examples=6)
def test_bounds_hold_for_rough_feasible_matrices_and_wrong_multipliers(seed):
    random, C = np.random.default_rng(seed), signed(5, 20, seed)

    def constraints(Psi):
        return positive(Psi) + bounded(1.5)(Psi) + equal(Psi)

    stage = solve(C, 0.05, constraints)
    truth, y = stage.solution, Multipliers(read_constraints(constraints, len(C)), stage.multipliers)
    for size in (1e-6, 1e-4, 1e-2):
        psi = (1 - size) * truth + size * np.eye(5)
        rough = y._replace(values=[v + size * random.standard_normal(v.shape) for v in y.values])
        found = constrained_certificate(
            C, Weights.of(5, 0.05), SparseSymmetric.from_dense(psi), rough
        )
        assert not found.is_optimal(size / 100)
        assert found.objective - stage.certificate.objective <= found.gap
        assert np.linalg.norm(psi - truth) <= found.error_bound
        assert not (found.proved_present & (truth == 0)).any()
        assert not (found.proved_absent & (truth != 0)).any()


@pytest.mark.filterwarnings("ignore:Repeated columns")
def test_a_bound_gives_an_answer_where_there_was_none():
    X = sample(5, 60)
    X = np.column_stack((X, X[:, 0]))
    for constraints in (None, positive):
        with pytest.raises(gnc.NoSolutionError) as caught:
            gnc.fit(X, 0.2, solver="cvxpy", constraints=constraints)
        assert caught.value.variables == ("x0", "x5")
    fit = gnc.fit(X, 0.2, solver="cvxpy", constraints=bounded(20))
    assert fit.certified and np.linalg.eigvalsh(fit.inverse_correlation)[-1] == pytest.approx(20)
    assert solve(np.zeros((2, 2)), 0, bounded(3)).solution == pytest.approx(3 * np.eye(2))


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_the_repeated_column_of_the_hard_cases(shared):
    fit = gnc.fit(shared("repeated_column.csv"), 0.2, solver="cvxpy", constraints=bounded(50))
    assert max(stage.certificate.kkt for stage in fit.stages) < 1e-9 and fit.certified


def test_a_fit_saves_loads_and_is_certified_again(frame, tmp_path):
    def constraints(Psi):
        return positive(Psi) + bounded(2)(Psi) + equal(Psi)

    options = {"solver": "cvxpy", "constraints": constraints, "refit": True, "n_resamples": 2}
    (fit := gnc.fit(frame * [1, 1, 1, 1, -1], 0.15, **options)).save(path := tmp_path / "fit.json")
    loaded = gnc.load(path)
    assert fit.certified and str(loaded) == str(fit) and "under 4 constraints" in str(fit)
    assert fit.refit.solution[0, 1] == pytest.approx(fit.refit.solution[1, 2], abs=1e-12)
    assert [y.shape for y in loaded.refit.multipliers[1:]] == [(5, 5), (), ()]
    assert gnc.verify.compare_with_oracle(loaded).first_difference is None
    loaded.save(tmp_path / "again.json")
    record = json.loads(path.read_text())
    assert record["format_version"] == 3 and record == json.loads(
        (tmp_path / "again.json").read_text()
    )
    record["constraints"][1]["b"][0][0] = 1.0
    path.write_text(json.dumps(record))
    with pytest.raises(gnc.InputError, match="does not bear out"):
        gnc.load(path)


def test_a_solver_for_the_variant_is_judged():
    def right(C, L):
        return solve(C, L, positive, "scs").solution

    def clipping(C, L):
        psi = gnc.solve_stage(C, L).solution
        return np.where(np.eye(len(C)), psi, np.minimum(psi, 0))

    C = signed(5, 60)
    assert gnc.fit_covariance(C, 0.15, solver=right, constraints=positive).certified
    for wrong in (clipping, lambda C, L: gnc.solve_stage(C, L).solution):
        with pytest.warns(gnc.ConvergenceWarning):
            fit = gnc.fit_covariance(C, 0.15, solver=wrong, constraints=positive, n_stages=1)
        assert gnc.verify.compare_with_oracle(fit).first_difference == 1
    assert fit.stages[0].certificate.infeasibility > 0.1


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda Psi: [Psi[0, 1] >= 0.1, Psi[0, 1] <= 0], "infeasible"),
        (lambda Psi: [Psi[0, 0] <= 0], "infeasible"),
        (lambda Psi: [cp.diag(Psi) == 1, Psi[0, 1] == 1], "infeasible"),
        (lambda Psi: [cp.abs(Psi[0, 1]) >= 0.1], "not convex"),
        (lambda Psi: [cp.lambda_max(Psi) <= 2], "Psi << R"),
        (lambda Psi: [Psi[0, 1] <= cp.Variable()], "other than Psi"),
        (lambda Psi: [Psi[0, 1] <= cp.Parameter()], "no value"),
        (lambda Psi: [Psi[0, 1] <= np.inf], "infinity"),
        (lambda Psi: [Psi[0, 1] <= 0, True], r"constraints\[1\] is not a CVXPY constraint"),
        (lambda Psi: [Psi[0, 5] <= 0], "2 × 2 Psi"),
        (lambda Psi: None, "could not be stated"),
        ([], "must be a function"),
    ],
)
def test_constraints_that_cannot_be_used(constraints, words):
    with pytest.raises(gnc.InputError, match=words):
        gnc.fit_covariance(PAIR, 0.1, solver="cvxpy", constraints=constraints)


def test_what_does_not_take_constraints(frame):
    with pytest.raises(gnc.InputError, match="solver='cvxpy'"):
        gnc.solve_stage(PAIR, 0.1, constraints=positive)
    for call, words in ((gnc.learn, "search"), (gnc.fit, "alpha"), (gnc.fit_path, "alpha")):
        with pytest.raises(gnc.InputError, match=words):
            call(frame, solver="cvxpy", constraints=positive)


@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
@pytest.mark.parametrize("seed", [1, 12])
def test_signs_where_psi_is_in_the_thousands(seed):
    _, C, alpha, options = problem(seed, 12)
    assert gnc.fit_covariance(C, alpha, solver="cvxpy", constraints=positive, **options).certified


TRIPLE = [[1, 0.5, 0.4], [0.5, 1, 0.3], [0.4, 0.3, 1]]


@pytest.mark.parametrize(
    ("C", "constraints", "expected"),
    [
        (TRIPLE, bounded(1e-3), 1e-3),
        (TRIPLE, lambda Psi: [cp.diag(Psi) <= 1e-4], 1e-4),
        (np.diag([1, 1e6, 1]), lambda Psi: [Psi[0, 0] == Psi[1, 1]], 2 / (1 + 1e6)),
    ],
)
def test_constraints_that_make_psi_tiny(C, constraints, expected):
    stage = gnc.solve_stage(C, 0.1, solver="cvxpy", constraints=constraints)
    assert stage.solution[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda Psi: [Psi[0, 2] == 0, Psi[0, 2] + 1e-9 * Psi[0, 1] == 0],
        lambda Psi: [Psi[0, 1] >= 0.1 + 1e-9, Psi[0, 1] <= 0.1],
    ],
)
def test_nearly_dependent_constraints_are_not_certified_on_a_small_violation(constraints):
    with pytest.warns(gnc.ConvergenceWarning):
        stage = gnc.solve_stage(TRIPLE, 0.1, solver="cvxpy", constraints=constraints)
    assert stage.certificate.n_undecided == 3 and stage.certificate.error_bound == np.inf


def test_certify_finds_the_multipliers():
    C = signed(6, 40)
    truth, free = solve(C, 0.05, positive).solution, gnc.solve_stage(C, 0.05).solution
    assert gnc.certify(C, 0.05, truth, constraints=positive).is_optimal(1e-9)
    assert not gnc.certify(C, 0.05, truth).is_optimal()
    assert gnc.certify(C, 0.05, free, constraints=positive).infeasibility > 0.01
    clipped = gnc.certify(
        C, 0.05, np.where(np.eye(6), free, free.clip(max=0)), constraints=positive
    )
    excess = clipped.objective - gnc.certify(C, 0.05, truth).objective
    assert clipped.infeasibility == 0 and not clipped.is_optimal() and clipped.gap >= excess > 0


def test_certify_passes_nothing_where_there_is_no_solution():
    assert not gnc.certify(np.ones((2, 2)), 0, np.eye(2), constraints=positive).is_optimal()


@pytest.mark.parametrize("idle", [lambda Psi: [Psi == Psi.T], lambda Psi: [0 * Psi[0, 0] <= 1]])
def test_a_constraint_that_says_nothing_changes_nothing(idle):
    C = np.eye(3) + 0.2
    stage = gnc.solve_stage(C, 0.1, solver="cvxpy", constraints=idle)
    assert np.allclose(stage.solution, gnc.solve_stage(C, 0.1).solution, atol=1e-6)
