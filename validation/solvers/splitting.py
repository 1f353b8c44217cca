"""ADMM for a stage, with its parts left open so that faults can be planted in them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Matrix = np.ndarray


class Iterate(NamedTuple):
    """On the unit scale. At the answer, X = S − H."""

    X: Matrix
    S: Matrix
    H: Matrix
    before: Matrix  # the last S − H
    primal: float
    dual: float


def soft_threshold(V: Matrix, L: Matrix, rho: float) -> Matrix:
    return np.sign(V) * np.maximum(np.abs(V) - L / rho, 0)


def semidefinite_part(V: Matrix) -> Matrix:
    values, Q = np.linalg.eigh(V)
    return (Q * np.maximum(values, 0)) @ Q.T


def converged(now: Iterate) -> bool:
    return max(now.primal, now.dual) < 1e-8


def admm(
    C: Matrix,
    L: Matrix,
    start: Matrix | None = None,
    *,
    M: Matrix | None = None,
    prox: Callable[[Matrix, Matrix, float], Matrix] = soft_threshold,
    project: Callable[[Matrix], Matrix] = semidefinite_part,
    stop: Callable[[Iterate], bool] = converged,
    steps: int = 20_000,
    sparse: bool = True,
) -> Any:
    """Ψ, or with a hidden weight M the pair (S, H). It computes in the precision of C."""
    units = np.outer(*[(C.diagonal() + L.diagonal()) ** -0.5] * 2)
    C, L, rho = C * units, L * units, 1.0
    S = np.eye(len(C), dtype=C.dtype) if start is None else start / units
    H, U = np.zeros_like(C), np.zeros_like(C)
    for k in range(steps):
        before = S - H
        values, Q = np.linalg.eigh(rho * (before - U) - C)
        X = (Q * (values + np.sqrt(values**2 + 4 * rho)) / (2 * rho)) @ Q.T
        S = prox(X + H + U, L, rho)
        H = H if M is None else project(S - X - U - M * units / rho)
        U += X - S + H
        primal, dual = np.abs(X - S + H).max() / X.max(), rho * np.abs(S - H - before).max()
        if stop(Iterate(X, S, H, before, primal, dual)):
            break
        if k % 10 == 0 and max(primal, dual) > 5 * min(primal, dual):
            factor = 2.0 if primal > dual else 0.5
            rho, U = rho * factor, U / factor
    return (S if sparse else X) * units if M is None else (S * units, H * units)
