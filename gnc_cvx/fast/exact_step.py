"""The step of proximal Newton by factorisation, on the face or on the entries outside it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack, qr

from ..linalg.matrices import Array, Indices
from ..stage import Budget
from .quadratic_model import Face

# The inverse of the Hessian on a face, as a product.
Inverse = Callable[[Array], Array]

# A factorisation costs about as much as pinning this many entries one at a time.
_PINS_PER_FACTOR = 30
_MAX_PINS = 400

# The complement loses more to rounding, so it is used only where it saves much work.
_CHEAP_FACE = 500

# Rows factorised at a time, so that Ctrl-C and the clock are heard between them.
_SLAB = 512


def unknowns(face: Face, d: int) -> int:
    """The order of the system that `exact_step` factorises."""
    m = len(face.x)
    return m if m <= _CHEAP_FACE else min(m, d * (d + 1) // 2 - m)


def exact_step(face: Face, solve: Callable[[Face], tuple[Inverse, Array]]) -> Array:
    """Lower the model as far as the signs allow. `solve` is `newton_step`, or the like."""
    step, moving = np.zeros(len(face.x)), np.ones(len(face.x), bool)
    while True:
        part = face.where(moving)
        inverse, newton = solve(part)
        # Zeros that would enter with the wrong sign. Each would use up a pin and gain nothing.
        blocked = (part.x == 0) & (part.sign * newton < 0)
        if blocked.sum() <= _PINS_PER_FACTOR:
            step[moving] = _follow_downhill(part, inverse, newton)
            return step
        moving[moving] = ~blocked


def newton_step(face: Face, psi: Array, W: Array, budget: Budget) -> tuple[Inverse, Array]:
    """The inverse Hessian, and the model's minimiser if signs are ignored."""
    downhill = -face.multiplicity * face.gradient
    if unknowns(face, len(W)) < len(face.x):
        inverse = _inverse_by_complement(face, psi, budget)
        newton = inverse(downhill)
        # At the minimiser the curvature equals the gain, unless cancellation has spoilt it.
        curvature = face.multiplicity * newton @ face.sandwich(W, newton)
        if math.isclose(curvature, downhill @ newton, rel_tol=0.01):
            return inverse, newton
    inverse = inverse_from(_hessian_factor(face.rows, face.cols, W, budget), budget)
    return inverse, inverse(downhill)


def inverse_from(factor: Array, budget: Budget) -> Inverse:
    def inverse(b: Array) -> Array:
        budget.charge(factor.size)
        return blas.dtrsv(factor, blas.dtrsv(factor, b, trans=1)) if len(b) else b

    return inverse


def _inverse_by_complement(face: Face, psi: Array, budget: Budget) -> Inverse:
    """WDW = B on the face means D = Ψ(B − Λ)Ψ, with the Λ off the face that makes D zero there."""
    d, weight = len(psi), face.multiplicity
    i, j = np.nonzero(np.triu(face.matrix(weight, d) == 0))
    multipliers = inverse_from(_hessian_factor(i, j, psi, budget), budget)

    def inverse(b: Array) -> Array:
        budget.charge(0.4 * d**3)
        B = face.matrix(b / weight, d)
        B[i, j] = B[j, i] = -multipliers(2 * (psi @ B @ psi)[i, j])
        return (psi @ B @ psi)[face.rows, face.cols]

    return inverse


def _follow_downhill(face: Face, inverse: Inverse, ahead: Array) -> Array:
    """Go towards the minimiser `ahead`, pinning each entry that reaches zero."""
    m = len(face.x)
    step = np.zeros(m)
    pinned = np.zeros(m, bool)
    # Pinning entry k takes u uᵀ off the inverse Hessian; the rows of `taken` are those u.
    taken = np.empty((min(m, _MAX_PINS), m))
    for n in range(len(taken)):
        inward = np.flatnonzero(face.sign * (face.x + step + ahead) < 0)
        if not len(inward):
            return step + ahead
        reach = -(face.x + step)[inward] / ahead[inward]
        k, length = inward[reach.argmin()], max(float(reach.min()), 0.0)
        step += length * ahead
        step[k], pinned[k] = -face.x[k], True
        u = inverse(np.eye(1, m, k)[0]) - taken[:n, k] @ taken[:n]
        if not u[k] > 0:
            break
        taken[n] = u / math.sqrt(u[k])
        ahead = (1 - length) * (ahead - u * (ahead[k] / u[k]))
        ahead[pinned] = 0.0
    return step


def _hessian_factor(i: Indices, j: Indices, W: Array, budget: Budget) -> Array:
    """Upper triangular U, in Fortran order, with UᵀU the Hessian W ⊗ W on the entries i ≤ j."""
    half = np.where(i == j, math.sqrt(0.5), math.sqrt(2))
    small = W.size * len(i) ** 2 < 2e10
    factor = _cholesky(i, j, W, half, 0.0, 1e-11 if small else 0.0, budget)
    if factor is None and small:
        # The Hessian squares W's condition number; a QR of its square root does not.
        values, vectors = np.linalg.eigh(W)
        root = vectors * np.sqrt(np.maximum(values, 1e-16))
        return factor_by_qr(i, j, root, np.ones(W.shape))
    ridge = 1e-15
    while factor is None and ridge < 1e6:
        ridge *= 10
        factor = _cholesky(i, j, W, half, ridge, 0.0, budget)
    return np.eye(len(i), order="F") if factor is None else factor


def factor_by_qr(i: Indices, j: Indices, V: Array, kappa: Array) -> Array:
    """The same for the Hessian whose quadratic form is Σ_ab κ_ab (VᵀDV)_ab²."""
    a, b = np.triu_indices(len(V))
    J = V[i][:, a] * V[j][:, b] + V[i][:, b] * V[j][:, a]
    J *= np.sqrt(np.where(i == j, 0.5, 2.0))[:, None] * np.sqrt(kappa[a, b] / (1 + (a == b)))
    return np.asfortranarray(qr(J.T, mode="r", check_finite=False)[0][: len(i)])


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
