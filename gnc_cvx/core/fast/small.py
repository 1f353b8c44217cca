"""Block coordinate descent as Friedman, Hastie and Tibshirani give it, in one compiled call.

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

# Multiply-adds after which the dense route would have been quicker.
_PATIENCE = 1.5e6


class SmallSolver:
    """It hands over to the dense route for good, at the first stage that it cannot certify."""

    def __init__(self, C: Array) -> None:
        self.C = C
        self.dense: FastSolver | None = None

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        unlimited = (
            budget.max_iter is None and budget.work > _PATIENCE and not budget.deadline.passed
        )
        if unlimited and not self.dense:
            C, L = self.C, weights.dense()
            tol = min(0.02 * budget.tol, 1e-6 * C.diagonal().min())
            W, B, psi = np.zeros((3, *C.shape))
            if sweeps := _descend(C, L, tol, W, B, psi, np.empty(len(C))):
                sparse = SparseSymmetric.from_dense(psi)
                if budget.accepts(certificate := certificate_of(C, weights, sparse)):
                    budget.n_iter += sweeps
                    return Stage(sparse, weights, certificate)
        self.dense = self.dense or FastSolver(self.C)
        return self.dense.solve(weights, budget)


@lean_kernel
def _descend(C: Array, L: Array, tol: float, W: Array, B: Array, psi: Array, w: Array) -> int:
    """Fill `psi`, and return the number of sweeps; 0 if they fail. Row j of B is column j's β."""
    d, work, sweeps, change = len(C), 0, 0, max(C[0, 0], 2 * tol)
    for i in range(d):
        for j in range(d):
            W[i, j] = C[i, j] + (L[i, i] if i == j else 0.0)
    while change > tol:
        sweeps, accuracy, change = sweeps + 1, 0.02 * change, 0.0
        for j in range(d):
            # The lasso  min ½ βᵀWβ − C_jᵀβ + Σ L_ji |β_i|  by coordinates, keeping w = Wβ.
            beta, moved = B[j], math.inf
            for k in range(d):
                w[k] = 0.0
                for i in range(d):
                    w[k] += W[k, i] * beta[i]
            while moved > accuracy:
                moved, work = 0.0, work + 4 * d
                for i in range(d):
                    target = C[j, i] - w[i] + W[i, i] * beta[i]
                    old, size = beta[i], (abs(target) - L[j, i]) / W[i, i]
                    # An excess that is only rounding makes no edge.
                    beta[i] = math.copysign(size, target) if size > 1e-14 and i != j else 0.0
                    if beta[i] != old:
                        work += d + 20
                        moved = max(moved, abs(beta[i] - old) * W[i, i])
                        for k in range(d):
                            w[k] += (beta[i] - old) * W[i, k]
                if work > _PATIENCE:
                    return 0
            w[j] = schur = W[j, j]
            for k in range(d):
                change, schur = max(change, abs(w[k] - W[j, k])), schur - w[k] * beta[k]
                W[j, k] = W[k, j] = w[k]
            if not schur > 1e-4 * W[j, j]:
                return 0
            psi[j, j] = 1 / schur
    for i in range(d):
        for j in range(i):
            psi[i, j] = psi[j, i] = -(B[i, j] * psi[i, i] + B[j, i] * psi[j, j]) / 2
    return sweeps
