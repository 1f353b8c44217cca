"""From a conic solver's dense, rough answer to exact zeros and a residual near rounding.

Plain NumPy, and deliberately nothing from the fast solver.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from ..base.matrices import Array, Mask

_LARGEST_HESSIAN = 3000


def read_support(C: Array, L: Array, raw: Array) -> Array:
    """Zero each entry that is smaller than its slack L − |G|: at the optimum one of them is 0."""
    values, vectors = np.linalg.eigh(raw)
    raw = (vectors * np.maximum(values, 1e-8 * max(values[-1], 1.0))) @ vectors.T
    raw = (raw + raw.T) / 2
    slack = L - np.abs(C - np.linalg.inv(raw))
    psi = np.where((np.abs(raw) > slack) | np.eye(len(C), dtype=bool), raw, 0.0)
    least = np.linalg.eigvalsh(psi)[0]
    return psi if least > 1e-12 * values[-1] > 0 else psi + (1e-3 - 2 * least) * np.eye(len(C))


def newton_steps(C: Array, L: Array, psi: Array) -> Iterator[Array]:
    """Damped Newton iterates on the support, which gains violators and loses zero crossings."""
    best, idle = np.inf, 0
    for _ in range(400):
        W = np.linalg.inv(psi)
        W = (W + W.T) / 2
        G = C - W
        sign = np.where(psi != 0, np.sign(psi), -np.sign(G))
        free = (psi != 0) | (np.abs(G) > L + 1e-14)
        R = G + sign * np.where(free, L, 0.0)
        if np.abs(R[free]).max() < 1e-15:
            return
        while True:
            D = _newton_direction(psi, W, R, free)
            backwards = free & (psi == 0) & (L > 0) & (D * sign < 0)
            if not backwards.any():
                break
            free &= ~backwards
        decrement = np.sqrt(abs(np.vdot(R[free], D[free])))
        idle = idle + 1 if best / 2 < decrement < 1e-6 else 0
        best = min(best, decrement)
        if idle >= 3 or not np.isfinite(decrement) or psi.max() > 1e13:
            return
        following = _advance(C, L, psi, D, decrement)
        if following is None:
            return
        psi = following
        yield psi
        if decrement < 1e-13:
            return


def _advance(C: Array, L: Array, psi: Array, D: Array, decrement: float) -> Array | None:
    """The longest step that lowers f, with entries stopped at zero rather than crossing it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where((psi * D < 0) & (L > 0), -psi / D, np.inf)
    safe = min(1.0 if decrement < 0.1 else 1 / (1 + decrement), reach.min())
    before = _objective(C, L, psi)
    for length in (*(t for t in 0.5 ** np.arange(12) if t > safe), safe, safe / 4, safe / 64):
        trial = np.where(reach <= length, 0.0, psi + length * D)
        after = _objective(C, L, trial)
        # Theory vouches for the safe step, whose gain may be lost in rounding.
        if after < before or (length == safe and after < before + 1e-6):
            return trial
    return None


def _objective(C: Array, L: Array, psi: Array) -> float:
    try:
        log_det = 2 * np.log(np.linalg.cholesky(psi).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.vdot(C, psi) - log_det + L[psi != 0] @ np.abs(psi[psi != 0]))


def _newton_direction(psi: Array, W: Array, R: Array, free: Mask) -> Array:
    """The symmetric D, zero off `free`, with (W D W + R)[free] = 0."""
    d = len(W)
    i, j = np.nonzero(np.triu(free))
    if len(i) > _LARGEST_HESSIAN:

        def congruence(M: Array) -> LinearOperator:
            return LinearOperator((d * d, d * d), lambda v: free * (M @ v.reshape(d, d) @ M), float)

        flat, _ = cg(congruence(W), -(R * free).ravel(), rtol=1e-8, maxiter=500, M=congruence(psi))
        return (flat.reshape(d, d) + flat.reshape(d, d).T) / 2
    H = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
    try:
        x = scipy.linalg.cho_solve(scipy.linalg.cho_factor(H), -R[i, j])
    except np.linalg.LinAlgError:
        x = np.linalg.lstsq(H, -R[i, j], rcond=None)[0]
    D = np.zeros((d, d))
    D[i, j] = x
    return D + D.T
