"""Seeded problems of up to 30 variables, which the oracle answers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx import simulate
from gnc_cvx.core.algorithm import algorithm_1
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, gram
from gnc_cvx.core.nonconvex import as_correlation
from gnc_cvx.core.solvers import Solver

from .problem import Problem

NO_SOLUTION = "no solution"

Cases = Iterator[tuple[str, ArrayLike, ArrayLike]]


@cache
def oracle_problems() -> tuple[Problem, ...]:
    groups = {
        "closed forms": _closed_forms,
        "paper's designs": _designs,
        "real data": _real_data,
        "uneven weights": _uneven_weights,
        "zero and infinite weights": _extreme_weights,
        "block structure": _blocks,
        "n < d": _few_rows,
        "ill-conditioned": _ill_conditioned,
        "indefinite": _indefinite,
        "later stages": _later_stages,
        NO_SOLUTION: _unbounded,
    }
    return tuple(
        Problem.of(C, L, name=name, group=group)
        for group, cases in groups.items()
        for name, C, L in cases()
    )


def correlation_of(X: ArrayLike, kind: str = "pearson") -> Array:
    """Pearson's correlations of the columns of X; or, for "kendall", sin(πτ/2) of Kendall's τ."""
    X = np.asarray(X, dtype=float)
    if kind == "kendall":
        # τ is the cosine between two columns' signs of differences, over all pairs of rows.
        first, second = np.triu_indices(len(X), 1)
        tau = as_correlation(gram(np.sign(X[first] - X[second]).T))[0]
        return np.sin(np.pi / 2 * tau)
    return np.clip(as_correlation(gram((X - X.mean(axis=0)).T))[0], -1, 1)


def sample_C(graph: str, d: int, n: int, kind: str = "pearson", **shape: Any) -> Array:
    model = simulate.graph(graph, d, random_state=d, **shape)
    return correlation_of(model.sample(n, random_state=n), kind)


def equicorrelation(d: int, rho: float) -> Array:
    return np.where(np.eye(d, dtype=bool), 1.0, rho)


def lags(d: int) -> Array:
    return np.abs(np.subtract.outer(np.arange(d), np.arange(d))).astype(float)


def mirrored(matrix: Array) -> Array:
    """The symmetric matrix with this one's entries above the diagonal, and a zero diagonal."""
    return np.triu(matrix, 1) + np.triu(matrix, 1).T


def uniform(d: int, low: float, high: float) -> Array:
    return mirrored(np.random.default_rng(d).uniform(low, high, (d, d)).round(3))


def _stage_weights(C: Array, alpha: float, stage: int, penalty: str = "scad") -> Array:
    """Rounded, so that the problem does not depend on the solver that led to it."""
    stages = algorithm_1(Stored(C.copy()), alpha, penalty, Solver(tol=1e-10), n_stages=stage)
    return stages[-1].weights.round(4)


def _closed_forms() -> Cases:
    yield "pair", equicorrelation(2, 0.6), 0.2
    yield "pair-negative", equicorrelation(2, -0.7), 0.3
    yield "pair-no-edge", equicorrelation(2, 0.3), 0.4
    yield "pair-unequal-variances", [[4.0, 1.2], [1.2, 1.0]], 0.25
    yield "chain-of-three", 0.5 ** lags(3), 0.25
    yield "equal-correlations", equicorrelation(6, 0.5), 0.1


def _designs() -> Cases:
    yield "band", sample_C("band", 20, 200), 0.2
    yield "band-small-alpha", sample_C("band", 15, 150), 0.05
    yield "band-large", sample_C("band", 30, 150), 0.25
    yield "random", sample_C("random", 20, 150, probability=0.15), 0.15
    yield "star", sample_C("star", 12, 200), 0.2


def _real_data() -> Cases:
    from sklearn import datasets  # these ship inside it

    wine = datasets.load_wine().data
    yield "wine", correlation_of(wine), 0.2
    yield "wine-kendall", correlation_of(wine, "kendall"), 0.1
    yield "diabetes", correlation_of(datasets.load_diabetes().data), 0.1
    yield "iris-covariance", np.cov(datasets.load_iris().data.T), 0.05
    yield "breast-cancer", correlation_of(datasets.load_breast_cancer().data), 0.3


def _uneven_weights() -> Cases:
    yield "uneven-triple", equicorrelation(3, 0.6), [[0, 0.1, 0.5], [0.1, 0, 0.3], [0.5, 0.3, 0]]
    yield "uneven-random", sample_C("band", 12, 100), uniform(12, 0.02, 0.4)
    yield "uneven-by-distance", sample_C("band", 15, 60), 0.04 * lags(15)
    yield "weighted-diagonal", sample_C("band", 8, 80), uniform(8, 0.1, 0.3) + 0.15 * np.eye(8)
    yield "diagonal-only", sample_C("star", 5, 50), np.diag([0.1, 0.2, 0.3, 0.4, 0.5])


def _extreme_weights() -> Cases:
    yield "no-penalty", sample_C("band", 6, 100), 0.0
    yield "known-edges", sample_C("band", 10, 100), np.where(lags(10) <= 1, 0, 0.2)
    yield "known-graph", sample_C("band", 12, 80), np.where(lags(12) <= 1, 0, np.inf)
    yield "four-cycle", equicorrelation(4, 0.4), np.where(lags(4) == 2, np.inf, 0)
    forbidden = np.where(uniform(10, 0, 1) > 0.7, np.inf, uniform(10, 0.1, 0.1))
    yield "forbidden-edges", sample_C("band", 10, 120), forbidden


def _blocks() -> Cases:
    blocks = np.kron(np.eye(3), 0.6 ** lags(4))
    order = np.random.default_rng(0).permutation(12)
    yield "blocks", blocks, 0.1
    yield "blocks-shuffled", np.where(blocks == 0, 0.05, blocks)[np.ix_(order, order)], 0.1
    yield "hubs", sample_C("hub", 20, 300, group_size=5), 0.25
    yield "isolated-variables", sample_C("random", 16, 200, probability=0.05), 0.3


def _few_rows() -> Cases:
    yield "few-rows-band", sample_C("band", 20, 10), 0.3
    yield "few-rows-small-alpha", sample_C("band", 15, 8), 0.08
    yield "few-rows-noise", sample_C("empty", 24, 12), 0.25
    yield "three-rows", sample_C("band", 8, 3), 0.2


def _ill_conditioned() -> Cases:
    yield "tight-chain", 0.99 ** lags(10), 0.02
    yield "tight-cluster", equicorrelation(8, 0.999), 0.03
    X = simulate.graph("band", 6).sample(50, random_state=0)
    yield "repeated-column", correlation_of(np.column_stack((X, X[:, 0]))), 0.1
    yield "sum-column", correlation_of(np.column_stack((X, X.sum(axis=1)))), 0.02


def _indefinite() -> Cases:
    yield "indefinite-triple", equicorrelation(3, -0.6), 0.25
    yield "indefinite-kendall", sample_C("band", 15, 10, "kendall"), 0.2
    yield "indefinite-kendall-large", sample_C("band", 24, 15, "kendall"), 0.25
    yield "indefinite-band", np.where(lags(8) == 1, 0.7, np.eye(8)), 0.15


def _later_stages() -> Cases:
    band, wide = sample_C("band", 20, 200), sample_C("band", 16, 12)
    random = sample_C("random", 20, 150, probability=0.15)
    yield "band-stage-2", band, _stage_weights(band, 0.2, 2)
    yield "band-stage-3", band, _stage_weights(band, 0.1, 3)
    yield "random-stage-4", random, _stage_weights(random, 0.1, 4)
    yield "random-mcp-stage-2", random, _stage_weights(random, 0.15, 2, "mcp")
    yield "few-rows-stage-3", wide, _stage_weights(wide, 0.35, 3)


def _unbounded() -> Cases:
    yield "unbounded-indefinite", equicorrelation(3, -0.7), 0.1
    yield "unbounded-kendall", sample_C("band", 12, 6, "kendall"), 0.005
    yield "unbounded-singular", sample_C("band", 6, 4), 0.0
    repeated = [[1, 1, 0.4], [1, 1, 0.4], [0.4, 0.4, 1]]
    yield "unbounded-repeated-column", repeated, [[0, 0, 0.2], [0, 0, 0.2], [0.2, 0.2, 0]]
