"""Every stage is certified, proved unbounded, or stopped at a stated limit."""

import pickle
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnc_cvx as gnc
from gnc_cvx.core.fast import ascent, complement, exact_step, newton
from gnc_cvx.core.fast.hessian import Kronecker
from gnc_cvx.core.fast.quadratic_model import Face
from gnc_cvx.core.stage import Budget
from tests.problems import SOLVERS, correlation, sample
from validation.solvers.hard_sweep import outcome
from validation.solvers.recheck import proves_unbounded

pytestmark = pytest.mark.filterwarnings("ignore:Repeated columns")


def no_solution(X, alpha, **options):
    with pytest.raises(gnc.NoSolutionError) as caught:
        gnc.fit(X, alpha, **options)
    error = caught.value
    C = gnc.fit(X, 1.0, correlation=options.get("correlation", "pearson")).correlation_matrix
    assert proves_unbounded(C, error.weights, error.direction)
    assert [stage.status for stage in error.stages] == ["optimal"] * (error.stage - 1)
    assert "larger alpha" in str(error) and "min_eigenvalue" in str(error)
    return error


@pytest.mark.parametrize(
    ("file", "alpha", "kind", "objective", "edges"),
    [
        ("few_rows.csv", 0.05, "pearson", -83.562620, 201),
        ("indefinite_ranks.csv", 0.2, "kendall", 2.894943, 111),
        ("total_column.csv", 0.2, "pearson", 0.897565, 6),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(Dependent columns|wild values):gnc_cvx.DataWarning")
def test_hard_cases_with_a_solution(shared, file, alpha, kind, objective, edges):
    last = gnc.fit(shared(file), alpha, correlation=kind).stages[-1]
    assert (last.status, last.n_edges) == ("optimal", edges)
    assert_allclose(last.certificate.objective, objective, rtol=0, atol=1e-5)


@pytest.mark.parametrize("solver", ["fast", "cvxpy"])
@pytest.mark.filterwarnings("ignore:.*(Dependent columns|wild values):gnc_cvx.DataWarning")
def test_hard_cases_without(shared, solver):
    error = no_solution(shared("indefinite_ranks.csv"), 0.1, correlation="kendall", solver=solver)
    assert error.stage == 2
    assert_allclose(error.stages[0].certificate.objective, 11.849156, rtol=0, atol=1e-6)
    error = no_solution(shared("repeated_column.csv"), 0.2, solver=solver)
    assert (error.stage, error.variables) == (2, ("algebra", "algebra_percent"))
    error = no_solution(shared("total_column.csv"), 0.02, solver=solver)
    assert (error.stage, len(error.variables)) == (3, 6)


def test_mixed_units(shared):
    mixed, marks = (gnc.fit(shared(file), 0.2) for file in ("mixed_units.csv", "marks.csv"))
    assert_allclose(mixed.inverse_correlation, marks.inverse_correlation, atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.filterwarnings("ignore:.*(Dependent columns|wild values):gnc_cvx.DataWarning")
def test_only_the_dependent_columns_are_named(frame, solver):
    error = no_solution(frame.assign(twice=2 * frame.c), 0.2, solver=solver)
    assert error.variables == ("c", "twice")
    assert "'c', 'twice' repeat each other" in str(error)
    error = no_solution(frame.assign(total=frame.a + frame.e), 0.01, solver=solver)
    assert error.variables == ("a", "e", "total")
    assert pickle.loads(pickle.dumps(error)).variables == error.variables


@pytest.mark.filterwarnings("ignore:.*(Dependent columns|wild values):gnc_cvx.DataWarning")
def test_a_dependence_is_found_among_many_variables():
    X = pd.DataFrame(sample(200, 300)).add_prefix("v")
    assert no_solution(X.assign(total=X.v3 + X.v90), 0.1).variables == ("v3", "v90", "total")
    assert len(no_solution(X[:20], 0.0).variables) == 20


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cycle_can_be_unbounded_where_no_clique_is(solver):
    C = np.eye(4) + 0.9 * (np.eye(4, k=1) + np.eye(4, k=-1))
    C[0, 3] = C[3, 0] = -0.9
    L = np.where(C == 0, np.inf, 0)
    with pytest.raises(gnc.NoSolutionError) as caught:
        gnc.solve_stage(C, L, solver=solver)
    assert proves_unbounded(C, L, caught.value.direction)


@pytest.mark.slow
def test_a_sample_of_the_sweep():
    fast = [outcome(seed, "fast", 12)["outcome"] for seed in range(200)]
    assert set(fast) == {"certified", "no solution"}
    assert [outcome(seed, "cvxpy", 12)["outcome"] for seed in range(30)] == fast[:30]


def test_the_central_path_leads_to_the_same_outcomes(monkeypatch):
    expected = [outcome(seed, "fast", 12)["outcome"] for seed in range(12)]
    monkeypatch.setattr(ascent.DualAscent, "converge", lambda *_: False)
    monkeypatch.setattr(newton, "_LARGE_STEPS_BEFORE_RESTART", 1)
    assert [outcome(seed, "fast", 12)["outcome"] for seed in range(12)] == expected


def test_the_central_path_ends_near_the_answer():
    C, L = correlation(12, 6), 0.01 * (1 - np.eye(12))
    solver = newton.ProximalNewton(C, L)
    end = gnc.certify(C, L, solver._end_of_central_path(Budget(1e-6)))
    assert end.objective < gnc.solve_stage(C, L).certificate.objective + 0.5


@pytest.mark.parametrize("share", [0.8, 1.0])
def test_the_complement_of_a_face_gives_the_same_step(monkeypatch, share):
    random, W = np.random.default_rng(0), correlation(12, 30)
    i, j = np.nonzero(np.triu(random.random((12, 12)) < share) | np.eye(12, dtype=bool))
    face = Face(i, j, random.random(len(i)), 1.0 * (i != j), random.standard_normal(len(i)))
    direct = step_on(face, np.linalg.inv(W), W, Budget(1e-6))
    assert (face.x + direct == 0).any()
    monkeypatch.setattr(complement, "_MAX_FACE_WITHOUT_COMPLEMENT", 0)
    assert complement.unknowns(face, 12) == 78 - len(i)
    inverse = complement._inverse_by_complement(face, np.linalg.inv(W), Budget(1e-6))
    right = face.multiplicity * face.sandwich(W, direct)
    assert_allclose(inverse(right[:, None])[:, 0], direct, atol=1e-9)
    for psi in (np.linalg.inv(W), np.eye(12)):  # a spoilt complement is noticed
        assert_allclose(step_on(face, psi, W, Budget(1e-6)), direct, atol=1e-9)


def test_blocked_entries_do_not_use_up_the_pivots(monkeypatch):
    monkeypatch.setattr(exact_step, "_MAX_PIVOTS", 1)
    i, j = np.triu_indices(12)
    face = Face(i, j, 1.0 * (i == j), 1.0 * (i != j), np.ones(len(i)))
    step = step_on(face, np.eye(12), np.eye(12), Budget(1e-6))
    assert_allclose(face.matrix(step, 12), -np.eye(12))


def test_min_eigenvalue_repairs_only_when_asked_and_says_how_far():
    X = sample(15, 7)
    given = gnc.fit(X, 1.0, correlation="kendall")
    assert np.linalg.eigvalsh(given.correlation_matrix)[0] < 0 == given.repair_distance
    no_solution(X, 0.05, correlation="kendall")
    fit = gnc.fit(X, 0.05, correlation="kendall", min_eigenvalue=0.01)
    assert_allclose(np.linalg.eigvalsh(fit.correlation_matrix)[0], 0.01, atol=1e-3)
    assert np.linalg.eigvalsh(fit.correlation_matrix)[0] >= 0.01 - 1e-12
    assert (fit.correlation_matrix.diagonal() == 1).all()
    assert_allclose(
        fit.repair_distance, np.linalg.norm(fit.correlation_matrix - given.correlation_matrix)
    )
    assert f"{fit.repair_distance:.3g}" in fit.notes[0]
    assert gnc.fit(sample(4, 99), 0.1, min_eigenvalue=0.001).repair_distance == 0


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 1}, "iteration_limit"),
        ({"max_seconds": 1e-9}, "time_limit"),
        ({"tol": 1e-30}, "inaccurate"),
    ],
)
def test_a_limit_gives_a_warning_and_a_definite_iterate(solver, limit, status):
    with pytest.warns(gnc.ConvergenceWarning, match="reached kkt") as caught:
        fit = gnc.fit(sample(12, 10), 0.3, solver=solver, **limit)
    assert caught[0].filename == __file__
    assert (len(fit.stages), fit.stages[0].status, fit.certified) == (4, status, False)
    for stage in fit.stages:
        assert np.linalg.eigvalsh(stage.solution)[0] > 0
        assert stage.n_iter <= limit.get("max_iter", np.inf)
        again = gnc.certify(fit.correlation_matrix, stage.weights, stage.solution)
        assert_allclose(again.objective, stage.certificate.objective)


def test_a_problem_too_large_for_memory_is_refused():
    with pytest.raises(gnc.InputError, match=r"400,000 variables need about [\d,.]+ GB"):
        gnc.fit(np.random.default_rng(0).random((3, 400_000)), 0.5)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(("solver", "d"), [("fast", 600), ("scs", 120), ("clarabel", 45)])
@pytest.mark.slow
def test_ctrl_c_interrupts_each_solver(solver, d):
    gnc.solve_stage(correlation(60, 99), 0.2)  # so that the child has nothing to compile
    program = f"""
import os, signal, threading, gnc_cvx as gnc
signal.signal(signal.SIGINT, signal.default_int_handler)
X = gnc.simulate.graph("band", {d}).sample(700, random_state=0)
gnc.fit(X[:, :3], 0.1, solver="{solver}")
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
while True:
    gnc.fit(X, 0.02, solver="{solver}")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGINT
    assert b"KeyboardInterrupt" in done.stderr


def step_on(face, psi, W, budget):
    invert = partial(complement.inverse_on, psi=psi, W=W, budget=budget)
    return exact_step.exact_step(face, Kronecker(W), invert, budget)
