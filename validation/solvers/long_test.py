"""A long random test with a plain KKT check, which decides whether a mutant is wrong.

It shares no code and no problems with the verifier, and it needs no right answers.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .recheck import hidden_residual, residual
from .shortcuts import scad

Matrix = np.ndarray

# The solvers that are mutated stop at a residual of about 1e-8. One of over this is wrong.
LIMIT = 1e-4


def problems(kind: str, count: int) -> Iterator[tuple]:
    """The arguments for a solver of this kind. Every problem has a solution."""
    for seed in range(count):
        random = np.random.default_rng([2718, seed])
        d = int(random.integers(2, 41 if seed % 50 == 49 else 11))
        mixing = np.eye(d) + random.normal(0, random.uniform(0, 0.8), (d, d)) / np.sqrt(d)
        X = random.normal(size=(d + 3 + int(random.exponential(40)), d)) @ mixing
        C, alpha = np.corrcoef(X, rowvar=False), 10 ** random.uniform(-2.5, 0)
        C = (C + C.T) / 2
        if kind == "nonconvex":
            yield C, alpha
            continue
        choices = [[1], [0.2, 0.6, 1, 3], [0, 1, 1, 1], [1, 1, 2, np.inf], [0, 0.5, 1, np.inf]]
        L = np.triu(alpha * random.choice(choices[seed % 5], (d, d)), 1)
        L = L + L.T + np.diag(random.uniform(0, 0.5, d) * (random.random() < 0.25))
        deviations = 10 ** (random.uniform(-1.5, 1.5, d) * (random.random() < 0.4))
        units = np.outer(deviations, deviations)
        further = {
            "stage": (),
            "warm": (np.diag(random.uniform(0.3, 3, d)) / units,),
            "hidden": (np.diag(10 ** random.uniform(-1.5, 0.3) * deviations**2),),
        }
        yield C * units, L * units, *further[kind]


def is_right(kind: str, arguments: tuple, result: object) -> bool:
    """Whether the result has the right form, and meets the optimality conditions to `LIMIT`."""
    C, L = arguments[:2]
    units = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
    shape = (2, *C.shape) if kind == "hidden" else C.shape
    if not isinstance(result, np.ndarray) or result.shape != shape or not np.isfinite(result).all():
        return False
    parts = result * units
    if np.abs(parts - parts.swapaxes(-1, -2)).max() > LIMIT * np.abs(parts).max():
        return False
    parts = (parts + parts.swapaxes(-1, -2)) / 2
    parts[np.abs(parts) < 1e-6] = 0.0  # a solver need not return exact zeros
    if kind == "nonconvex":
        L = scad(np.abs(parts), L) * (1 - np.eye(len(C)))
    try:
        if kind == "hidden":
            return hidden_residual(C / units, L / units, arguments[2] / units, *parts) <= LIMIT
        return residual(C / units, L / units, parts)[0] <= LIMIT
    except np.linalg.LinAlgError:  # it is not positive definite
        return False
