"""The Hessian on a face's entries as a matrix, and its factorisation."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack, qr

from gnc_cvx.core.linalg.matrices import Array, Indices
from gnc_cvx.core.stage import Budget

# The inverse of the Hessian on a face, as a product.
Inverse = Callable[[Array], Array]

Pairs = tuple[Indices, Indices]

# Rows factorised at a time, so that Ctrl-C and the clock are heard between them.
_SLAB = 512


class Kronecker:
    """The Hessian W ⊗ W, whose quadratic form is tr(WDWD)."""

    def __init__(self, W: Array) -> None:
        self.W = W

    def block(self, rows: Pairs, cols: Pairs) -> Array:
        """For the entries (i, j) and (k, m): W_ik W_jm + W_im W_jk."""
        Wi, Wj, (k, m) = self.W[rows[0]], self.W[rows[1]], cols
        return Wi.take(k, axis=1) * Wj.take(m, axis=1) + Wi.take(m, axis=1) * Wj.take(k, axis=1)

    def spectrum(self) -> tuple[Array, Array]:
        """V and κ, with which the quadratic form is Σ_ab κ_ab (VᵀDV)_ab²."""
        values, vectors = np.linalg.eigh(self.W)
        return vectors * np.sqrt(np.maximum(values, 1e-16)), np.ones(self.W.shape)


def invert_hessian(i: Indices, j: Indices, hessian: Kronecker, budget: Budget) -> Inverse:
    """On the entries i ≤ j."""
    factor = _hessian_factor(i, j, hessian, budget)

    def inverse(b: Array) -> Array:
        budget.charge(factor.size)
        return blas.dtrsv(factor, blas.dtrsv(factor, b, trans=1)) if len(b) else b

    return inverse


def _hessian_factor(i: Indices, j: Indices, hessian: Kronecker, budget: Budget) -> Array:
    """Upper triangular U, in Fortran order, with UᵀU the Hessian."""
    half = np.where(i == j, math.sqrt(0.5), math.sqrt(2))
    small = hessian.W.size * len(i) ** 2 < 2e10
    factor = _cholesky(i, j, hessian, half, 0.0, 1e-11 if small else 0.0, budget)
    if factor is None and small:
        # The Hessian squares W's condition number; a QR of its square root does not.
        (V, kappa), (a, b) = hessian.spectrum(), np.triu_indices(len(hessian.W))
        J = V[i][:, a] * V[j][:, b] + V[i][:, b] * V[j][:, a]
        J *= half[:, None] * np.sqrt(kappa[a, b] / (1 + (a == b)))
        return np.asfortranarray(qr(J.T, mode="r", check_finite=False)[0][: len(i)])
    ridge = 1e-15
    while factor is None and ridge < 1e6:
        ridge *= 10
        factor = _cholesky(i, j, hessian, half, ridge, 0.0, budget)
    return np.eye(len(i), order="F") if factor is None else factor


def _cholesky(
    i: Indices,
    j: Indices,
    hessian: Kronecker,
    half: Array,
    ridge: float,
    least: float,
    budget: Budget,
) -> Array | None:
    """None if a pivot is not above `least` times its diagonal entry."""
    U = np.zeros((len(i), len(i)), order="F")
    for top in range(0, len(i), _SLAB):
        budget.charge(min(_SLAB, len(i)) * (len(i) - top) * (top / 10 + 30))
        rows, rest = slice(top, top + _SLAB), slice(top, None)
        H = hessian.block((i[rows], j[rows]), (i[rest], j[rest]))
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
