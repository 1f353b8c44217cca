import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gnc_cvx as gnc
from gnc_cvx.analysis.options import Options
from gnc_cvx.core.penalties import PENALTIES
from tests.problems import off_diagonal, sample


def test_the_parts_of_a_fit_agree(frame):
    fit = gnc.fit(frame, 0.2)
    deviations = frame.std(ddof=0).to_numpy()
    assert (fit.names, fit.n_samples, fit.alpha) == (tuple("abcde"), 120, 0.2)
    assert_allclose(fit.precision * np.outer(deviations, deviations), fit.stages[-1].solution)
    assert_allclose(fit.covariance, np.linalg.inv(fit.precision))
    root = np.sqrt(fit.precision.diagonal())
    assert_allclose(fit.partial_correlation, 2 * np.eye(5) - fit.precision / np.outer(root, root))
    for matrix in (fit.precision, fit.covariance, fit.partial_correlation):
        assert_array_equal(matrix, matrix.T)
    assert sorted(fit.edges.source + fit.edges.target) == ["ab", "bc", "cd", "de"]
    assert fit.edges.partial_correlation.abs().is_monotonic_decreasing
    assert_allclose(gnc.fit_covariance(frame.cov(ddof=0), 0.2).precision, fit.precision)


def test_results_are_immutable_and_picklable(frame):
    fit = gnc.fit(frame, 0.2, penalty=lambda t: np.exp(-t))
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.alpha = 1
    assert fit.precision.any()
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        for matrix in (
            one.precision,
            one.covariance,
            one.stages[0].weights,
            one.inverse_correlation,
        ):
            with pytest.raises(ValueError, match="read-only"):
                matrix[0, 0] = 0
    edges = fit.edges
    edges["source"] = "z"
    assert "z" not in set(fit.edges.source)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        ("scad", [0.2, 0.2, 0.12 / 1.1, 0]),
        ("mcp", [0.2, 0.2 - 0.1 / 3, 0.1, 0]),
        ("capped_l1", [0.2, 0.2, 0.2, 0]),
        ("l1", [0.2] * 4),
        ("log", [0.2, 0.2 / 1.5, 0.08, 0.2 / 6]),
        ("arctan", [0.2, 0.16, 0.2 / 3.25, 0.2 / 26]),
    ],
)
def test_weight_functions(penalty, expected):
    assert_allclose(gnc.penalty_weights([0, 0.1, -0.3, 1], 0.2, penalty=penalty), expected)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_each_stage_is_weighted_by_the_one_before(penalty):
    factor = 0.5 + np.add.outer(np.arange(12), np.arange(12)) / 20
    fit = gnc.fit(sample(12, 40), 0.15, penalty=penalty, penalty_factor=factor, n_stages=5)
    before = np.zeros((12, 12))
    for stage in fit.stages:
        expected = off_diagonal(12, factor * gnc.penalty_weights(before, 0.15, penalty=penalty))
        assert_allclose(stage.weights, expected)
        assert gnc.certify(fit.correlation_matrix, expected, stage.solution).is_optimal()
        before = stage.solution


@pytest.mark.parametrize(
    "w",
    [
        lambda t: np.clip(1 - t / 0.6, 0, 1),
        lambda t: max(1 - t / 0.6, 0),
        lambda t, a: np.clip(1 - t / (3 * a), 0, 1),
    ],
)
def test_a_users_weight_function(frame, w):
    assert_allclose(
        gnc.fit(frame, 0.2, penalty=w).precision, gnc.fit(frame, 0.2, penalty="mcp").precision
    )


@pytest.mark.parametrize("alpha", [0, 0.2, 50])
def test_known_and_forbidden_edges_hold_at_any_alpha(frame, alpha):
    factor = pd.DataFrame(1.0, list("edcba"), list("edcba"))
    factor.loc["a", "b"] = factor.loc["b", "a"] = np.inf
    factor.loc["a", "d"] = factor.loc["d", "a"] = 0
    fit = gnc.fit(frame, alpha, penalty_factor=factor)
    assert fit.precision[0, 1] == 0 != fit.precision[0, 3]
    assert_allclose(fit.covariance[0, 3], frame.cov(ddof=0).a.d, rtol=1e-4)


def test_assume_centered(frame):
    expected = np.linalg.inv(frame.T @ frame / len(frame))
    assert_allclose(gnc.fit(frame, 0, assume_centered=True).precision, expected, rtol=1e-6)


@pytest.mark.parametrize("solver", ["fast", "cvxpy"])
@pytest.mark.parametrize("form", [np.int32, np.float32, np.asfortranarray, lambda X: X.tolist()])
def test_array_forms_and_the_callers_memory(frame, form, solver):
    X = frame.to_numpy().round()
    given = form(X)
    if isinstance(given, np.ndarray):
        given.flags.writeable = False
    assert_allclose(
        gnc.fit(given, 0.2, solver=solver).precision, gnc.fit(X, 0.2).precision, rtol=1e-4
    )
    C, L = np.array([[2.0, 1], [1, 2]]), np.zeros((2, 2))
    stage = gnc.solve_stage(form(C), form(L), solver=solver)
    assert_allclose(stage.solution, np.linalg.inv(C))
    kept = gnc.solve_stage(C, L, solver=solver)
    C[:], L[:] = 7, 7
    assert not kept.weights.any()


def test_float32_rounding_counts_as_symmetric():
    C = np.array([[1, 0.3], [np.nextafter(np.float32(0.3), 1), 1]], np.float32)
    assert gnc.solve_stage(C, 0.1).n_edges == 1


X = sample(3, 10)
BAD = [
    (lambda: gnc.fit(pd.DataFrame(X).assign(year=1979), 0.1), "Constant column 'year'"),
    (
        lambda: gnc.fit(np.where(X[4, 1] == X, np.inf, X), 0.1),
        "infinite value in column 'x1', row 4",
    ),
    (lambda: gnc.fit(X[:1], 0.1), "one row"),
    (lambda: gnc.fit(X[:, 0], 0.1), "reshape"),
    (lambda: gnc.fit(X * 1j, 0.1), "real numbers"),
    (lambda: gnc.fit(X * 1e200, 0.1), "Change its unit"),
    (lambda: gnc.fit(X * 1e-200, 0.1), "Change its unit"),
    (lambda: gnc.fit(pd.DataFrame(X).assign(who="Ann"), 0.1), "'who' is not numeric"),
    (lambda: gnc.fit(pd.DataFrame(X, columns=list("aba")), 0.1), "named 'a'"),
    (lambda: gnc.fit(X, -1), "alpha must be"),
    (lambda: gnc.fit(X, np.nan), "alpha must be"),
    (lambda: gnc.fit(X, 0.1, gamma=2), "gamma for 'scad'.*greater than 2"),
    (lambda: gnc.fit(X, 0.1, penalty="mcp", gamma=1), "greater than 1"),
    (lambda: gnc.fit(X, 0.1, penalty="lasso"), "'scad', 'mcp'"),
    (lambda: gnc.fit(X, 0.1, solver="quick"), "'fast', 'cvxpy'"),
    (lambda: gnc.fit(X, 0.1, correlation="tau"), "'pearson', 'kendall'"),
    (lambda: gnc.fit(X, 0.1, n_stages=0), "n_stages"),
    (lambda: gnc.fit(X, 0.1, tol=0), "tol"),
    (lambda: gnc.fit_path(X, penalti="mcp"), "Unknown option 'penalti'.*'penalty'"),
    (lambda: gnc.fit(X, 0.1, penalty=lambda t: 1 + t), r"\(3\.1\)"),
    (lambda: gnc.fit(X, 0.1, penalty=lambda t: 0.5 / (1 + t)), r"w\(0\) is 0.5"),
    (lambda: gnc.fit(X, 0.1, penalty=lambda t: np.cos(t) ** 2), "increases"),
    (lambda: gnc.fit(X, 0.1, penalty_factor=np.ones((2, 2))), r"shape \(3, 3\)"),
    (lambda: gnc.fit(X, 0.1, solver=lambda C, L: -C), "not positive definite"),
    (lambda: gnc.fit_covariance(np.ones((2, 3)), 0.1), "square"),
    (lambda: gnc.fit_covariance([[1, 0.5], [0.4, 1]], 0.1), "not symmetric"),
    (lambda: gnc.fit_covariance([[1, 0], [0, -1]], 0.1), "'x1' has a negative variance"),
    (lambda: gnc.fit_covariance(np.eye(2)), "n_samples"),
    (lambda: gnc.fit_covariance(np.eye(2), n_samples=9, criterion="cv"), "resamples the rows"),
    (lambda: gnc.fit_covariance(np.eye(2), 0.1, correlation="kendall"), "needs the rows"),
    (lambda: gnc.solve_stage(np.eye(2), -0.1), "negative"),
    (lambda: gnc.solve_stage(np.eye(2), [[0, -1], [-1, 0]]), r"weights\[0, 1\] is negative"),
    (lambda: gnc.solve_stage(np.eye(2), [[0, np.inf], [1, 0]]), "weights|not symmetric"),
    (lambda: gnc.solve_stage(np.eye(2), np.full((2, 2), np.inf)), "diagonal"),
    (lambda: gnc.solve_stage([[1, np.nan], [np.nan, 1]], 0.1), r"C\[0, 1\] is NaN"),
    (lambda: gnc.solve_stage([[np.inf, 0], [0, 1]], 0.1), r"C\[0, 0\] is infinite"),
]


@pytest.mark.parametrize(("call", "cause"), BAD, ids=[cause for _, cause in BAD])
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(gnc.InputError, match=cause):
        call()


@pytest.mark.parametrize("entry", [gnc.fit, gnc.GraphicalNonconvex])
def test_signatures_repeat_the_options_exactly(entry):
    defaults = {name: p.default for name, p in inspect.signature(entry).parameters.items()}
    if entry is gnc.GraphicalNonconvex:  # whose matrices must have every column
        defaults["most_variable"] = None
    assert {f.name: f.default for f in dataclasses.fields(Options)}.items() <= defaults.items()
