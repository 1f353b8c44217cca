"""A triangular factor of the Hessian W ⊗ W of −log det, on chosen entries i ≤ j."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas, lapack, qr

from ..linalg.matrices import Array, Indices
from ..stage import Budget

# Rows factorised at a time, so that Ctrl-C and the clock are heard between them.
_SLAB = 512


def hessian_factor(i: Indices, j: Indices, W: Array, budget: Budget) -> Array:
    """Upper triangular U, in Fortran order, with UᵀU the Hessian."""
    half = np.where(i == j, math.sqrt(0.5), math.sqrt(2))
    small = W.size * len(i) ** 2 < 2e10
    factor = _cholesky(i, j, W, half, 0.0, 1e-11 if small else 0.0, budget)
    if factor is None and small:
        # The Hessian squares W's condition number; a QR of its square root does not.
        values, vectors = np.linalg.eigh(W)
        root = vectors * np.sqrt(np.maximum(values, 1e-16))
        a, b = np.triu_indices(len(W))
        J = root[i][:, a] * root[j][:, b] + root[i][:, b] * root[j][:, a]
        J *= half[:, None] * np.where(a == b, math.sqrt(0.5), 1.0)
        return np.asfortranarray(qr(J.T, mode="r", check_finite=False)[0][: len(i)])
    ridge = 1e-15
    while factor is None and ridge < 1e6:
        ridge *= 10
        factor = _cholesky(i, j, W, half, ridge, 0.0, budget)
    return np.eye(len(i), order="F") if factor is None else factor


def _cholesky(
    i: Indices, j: Indices, W: Array, half: Array, ridge: float, least: float, budget: Budget
) -> Array | None:
    """None if a pivot is not above `least` times its diagonal entry."""
    U = np.zeros((len(i), len(i)), order="F")
    for top in range(0, len(i), _SLAB):
        budget.charge(min(_SLAB, len(i)) * (len(i) - top) * (top / 10 + 30))
        rows, rest = slice(top, top + _SLAB), slice(top, None)
        Wi, Wj = W[i[rows]], W[j[rows]]
        H = Wi.take(i[rest], axis=1) * Wj.take(j[rest], axis=1)
        H += Wi.take(j[rest], axis=1) * Wj.take(i[rest], axis=1)
        H *= np.outer(half[rows], half[rest])
        size, diagonal = len(H), H.diagonal().copy()
        H[np.arange(size), np.arange(size)] *= 1 + ridge
        H -= U[:top, rows].T @ U[:top, rest]
        corner, failed = lapack.dpotrf(H[:, :size])
        if failed or not (corner.diagonal() ** 2 > least * diagonal).all():
            return None
        U[rows, rows] = corner
        if top + size < len(i):
            U[rows, top + size :] = blas.dtrsm(1.0, corner, H[:, size:], trans_a=1)
    return U
