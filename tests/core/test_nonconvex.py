"""`stationarity`, against closed forms and against searches of the objective itself."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import root

import gnc_cvx as gnc
from gnc_cvx.core.penalties import PENALTIES
from tests.problems import correlation

each_penalty = pytest.mark.parametrize("penalty", PENALTIES)


def pair(t):
    """The matrix with Ψ₁₂ = −t whose inverse has a unit diagonal, and that inverse's Ψ⁻¹₁₂."""
    a = (1 + np.sqrt(1 + 4 * t * t)) / 2
    return np.array([[a, -t], [-t, a]]), t / a


def objective(C, alpha, psi, **penalty):
    def p(t):
        return quad(lambda s: gnc.penalty_weights(s, alpha, **penalty), 0, t, epsabs=1e-12)[0]

    edges = np.abs(psi[np.triu_indices(len(C), 1)])
    return np.vdot(C, psi) - np.linalg.slogdet(psi)[1] + 2 * sum(map(p, edges))


@each_penalty
def test_the_objective_integrates_the_weights_on_the_correlation_scale(penalty):
    C, scale = correlation(4, 9), np.outer(*[[0.01, 1, 5, 300]] * 2)
    expected = objective(C, 0.2, psi := np.linalg.inv(C + np.eye(4) / 2), penalty=penalty)
    found = gnc.stationarity(C * scale, 0.2, psi / scale, penalty=penalty)
    assert found.objective == pytest.approx(expected, abs=1e-7)
    assert found.is_local_minimum is False and found.kkt >= 0.5 - 1e-9


@each_penalty
@pytest.mark.parametrize("t", [0.05, 0.25, 0.37, 0.55, 0.7, 1.5])
def test_a_pair(penalty, t):
    """With the diagonal minimised out, the objective's slope in t is 2(W₁₂(t) + p'(t) − r)."""

    def stationary_r(t):
        return pair(t)[1] + gnc.penalty_weights(t, 0.3, penalty=penalty)

    r, rising = stationary_r(t), stationary_r(t + 1e-6) > stationary_r(t)
    found = gnc.stationarity([[1, r], [r, 1]], 0.3, pair(t)[0], penalty=penalty)
    assert found.kkt < 1e-12 and found.is_local_minimum is bool(rising)
    off = gnc.stationarity([[1, r + 0.01], [r + 0.01, 1]], 0.3, pair(t)[0], penalty=penalty)
    assert off.kkt == pytest.approx(0.01) and off.is_local_minimum is False


@pytest.mark.parametrize(
    ("t", "weight", "options", "expected"),
    [
        (0.3, 0.3, {}, None),  # SCAD turns concave here, by more than −log det is convex
        (0.3, 0.3, {"gamma": 3.7}, True),  # convex on both sides
        (0.6, 0.0, {"penalty": "capped_l1"}, None),
        (0.0, 0.3, {"penalty": "log"}, None),  # a zero with no slack
        (0.0, 0.3, {"penalty": "mcp"}, True),
        (0.0, 0.29, {"penalty": "log"}, True),
    ],
)
def test_kinks(t, weight, options, expected):
    psi, r = pair(t)[0], pair(t)[1] + weight
    found = gnc.stationarity([[1, r], [r, 1]], 0.3, psi, **options)
    assert found.is_local_minimum is expected
    assert ("kink" in found.explanation) == (expected is None)


def stationary_points(C, alpha):
    """Of three variables, by solving the first-order conditions from many starts on each graph."""
    upper, random, found = np.triu_indices(3, 1), np.random.default_rng(0), {}

    def matrix(x, graph):
        psi = np.diag(x[:3] / 2)
        psi[upper] = x[3:] * graph
        return psi + psi.T

    def residual(x, graph):
        psi = matrix(x, graph)
        R = C - np.linalg.pinv(psi)
        R[upper] += gnc.penalty_weights(psi[upper], alpha) * np.sign(psi[upper])
        return np.append(R.diagonal(), np.where(graph, R[upper], x[3:]))

    for graph in itertools.product([0, 1], repeat=3):
        for _ in range(8):
            shrunk = np.linalg.inv(C - random.uniform(0, alpha) * (1 - np.eye(3)))
            start = np.append(shrunk.diagonal(), shrunk[upper] + random.normal(0, 0.1, 3))
            psi = matrix(root(residual, start, (np.array(graph),), tol=1e-13).x, graph)
            if gnc.stationarity(C, alpha, psi).kkt < 1e-10:
                found[(psi.round(6) + 0.0).tobytes()] = psi
    return list(found.values())


def test_three_variables_with_a_saddle():
    C, alpha = np.array([[1, 0.55, 0.1], [0.55, 1, 0.57], [0.1, 0.57, 1]]), 0.3
    i, j = np.triu_indices(3)
    steps = np.zeros((5**6, 3, 3))
    steps[:, i, j] = steps[:, j, i] = 1e-4 * np.array([*itertools.product(range(-2, 3), repeat=6)])
    verdicts = []
    for psi in stationary_points(C, alpha):
        found, near = gnc.stationarity(C, alpha, psi), psi + steps
        penalty = PENALTIES["scad"].value(np.abs(near) * (1 - np.eye(3)), alpha, 2.1)
        values = (near * C + penalty).sum(axis=(1, 2)) - np.linalg.slogdet(near)[1]
        assert found.is_local_minimum is bool(values.min() > found.objective - 1e-12)
        verdicts.append(found.is_local_minimum)
    assert verdicts.count(True) >= 2 and verdicts.count(False) >= 1


@each_penalty
def test_stages_that_have_settled_end_in_a_local_minimum(penalty):
    C = correlation(12, 60)
    psi = gnc.fit_covariance(C, 0.15, penalty=penalty, n_stages=300).inverse_correlation
    assert gnc.stationarity(C, 0.15, psi, penalty=penalty).is_local_minimum is True


def test_what_cannot_be_a_minimum():
    assert gnc.stationarity(np.eye(2), 0.1, -np.eye(2)).objective == np.inf
    assert "exactly 0" in gnc.stationarity(np.eye(2), 0.1, np.eye(2) + 1e-9).explanation
    unbounded = gnc.stationarity(np.ones((2, 2)), 0.1, pair(1e7)[0])
    assert unbounded.kkt < 1e-6 and unbounded.is_local_minimum is False
    with pytest.raises(gnc.InputError, match="Unknown penalty"):
        gnc.stationarity(np.eye(2), 0.1, np.eye(2), penalty=lambda t: 1)


@pytest.mark.parametrize("penalty", ["scad", "mcp", "capped_l1", "arctan"])
def test_a_local_minimum_on_a_singular_matrix_is_said_to_have_no_global_one(penalty):
    C = np.corrcoef(np.random.default_rng(0).standard_normal((6, 8)), rowvar=False)
    found = gnc.stationarity(C, 0.99, np.eye(8), penalty=penalty)
    assert found.is_local_minimum and "no global minimum" in found.explanation


def test_the_lasso_and_a_definite_matrix_have_a_global_minimum():
    singular = np.corrcoef(np.random.default_rng(0).standard_normal((6, 8)), rowvar=False)
    for C, penalty in ((singular, "l1"), (correlation(8, 20), "scad")):
        assert "global" not in gnc.stationarity(C, 0.99, np.eye(8), penalty=penalty).explanation


@pytest.mark.parametrize(("alpha", "is_unbounded"), [(0.49, True), (0.51, False)])
def test_the_log_penalty_bounds_a_repeated_column_if_it_grows_faster_than_log_det(
    alpha, is_unbounded
):
    """F falls like (1 − 4γλ²)·log t along the null vector, with two ordered pairs of factor 2."""
    factor = np.full((2, 2), 2.0)
    found = gnc.stationarity(
        np.ones((2, 2)), alpha, np.eye(2), penalty="log", penalty_factor=factor
    )
    assert ("no global minimum" in found.explanation) == is_unbounded


def test_penalty_factors_scale_free_and_forbid_pairs():
    C = np.array([[1, 0.15], [0.15, 1]])

    def judged(psi, factor):
        return gnc.stationarity(C, 0.2, psi, penalty_factor=np.full((2, 2), factor))

    assert judged(np.eye(2), 1).is_local_minimum and judged(np.eye(2), np.inf).is_local_minimum
    assert judged(np.eye(2), 0.5).kkt == pytest.approx(0.05)
    free = judged(np.linalg.inv(C), 0)
    assert free.is_local_minimum and free.objective == pytest.approx(2 + np.log(1 - 0.15**2))
    assert judged(np.linalg.inv(C), np.inf).objective == np.inf
