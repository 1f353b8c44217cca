"""One stage of Algorithm 1, equation (2.1), in CVXPY.

minimise over Ψ ≻ 0    <C, Ψ>  −  log det Ψ  +  Σ_ij L_ij |Ψ_ij|
"""

from __future__ import annotations

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike


class StageProblem(NamedTuple):
    """A CVXPY `problem`, its variable `Psi`, and its parameter `weights`, in that order."""

    problem: cp.Problem
    Psi: cp.Variable
    weights: cp.Parameter


def stage_problem(C: ArrayLike, forbidden: ArrayLike | None = None) -> StageProblem:
    """State the problem once; set `weights.value` and solve it again for each stage.

    A Parameter cannot be infinite, so the entries to force to zero go in the boolean matrix
    `forbidden`. Past d = 30, solve with `ignore_dpp=True`: otherwise memory grows like d⁴.

    >>> import cvxpy as cp
    >>> import numpy as np
    >>> import gnc_cvx as gnc
    >>> problem, Psi, weights = gnc.oracle.stage_problem([[1, 0.5], [0.5, 1]])
    >>> weights.value = 0.2 * (1 - np.eye(2))
    >>> mine = cp.Problem(problem.objective, [*problem.constraints, cp.diag(Psi) == 1])
    >>> round(float(mine.solve()), 3)
    1.914
    """
    C = np.asarray(C, dtype=float)
    Psi = cp.Variable(C.shape, symmetric=True)
    weights = cp.Parameter(C.shape, nonneg=True)  # L

    # log_det is defined only for Ψ ≻ 0, so that needs no constraint of its own.
    fit = cp.sum(cp.multiply(C, Psi)) - cp.log_det(Psi)
    penalty = cp.sum(cp.multiply(weights, cp.abs(Psi)))
    zeros = []
    if forbidden is not None and np.any(np.asarray(forbidden)):
        rows, cols = np.nonzero(np.triu(np.asarray(forbidden)))
        zeros = [Psi[rows, cols] == 0]

    problem = cp.Problem(cp.Minimize(fit + penalty), zeros)
    return StageProblem(problem, Psi, weights)
