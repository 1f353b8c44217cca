"""The Hessian as a matrix on the entries of Ψ that are free to move, and its factorisation."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack, qr

from gnc_cvx.core.linalg.matrices import Array, Indices
from gnc_cvx.core.stage import Budget

# A function B ↦ H⁻¹B, where H is the Hessian on a face, and B has one or more columns.
Inverse = Callable[[Array], Array]

Pairs = tuple[Indices, Indices]

# The factor is computed this many rows at a time, and Ctrl-C and the time limit are checked in
# between. Fewer rows would respond sooner, and use BLAS less efficiently.
_ROWS_PER_SLAB = 512

# The fallback to QR takes about d²m² operations for m unknowns, and is allowed up to this many.
_MAX_QR_WORK = 2e10

# A Cholesky pivot under this share of its diagonal entry has only about five correct digits.
_MIN_PIVOT_SHARE = 1e-11


class Kronecker:
    """The Hessian W ⊗ W, whose quadratic form is tr(WDWD)."""

    has_spectrum = True  # whether `spectrum` may be called

    def __init__(self, W: Array) -> None:
        self.W = W

    def block(self, rows: Pairs, cols: Pairs) -> Array:
        """The matrix of W_ik·W_jm + W_im·W_jk, for (i, j) in `rows` and (k, m) in `cols`."""
        Wi, Wj = self.W[rows[0]], self.W[rows[1]]
        k, m = cols
        return Wi.take(k, axis=1) * Wj.take(m, axis=1) + Wi.take(m, axis=1) * Wj.take(k, axis=1)

    def spectrum(self) -> tuple[Array, Array]:
        """V and κ such that tr(WDWD) = Σ_ab κ_ab (VᵀDV)_ab². Here W = VVᵀ, and κ is all ones."""
        values, vectors = np.linalg.eigh(self.W)
        return vectors * np.sqrt(np.maximum(values, 1e-16)), np.ones(self.W.shape)


def factorisation_work(n_unknowns: float) -> float:
    """About what it takes to form and factorise the Hessian, in the units of `Budget.charge`."""
    return float(n_unknowns**3 / 40 + 10 * n_unknowns**2)


def submatrix(hessian: Kronecker, rows: Pairs, cols: Pairs) -> Array:
    """The Hessian between two lists of entries, where one off the diagonal stands for two."""
    H = hessian.block(rows, cols)
    H *= np.outer(_scales(*rows), _scales(*cols))
    return H


def _scales(i: Indices, j: Indices) -> Array:
    """√2 for an entry off the diagonal, and √½ for one on it.

    For a symmetric D, the coefficient of D_ij·D_kl in tr(WDWD) is W_ik·W_jl + W_il·W_jk times the
    scales of both entries.
    """
    return np.where(i == j, math.sqrt(0.5), math.sqrt(2))


def invert_hessian(i: Indices, j: Indices, hessian: Kronecker, budget: Budget) -> Inverse:
    """Factorise the Hessian H = UᵀU on the entries (i, j), with i ≤ j, and return B ↦ H⁻¹B.

    For a symmetric D with the values x at those entries, xᵀHx = tr(WDWD), so an unknown off the
    diagonal stands for both D_ij and D_ji. If H is numerically singular, it is regularised.
    """
    factor = _hessian_factor(i, j, hessian, budget)

    def inverse(right: Array) -> Array:
        budget.charge(factor.size * (1 + right.shape[1] / 10))
        return lapack.dpotrs(factor, right)[0] if len(right) else right

    return inverse


def _hessian_factor(i: Indices, j: Indices, hessian: Kronecker, budget: Budget) -> Array:
    """Upper triangular U, in Fortran order, with UᵀU the Hessian on the entries (i, j).

    If Cholesky's method fails, a small system is factorised by QR, and a large one gets a growing
    ridge on its diagonal. The last resort is U = I, which gives a gradient step.
    """
    can_use_qr = hessian.has_spectrum and hessian.W.size * len(i) ** 2 < _MAX_QR_WORK
    factor = _cholesky(i, j, hessian, 0.0, _MIN_PIVOT_SHARE if can_use_qr else 0.0, budget)
    if factor is None and can_use_qr:
        # The Hessian is JJᵀ, which squares W's condition number. QR of Jᵀ avoids that.
        # J's column (a, b) gives √κ_ab·(VᵀDV)_ab, since the Hessian's form is Σ κ_ab (VᵀDV)_ab².
        V, kappa = hessian.spectrum()
        a, b = np.triu_indices(len(hessian.W))
        J = V[i][:, a] * V[j][:, b] + V[i][:, b] * V[j][:, a]
        J *= _scales(i, j)[:, None] * np.sqrt(kappa[a, b] / np.where(a == b, 2, 1))
        return np.asfortranarray(qr(J.T, mode="r", check_finite=False)[0][: len(i)])
    ridge = 1e-15
    while factor is None and ridge < 1e6:
        ridge *= 10
        factor = _cholesky(i, j, hessian, ridge, 0.0, budget)
    return np.eye(len(i), order="F") if factor is None else factor


def _cholesky(
    i: Indices,
    j: Indices,
    hessian: Kronecker,
    ridge: float,
    min_pivot_share: float,
    budget: Budget,
) -> Array | None:
    """Upper triangular U with UᵀU = H + `ridge`·diag(H), computed a slab of rows at a time.

    H is the Hessian on the entries (i, j). The result is None unless every pivot U_kk² exceeds
    `min_pivot_share`·H_kk.
    """
    U = np.zeros((len(i), len(i)), order="F")
    for top in range(0, len(i), _ROWS_PER_SLAB):
        budget.charge(min(_ROWS_PER_SLAB, len(i)) * (len(i) - top) * (top / 10 + 30))
        rows, rest = slice(top, top + _ROWS_PER_SLAB), slice(top, None)
        H = submatrix(hessian, (i[rows], j[rows]), (i[rest], j[rest]))
        size, diagonal = len(H), H.diagonal().copy()
        H[np.arange(size), np.arange(size)] *= 1 + ridge
        H -= U[:top, rows].T @ U[:top, rest]
        corner, failed = lapack.dpotrf(H[:, :size])
        if failed or not (corner.diagonal() ** 2 > min_pivot_share * diagonal).all():
            return None
        U[rows, rows] = corner
        if top + size < len(i):
            U[rows, top + size :] = blas.dtrsm(1.0, corner, H[:, size:], trans_a=1)
    return U
