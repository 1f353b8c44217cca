"""The stage with hidden factors: closed forms, the certificate, the oracle and outside answers."""

import json
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from numpy.testing import assert_allclose
from scipy.linalg import cholesky

import gnc_cvx as gnc
from gnc_cvx.core.fast.hidden import ProfileNewton
from gnc_cvx.core.fast.profile import Profile, ProfileCurvature, ProfileHessian
from gnc_cvx.core.fast.quadratic_model import Face
from gnc_cvx.oracle import hidden_problem
from tests.analysis.result.test_saved import assert_same
from tests.problems import SOLVERS, mixed_problem, off_diagonal, sample, seeds, symmetric
from validation.solvers import hard_sweep
from validation.solvers.recheck import proves_unbounded_with_factors


def with_factor(d, n, seed=0):
    random = np.random.default_rng(seed + 1)
    return sample(d, n, seed) + np.outer(random.standard_normal(n), random.uniform(0.6, 1, d))


def problem(seed):
    """With uneven weights, and an M that is no multiple of the identity."""
    C, L = mixed_problem(seed)
    root = np.random.default_rng(seed).standard_normal((len(C), len(C) + 1))
    return C, L, 0.1 * root @ root.T / len(C)


def parts(stage):
    return stage.sparse_part, stage.low_rank_part


@pytest.mark.parametrize("solver", SOLVERS)
def test_equal_correlations_have_a_closed_form(solver):
    """With no edges allowed, W is C less the share m of its one large eigenvalue's excess."""
    d, rho, m = 6, 0.5, 0.4
    stage = gnc.solve_stage(
        rho + (1 - rho) * np.eye(d), np.inf, hidden_weight=m, solver=solver, tol=1e-9
    )
    shrunk = rho - m / (d - 1)
    assert_allclose(np.linalg.inv(stage.solution), shrunk + (1 - shrunk) * np.eye(d), atol=1e-8)
    assert (stage.status, stage.n_edges, stage.rank) == ("optimal", 0, 1)
    assert np.linalg.matrix_rank(stage.low_rank_part) == 1


def test_a_large_weight_gives_the_plain_stage():
    C = np.corrcoef(with_factor(8, 100).T)
    stage, plain = (
        gnc.solve_stage(C, 0.1, hidden_weight=5, tol=1e-9),
        gnc.solve_stage(C, 0.1, tol=1e-9),
    )
    assert not stage.low_rank_part.any() and not plain.low_rank_part.any()
    assert_allclose(stage.solution, plain.sparse_part, atol=1e-7)


@settings(max_examples=12)
@given(seeds)
def test_the_fast_solver_agrees_with_the_oracle_and_its_bounds_hold(seed):
    C, L, M = problem(seed)
    fast, truth = (gnc.solve_stage(C, L, hidden_weight=M, solver=s) for s in ("fast", "cvxpy"))
    assert fast.status == truth.status == "optimal"
    assert_allclose(fast.solution, truth.solution, atol=1e-4)
    S, H = parts(truth)
    for size in (1e-6, 1e-3, 0.03):
        noise = size * symmetric(np.random.default_rng(seed), len(C)) * (S != 0)
        rough = S + noise + 2 * size * np.eye(len(C)), H * (1 - size)
        proof = gnc.certify(C, L, rough, hidden_weight=M)
        assert proof.objective - truth.certificate.objective <= proof.gap
        assert np.linalg.norm(rough[0] - rough[1] - truth.solution) <= proof.error_bound
        assert not (proof.proved_absent & (S != 0)).any() and proof.kkt > size / 1e3


@pytest.mark.parametrize("backend", ["SCS", "CLARABEL"])
def test_the_bare_statement_is_solved_again_with_new_parameters(backend):
    fit = gnc.fit(with_factor(7, 300), 0.08, hidden_weight=0.2, n_stages=2, tol=1e-9)
    stated, S, H, weights, hidden_weight = hidden_problem(fit.correlation_matrix)
    assert stated.is_dpp()
    for stage in fit.stages:
        weights.value, hidden_weight.value = stage.weights, stage.hidden_weight
        value = stated.solve(backend, **({"eps": 1e-9} if backend == cp.SCS else {}))
        assert value == pytest.approx(stage.certificate.objective, abs=1e-6)
        assert_allclose(S.value - H.value, stage.solution, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "alpha", "m", "objective", "edges", "rank", "trace"),
    [
        ("sachs", 0.05, 0.1, 6.385110, 11, 4, 3.642173),
        ("genes", 0.2, 1.5, 62.184623, 104, 13, 11.744030),
    ],
)
def test_outside_answers(shared, name, alpha, m, objective, edges, rank, trace):
    stage = gnc.solve_stage(shared(f"{name}.csv").corr(), alpha, hidden_weight=m, tol=1e-9)
    assert (stage.n_edges, stage.rank) == (edges, rank)
    found = stage.certificate.objective, stage.low_rank_part.trace()
    assert found == pytest.approx((objective, trace), abs=1e-6)


def test_the_certificate_judges_the_split_and_not_only_the_difference():
    C = np.corrcoef(with_factor(8, 300).T)
    S, H = parts(gnc.solve_stage(C, 0.1, hidden_weight=0.2))

    def judge(*candidate):
        return gnc.certify(C, 0.1, candidate, hidden_weight=0.2)

    assert judge(S, H).is_optimal() and not judge(S - H, 0 * H).is_optimal(1e-3)
    assert not judge(S + 1e-7 * np.eye(8), H + 1e-7 * np.eye(8)).is_optimal()  # the rank is full
    assert judge(S - 0.01 * np.eye(8), H - 0.01 * np.eye(8)).objective == np.inf
    plain = gnc.solve_stage(C, 0.1, tol=1e-10).solution  # it meets every condition on S
    assert judge(plain, 0 * H).kkt > 0.01


@settings(max_examples=8)
@given(seeds)
@example(476)  # its last step gains less than the objective's rounding
@example(210012)  # its last step lowers the objective by less than rounding
def test_order_signs_and_units_do_not_matter(seed):
    C, L, M = problem(seed)
    random = np.random.default_rng(seed)
    scale, order = random.choice([-30, 0.1, 1], len(C)), np.ix_(*[random.permutation(len(C))] * 2)
    units = np.outer(scale, scale)
    other = gnc.solve_stage(
        (C * units)[order], (L * abs(units))[order], hidden_weight=(M * units)[order]
    )
    assert_allclose(
        other.solution * units[order],
        gnc.solve_stage(C, L, hidden_weight=M).solution[order],
        atol=1e-4,
    )


@pytest.mark.parametrize("d", [7, 160])
def test_both_forms_of_the_hessian_are_the_gradients_derivative(d):
    C, random = np.corrcoef(with_factor(d, 3 * d).T), np.random.default_rng(0)
    S, (i, j) = np.eye(d) * 1.5, (np.r_[:d, : d - 1], np.r_[:d, 1:d])
    face, x = Face(i, j, *np.zeros((3, len(i)))), random.standard_normal(len(i))
    low, middle, high = (
        Profile.of(C - 0.1 * np.eye(d), cholesky(S + t * face.matrix(x, d)), d)
        for t in (-1e-7, 0, 1e-7)
    )
    expected, hessian = (low.W - high.W)[i, j] / 2e-7, ProfileHessian(middle, 0.0)
    assert middle.rank > 1
    assert_allclose(ProfileCurvature(face, S, hessian).hessian(x), expected, atol=1e-5)
    assert_allclose(
        hessian.block((i, j), (i, j)) @ (x * face.multiplicity / 2), expected, atol=1e-5
    )


def test_conjugate_gradients_alone_give_the_same_stage(monkeypatch):
    C = np.corrcoef(with_factor(12, 100).T)
    exact = gnc.solve_stage(C, 0.1, hidden_weight=0.2)
    monkeypatch.setattr(ProfileNewton, "exact_step", None)
    monkeypatch.setattr(ProfileNewton, "max_factorised", 0)
    monkeypatch.setattr(ProfileNewton, "max_factorised_after_cg_fails", 0)
    assert_allclose(gnc.solve_stage(C, 0.1, hidden_weight=0.2).solution, exact.solution, atol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stage_that_only_its_factors_make_unbounded_says_so(solver):
    C = 1.9 * np.eye(4) - 0.9  # its least eigenvalue is −1.7
    assert gnc.solve_stage(C, 1.0).status == "optimal"
    with pytest.raises(gnc.NoSolutionError, match="larger alpha or hidden_weight") as caught:
        gnc.solve_stage(C, 1.0, hidden_weight=0.1, solver=solver)
    error = pickle.loads(pickle.dumps(caught.value))
    proof = error.weights, error.hidden_weight, error.direction, error.hidden_direction
    assert proves_unbounded_with_factors(C, *proof)


@pytest.mark.slow
def test_a_sample_of_the_sweep():
    rows = [hard_sweep.outcome(seed, "fast", 12, hidden=True) for seed in range(40)]
    # Where the entries are huge, rounding may leave no certificate.
    outcomes = {row["outcome"] for row in rows if row.get("size", 0) < 1e6}
    assert outcomes == {"certified", "no solution"} and "wrong" not in str(rows)


def test_a_limit_leaves_a_definite_answer_that_is_not_called_optimal():
    with pytest.warns(gnc.ConvergenceWarning):
        stage = gnc.solve_stage(
            np.corrcoef(with_factor(9, 99).T), 0.1, hidden_weight=0.2, max_iter=1
        )
    assert stage.status == "iteration_limit" and np.linalg.eigvalsh(stage.solution)[0] > 0


def test_both_parts_are_reweighted_and_neither_stays_shrunk():
    fit = gnc.fit(with_factor(20, 4000), 0.05, hidden_weight=0.25, penalty="mcp", n_stages=8)
    first, second, last = *fit.stages[:2], fit.stages[-1]
    t, U = np.linalg.eigh(first.low_rank_part)
    assert_allclose(
        second.hidden_weight, U * gnc.penalty_weights(t, 0.25, penalty="mcp") @ U.T, atol=1e-9
    )
    assert_allclose(
        second.weights,
        off_diagonal(20, gnc.penalty_weights(first.sparse_part, 0.05, penalty="mcp")),
    )
    errors = [
        np.abs(np.linalg.inv(s.solution) - fit.correlation_matrix).max() for s in (first, last)
    ]
    assert (last.rank, last.n_edges) == (1, 19) and errors[1] < 0.7 * errors[0]


def test_the_matrices_are_those_of_the_variables_and_the_graph_is_given_the_factors():
    X = with_factor(12, 2000) * np.arange(1, 13)
    fit = gnc.fit(X, 0.08, hidden_weight=0.3, refit=True)
    units, F = np.outer(X.std(axis=0), X.std(axis=0)), fit.factors.to_numpy()
    assert_allclose(fit.covariance @ fit.precision, np.eye(12), atol=1e-9)
    assert_allclose(fit.covariance.diagonal(), X.var(axis=0), rtol=1e-5)
    given = np.linalg.inv(fit.sparse_precision.toarray())
    assert_allclose(given + F @ F.T * units, fit.covariance, atol=1e-8)
    assert np.count_nonzero(fit.partial_correlation) == 12 + 2 * fit.n_edges < 60
    assert_allclose(
        fit.nodes.predictability, 1 - 1 / (fit.sparse_precision.diagonal() * given.diagonal())
    )
    assert_allclose(fit.refit.hidden_weight @ fit.stages[-1].low_rank_part, 0, atol=1e-9)
    assert gnc.verify.compare_with_oracle(fit).first_difference is None


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.1, "hidden_weight": 0.2, "refit": True, "n_resamples": 2},
        {"alpha": 0.1, "hidden_weight": np.diag(np.linspace(0.1, 0.3, 9)), "solver": "cvxpy"},
        {"alpha": 0.1, "hidden_weight": 9, "penalty": lambda t: np.exp(-t)},
        {"search": True, "criterion": "quick", "hidden": 1},
    ],
)
def test_it_is_saved_whole_as_version_4(tmp_path, options):
    fit = gnc.fit(with_factor(9, 300), **options)
    fit.save(file := tmp_path / "fit.json")
    assert json.loads(file.read_text())["format_version"] == 4
    assert_same(fit, loaded := gnc.load(file))
    assert loaded.factors.equals(fit.factors) and loaded.notes == fit.notes


@pytest.mark.parametrize(
    "edit",
    [
        lambda r: r["stages"][0]["low_rank_root"][0].__setitem__(0, 0.01),
        lambda r: r["stages"][1]["hidden_weight"].update(base=0.3),
        lambda r: r["options"].update(hidden_weight=0.3),
        lambda r: r["stages"][2].pop("hidden_weight"),
        lambda r: r["stages"][2].update(rank=10**9),
        lambda r: r.update(format_version=1),
    ],
)
def test_an_edited_file_is_refused(tmp_path, edit):
    gnc.fit(with_factor(9, 300), 0.1, hidden_weight=0.2).save(file := tmp_path / "fit.json")
    edit(record := json.loads(file.read_text()))
    file.write_text(json.dumps(record))
    with pytest.raises(gnc.InputError, match="damaged"):
        gnc.load(file)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda X: gnc.fit(X, hidden_weight=0.2), "give alpha too"),
        (lambda X: gnc.learn(X, hidden_weight=0.2), "hidden='auto'"),
        (lambda X: gnc.fit(X, 0.1, hidden_weight=0), "greater than 0"),
        (lambda X: gnc.fit(X, 0.1, hidden_weight=-np.eye(6)), "semidefinite"),
        (lambda X: gnc.fit(X, 0.1, hidden_weight=np.eye(5)), r"shape \(6, 6\)"),
        (lambda X: gnc.fit(X, 0.1, hidden_weight=1, solver=np.add), "own solver"),
        (lambda X: gnc.fit(X, 0.1, hidden_weight=1, constraints=list), "together"),
        (lambda X: gnc.prove(gnc.fit(X, 0.1, hidden_weight=1)), "no hidden factors"),
        (lambda X: gnc.prove(gnc.learn(X, hidden=1)), "no hidden factors"),
        (lambda X: gnc.infer(gnc.learn(X, hidden=1)), "give them as covariates"),
        (lambda X: gnc.certify(np.eye(6), 0.1, np.eye(6), hidden_weight=1), "pair of matrices"),
    ],
)
def test_what_it_does_not_support_is_refused(call, words):
    with pytest.raises(gnc.InputError, match=words):
        call(with_factor(6, 200))


def test_a_huge_weight_turns_no_rounding_into_a_proof():
    C = np.corrcoef(sample(8, 5).T)
    assert gnc.solve_stage(C, 1e-4, hidden_weight=1e12).rank == 0
    C, M = np.corrcoef(with_factor(8, 300).T), np.diag([1e14] + [0.1] * 7)
    plain, best = gnc.solve_stage(C, 0.2), gnc.solve_stage(C, 0.2, hidden_weight=np.minimum(M, 1e4))
    proof = gnc.certify(C, 0.2, parts(plain), hidden_weight=M)
    assert proof.gap >= plain.certificate.objective - best.certificate.objective - 1e-3 > 0.1
