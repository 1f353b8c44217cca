"""Seeded problems with constraints, and with hidden factors."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from gnc_cvx import simulate
from gnc_cvx.core.linalg.matrices import Array, gram

from .problem import Problem
from .small import correlation_of, equicorrelation, lags, sample_C, uniform


def _signs(Psi: Any) -> list[Any]:
    return [Psi[np.triu_indices(Psi.shape[0], 1)] <= 0]


def _bounds(Psi: Any) -> list[Any]:
    """The last forces an edge."""
    upper = Psi[np.triu_indices(Psi.shape[0], 1)]
    return [upper <= 0.1, upper >= -0.25, Psi[0, -1] <= -0.1]


def _equalities(Psi: Any) -> list[Any]:
    return [Psi[0, 1] == Psi[1, 2], Psi[0, 0] == Psi[-1, -1], Psi[0, 2] + 2 * Psi[1, 3] == 0.2]


def _eigenvalues(Psi: Any) -> list[Any]:
    return [Psi << 1.6 * np.eye(Psi.shape[0]), Psi >> 0.6 * np.eye(Psi.shape[0])]


def _inactive(Psi: Any) -> list[Any]:
    """They change nothing, unless they are taken for equalities."""
    return [Psi[0, 1] <= 50, Psi << 1000 * np.eye(Psi.shape[0])]


CONSTRAINTS = {
    "constraints on signs": _signs,
    "bounds on entries": _bounds,
    "equalities": _equalities,
    "bounds on eigenvalues": _eigenvalues,
    "constraints that are mixed": lambda Psi: [
        *_signs(Psi),
        *_eigenvalues(Psi),
        Psi[0, 0] == Psi[1, 1],
    ],
    "constraints that are inactive": _inactive,
}


@cache
def to_constrain() -> tuple[Problem, ...]:
    """They have six variables or more, and correlations of both signs."""

    def signed(C: Array) -> Array:
        return C * np.outer(*[np.where(np.arange(len(C)) % 3, 1, -1)] * 2)

    scale = np.outer(*[np.geomspace(0.7, 1.5, 7)] * 2)
    forbidden = np.where(lags(9) == 4, np.inf, uniform(9, 0.02, 0.3))
    cases: dict[str, tuple[Array, Any]] = {
        "no-penalty": (signed(0.6 ** lags(6)), 0.0),
        "band": (signed(sample_C("band", 12, 100)), 0.1),
        "few-rows": (signed(sample_C("band", 10, 7)), 0.15),
        "tight-chain": (signed(0.9 ** lags(8)), 0.03),
        "uneven-weights": (signed(sample_C("star", 9, 40)), forbidden),
        "indefinite": (sample_C("band", 11, 8, "kendall"), 0.2),
        "random": (signed(sample_C("random", 20, 60, probability=0.2)), 0.05),
        "covariance": (signed(sample_C("band", 7, 30)) * scale, 0.05),
    }
    return tuple(Problem.of(*case, name=name, group="constraints") for name, case in cases.items())


@cache
def constrained_problems() -> tuple[Problem, ...]:
    """Each set of constraints meets every second problem."""
    return tuple(
        Problem(
            f"{label.split()[-1]}-{base.name}", label, base.C, base.weights, constraints=constraints
        )
        for k, (label, constraints) in enumerate(CONSTRAINTS.items())
        for base in to_constrain()[k % 2 :: 2]
    )


@cache
def hidden_problems() -> tuple[Problem, ...]:
    return tuple(
        Problem.of(C, L, hidden_weight=M, name=name, group=group)
        for group, name, C, L, M in _hidden_cases()
    )


def _with_factors(d: int, rank: int, n: int) -> Array:
    random = np.random.default_rng((d, rank))
    X = simulate.graph("band", d, random_state=d).sample(n, random_state=n)
    return correlation_of(X + random.standard_normal((n, rank)) @ random.normal(0, 0.7, (rank, d)))


def _hidden_cases() -> Iterator[tuple[str, str, Array, Any, Any]]:
    yield "ranks", "factor-alone", equicorrelation(5, 0.5), 0.3, 0.4
    yield "ranks", "no-factor", sample_C("band", 8, 100), 0.1, 2.0
    for d, rank, alpha, m in (
        (6, 1, 0.1, 0.25),
        (12, 1, 0.08, 0.4),
        (15, 2, 0.06, 0.3),
        (24, 5, 0.05, 0.25),
        (45, 10, 0.03, 0.2),
        (70, 3, 0.05, 0.6),
    ):
        yield "ranks", f"factors-{rank}-of-{d}", _with_factors(d, rank, 20 * d), alpha, m
    yield "hard matrices", "few-rows", _with_factors(20, 2, 12), 0.15, 0.7
    yield "hard matrices", "indefinite", sample_C("band", 15, 10, "kendall"), 0.2, 0.8
    C = _with_factors(10, 2, 200)
    yield "hard matrices", "covariance", 9 * C, 0.7, 2.5
    yield "uneven weights", "uneven-weights", C, uniform(10, 0.02, 0.2), 0.3
    yield "uneven weights", "weighted-diagonal", C, 0.08 + 0.04 * np.eye(10), 0.3
    yield "uneven weights", "known-edges", C, np.where(lags(10) <= 1, 0, 0.1), 0.3
    yield "uneven weights", "known-graph", C, np.where(lags(10) <= 1, 0, np.inf), 0.3
    yield (
        "uneven hidden weights",
        "diagonal-hidden-weight",
        C,
        0.08,
        np.diag(np.linspace(0.1, 0.5, 10)),
    )
    # As in a later stage, where the strongest factor is no longer shrunk.
    strongest = np.linalg.eigh(C)[1][:, -1:]
    yield (
        "uneven hidden weights",
        "later-stage",
        C,
        0.08,
        0.3 * (np.eye(10) - 0.9 * gram(strongest)),
    )
