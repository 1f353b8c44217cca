"""The graphical lasso as Friedman, Hastie and Tibshirani give it, in one compiled call.

On a small problem that is well conditioned, the dense route would spend its time in Python.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.certificate import certificate_of
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, Stage

from .solver import FastSolver

# After this many multiply-adds the dense route would have been quicker, so the kernel gives up.
_MAX_WORK = 1.5e6

# It also gives up if a Schur complement falls to this fraction of W_jj. Then W is nearly singular,
# and coordinate descent is slow and inaccurate.
_MIN_SCHUR = 1e-4

# Each lasso is solved to this fraction of the last sweep's change. A smaller fraction wastes work
# on a W that is about to move, and a larger one takes more sweeps.
_LASSO_ACCURACY = 0.02

_ROUNDING = 1e-14  # A smaller coefficient is taken for rounding error, and makes no edge.


class SmallSolver:
    """Tries the plain graphical lasso on each stage, until the first that it cannot certify."""

    def __init__(self, C: Array) -> None:
        self.C = C
        self.dense: FastSolver | None = None

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """Return the kernel's answer if it is certified. Else use the dense route from now on."""
        # The kernel cannot stop at a limit, so it runs only if the budget allows all its work.
        has_budget = (
            budget.max_iter is None and budget.work > _MAX_WORK and not budget.deadline.passed
        )
        if has_budget and not self.dense:
            C, L = self.C, weights.dense()
            # The KKT residual can be many times the last change in W, and there is only one try.
            tol = min(0.02 * budget.tol, 1e-6 * C.diagonal().min())
            W, B, psi = np.zeros((3, *C.shape))
            n_sweeps = _graphical_lasso(C, L, tol, W, B, psi, np.empty(len(C)))
            if n_sweeps:
                sparse = SparseSymmetric.from_dense(psi)
                certificate = certificate_of(C, weights, sparse)
                if budget.accepts(certificate):
                    budget.n_iter += n_sweeps
                    return Stage(sparse, weights, certificate)
        self.dense = self.dense or FastSolver(self.C)
        return self.dense.solve(weights, budget)


@lean_kernel
def _graphical_lasso(
    C: Array, L: Array, tol: float, W: Array, B: Array, psi: Array, w: Array
) -> int:
    """Solve a stage by sweeps over the columns of W, until no entry changes by more than `tol`.

    Column j of W becomes w = Wβ, where β minimises ½ βᵀWβ − C_jᵀβ + Σ L_ji |β_i| with β_j = 0.
    Then Ψ_jj = 1 / (W_jj − βᵀWβ), and Ψ_ij = −β_i·Ψ_jj, averaged with its value from column i.

    Row j of B is column j's β, and must start at zero. W, B, `psi` and `w` are overwritten.
    Return the number of sweeps, or 0 if they take too much work or W is nearly singular.
    """
    d = len(C)
    work = n_sweeps = 0
    change = max(C[0, 0], 2 * tol)  # This start has the scale of C, and forces a first sweep.
    for i in range(d):
        for j in range(d):
            W[i, j] = C[i, j] + (L[i, i] if i == j else 0.0)
    while change > tol:
        n_sweeps += 1
        accuracy = _LASSO_ACCURACY * change
        change = 0.0
        for j in range(d):
            beta = B[j]
            for k in range(d):
                w[k] = 0.0
                for i in range(d):
                    w[k] += W[k, i] * beta[i]
            # Coordinate descent sets β_i = soft_threshold(z, L_ji) / W_ii, and keeps w = Wβ.
            largest_move = math.inf
            while largest_move > accuracy:
                largest_move = 0.0
                work += 4 * d
                for i in range(d):
                    z = C[j, i] - w[i] + W[i, i] * beta[i]
                    old = beta[i]
                    size = (abs(z) - L[j, i]) / W[i, i]
                    beta[i] = math.copysign(size, z) if size > _ROUNDING and i != j else 0.0
                    if beta[i] != old:
                        work += d + 20  # The 20 stands for the overhead of so short a loop.
                        largest_move = max(largest_move, abs(beta[i] - old) * W[i, i])
                        for k in range(d):
                            w[k] += (beta[i] - old) * W[i, k]
                if work > _MAX_WORK:
                    return 0
            w[j] = schur = W[j, j]
            for k in range(d):
                change = max(change, abs(w[k] - W[j, k]))
                schur -= w[k] * beta[k]
                W[j, k] = W[k, j] = w[k]
            if not schur > _MIN_SCHUR * W[j, j]:
                return 0
            psi[j, j] = 1 / schur
    for i in range(d):
        for j in range(i):
            psi[i, j] = psi[j, i] = -(B[i, j] * psi[i, i] + B[j, i] * psi[j, j]) / 2
    return n_sweeps
