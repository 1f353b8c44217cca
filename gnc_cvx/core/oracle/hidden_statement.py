"""One stage with hidden factors (Chandrasekaran, Parrilo and Willsky, 2012), in CVXPY.

minimise over S and H ⪰ 0    <C, S − H>  −  log det(S − H)  +  Σ_ij L_ij |S_ij|  +  <M, H>
"""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike


class HiddenProblem(NamedTuple):
    """A CVXPY `problem`, its variables `S` and `H`, and its parameters `weights` and
    `hidden_weight`, in that order."""

    problem: cp.Problem
    S: cp.Variable
    H: cp.Variable
    weights: cp.Parameter
    hidden_weight: cp.Parameter


def hidden_problem(C: ArrayLike, forbidden: ArrayLike | None = None) -> HiddenProblem:
    """State the stage with hidden factors; set both parameters' values before solving it.

    `weights` is L, the penalty on S, and `hidden_weight` is M, the penalty <M, H> on H. The
    boolean matrix `forbidden` marks the entries of S to force to zero, as in `stage_problem`.

    >>> import numpy as np
    >>> import gnc_cvx as gnc
    >>> problem, S, H, weights, hidden_weight = gnc.oracle.hidden_problem(0.5 + 0.5 * np.eye(3))
    >>> weights.value, hidden_weight.value = 0.2 * (1 - np.eye(3)), 0.1 * np.eye(3)
    >>> _ = problem.solve("CLARABEL")
    >>> int(np.linalg.matrix_rank(H.value, tol=1e-4))
    1
    """
    C = np.asarray(C, dtype=float)
    S = cp.Variable(C.shape, symmetric=True)  # the sparse part of Ψ = S − H
    H = cp.Variable(C.shape, PSD=True)  # the low-rank part
    weights = cp.Parameter(C.shape, nonneg=True)  # L
    hidden_weight = cp.Parameter(C.shape)  # M

    fit = cp.sum(cp.multiply(C, S - H)) - cp.log_det(S - H)
    penalty = cp.sum(cp.multiply(weights, cp.abs(S)) + cp.multiply(hidden_weight, H))
    zeros = []
    if forbidden is not None and np.any(np.asarray(forbidden)):
        rows, cols = np.nonzero(np.triu(np.asarray(forbidden)))
        zeros = [S[rows, cols] == 0]

    problem = cp.Problem(cp.Minimize(fit + penalty), zeros)
    return HiddenProblem(problem, S, H, weights, hidden_weight)
