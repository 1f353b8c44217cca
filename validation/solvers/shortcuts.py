"""Solvers as their authors write them: with screening, working sets, starts, paths and variants.

The defaults of each function are correct. `faults.py` plants the faults through their keywords.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .plain import Plain
from .splitting import Matrix, admm, soft_threshold

solve = Plain()


def among(C: Matrix, L: Matrix, pairs: Matrix) -> Matrix:
    """The answer with every other pair held at zero."""
    return solve(C, np.where(pairs | np.eye(len(C), dtype=bool), L, np.inf))


def gradient(C: Matrix, psi: Matrix) -> Matrix:
    G = C - np.linalg.inv(psi)
    return np.abs(G + G.T) / 2


def working_set(
    C: Matrix, L: Matrix, pairs: Matrix, rounds: int = 1000, margin: float = 1.0
) -> Matrix:
    """Solve among `pairs`, add those that break the KKT conditions, and solve again."""
    for checks in itertools.count():
        psi = among(C, L, pairs)
        violated = (gradient(C, psi) > margin * L) & ~pairs & (psi == 0)
        if checks == rounds or not violated.any():
            return psi
        pairs = pairs | violated
    raise AssertionError


def strong_set(C: Matrix, L: Matrix, larger: Matrix, psi: Matrix) -> Matrix:
    """The pairs that the sequential strong rule keeps, from the answer `psi` at `larger`."""
    with np.errstate(invalid="ignore"):
        return (gradient(C, psi) >= 2 * L - larger) | (psi != 0)


def strong_rule(C: Matrix, L: Matrix, ratio: float = 1.25, rounds: int = 1000) -> Matrix:
    return working_set(C, L, strong_set(C, L, ratio * L, solve(C, ratio * L)), rounds)


def basic_strong_set(C: Matrix, L: Matrix) -> Matrix:
    """The same rule from the least multiple of the weights that leaves no edge."""
    penalised = (L > 0) & ~np.eye(len(C), dtype=bool)
    ratio = (np.abs(C[penalised]) / L[penalised]).max(initial=1.0)
    with np.errstate(invalid="ignore"):
        return np.abs(C) >= (2 - ratio) * L


def along(
    C: Matrix, path: Sequence[Matrix], step: Callable[[Matrix, Matrix, Matrix], Matrix] = admm
) -> list[Matrix]:
    """A path, on which each `step` starts from the answer before."""
    answers = [solve(C, path[0])]
    for L in path[1:]:
        answers.append(step(C, L, answers[-1]))
    return answers


def never_positive(V: Matrix, L: Matrix, rho: float) -> Matrix:
    """ADMM's proximal step under Ψ_ij ≤ 0."""
    S = soft_threshold(V, L, rho)
    return np.where(np.eye(len(V), dtype=bool), S, np.minimum(S, 0))


def positive(Psi: Any) -> list[Any]:
    """The constraints that `never_positive` meets: no negative partial correlation."""
    return [Psi[np.triu_indices(Psi.shape[0], 1)] <= 0]


def conic(C: Matrix, L: Matrix, constraints: Sequence[tuple[str, Any, Matrix]]) -> Matrix:
    """Any constraints, each saying that A·vec(Ψ) + b lies in a cone."""
    import cvxpy as cp

    Psi, forbidden = cp.Variable(C.shape, symmetric=True), np.isinf(L)
    stated = [Psi[np.nonzero(forbidden)] == 0] if forbidden.any() else []
    for cone, A, b in constraints:
        g = A @ cp.vec(Psi, order="C") + b.ravel()
        if cone == "semidefinite":
            stated.append(cp.reshape(g, b.shape, order="C") >> 0)
        else:
            stated.append(g == 0 if cone == "zero" else g >= 0)
    penalty = cp.sum(cp.multiply(np.where(forbidden, 0, L), cp.abs(Psi)))
    problem = cp.Problem(cp.Minimize(cp.trace(C @ Psi) - cp.log_det(Psi) + penalty), stated)
    problem.solve("SCS", eps=1e-9)
    return Psi.value


def scad(t: Matrix, alpha: float, gamma: float = 2.1) -> Matrix:
    return np.clip((gamma * alpha - t) / (gamma - 1), 0, alpha)


def reweighted(
    C: Matrix,
    alpha: float,
    derivative: Callable[[Matrix, float], Matrix] = scad,
    stages: int = 1000,
    start: Matrix | None = None,
) -> Matrix:
    """A stationary point of the nonconvex problem, by local linear approximation."""
    psi = np.eye(len(C)) if start is None else start
    for _ in range(stages):
        psi, before = solve(C, derivative(np.abs(psi), alpha) * (1 - np.eye(len(C)))), psi
        if np.abs(psi - before).max() < 1e-7:
            break
    return psi
