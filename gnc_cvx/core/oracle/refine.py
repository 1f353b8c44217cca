"""From a conic solver's dense, rough answer to exact zeros and a residual near rounding.

Plain NumPy, and deliberately nothing from the fast solver.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from gnc_cvx.core.linalg.matrices import Array, Mask

_LARGEST_HESSIAN = 3000


class Term(Protocol):
    """A convex function of Ψ that is added to f. Its gradient is continuous."""

    def value(self, psi: Array) -> float: ...

    def gradient(self, psi: Array) -> Array: ...

    def curvature(self, psi: Array) -> Callable[[Array], Array]:
        """Products with its Hessian."""


def read_support(C: Array, L: Array, raw: Array) -> Array:
    """Zero each entry that is smaller than its slack L − |G|: at the optimum one of them is 0."""
    values, vectors = np.linalg.eigh(raw)
    raw = (vectors * np.maximum(values, 1e-8 * max(values[-1], 1.0))) @ vectors.T
    raw = (raw + raw.T) / 2
    slack = L - np.abs(C - np.linalg.inv(raw))
    psi = np.where((np.abs(raw) > slack) | np.eye(len(C), dtype=bool), raw, 0.0)
    least = np.linalg.eigvalsh(psi)[0]
    return psi if least > 1e-12 * values[-1] > 0 else psi + (1e-3 - 2 * least) * np.eye(len(C))


def newton_steps(C: Array, L: Array, psi: Array, term: Term | None = None) -> Iterator[Array]:
    """Damped Newton iterates on the support, which gains violators and loses zero crossings."""
    best, idle = np.inf, 0
    for _ in range(400):
        try:
            W = np.linalg.inv(psi)
        except np.linalg.LinAlgError:  # it ran off along a direction with no minimum
            return
        W = (W + W.T) / 2
        G = C - W if term is None else C - W + term.gradient(psi)
        sign = np.where(psi != 0, np.sign(psi), -np.sign(G))
        free = (psi != 0) | (np.abs(G) > L + 1e-14)
        R = G + sign * np.where(free, L, 0.0)
        if np.abs(R[free]).max() < 1e-15:
            return
        while True:
            D = _newton_direction(psi, W, R, free, term.curvature(psi) if term else None)
            backwards = free & (psi == 0) & (L > 0) & (D * sign < 0)
            if not backwards.any():
                break
            free &= ~backwards
        decrement = np.sqrt(abs(np.vdot(R[free], D[free])))
        idle = idle + 1 if best / 2 < decrement < 1e-6 else 0
        best = min(best, decrement)
        if idle >= 3 or not np.isfinite(decrement) or psi.max() > 1e13:
            return
        following = _advance(C, L, psi, D, decrement, term)
        if following is None:
            return
        psi = following
        yield psi
        if decrement < 1e-13:
            return


def _advance(
    C: Array, L: Array, psi: Array, D: Array, decrement: float, term: Term | None
) -> Array | None:
    """The longest step that lowers f, with entries stopped at zero rather than crossing it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where((psi * D < 0) & (L > 0), -psi / D, np.inf)
    safe = min(1.0 if decrement < 0.1 else 1 / (1 + decrement), reach.min())
    before = _objective(C, L, psi, term)
    shorter = safe / 4.0 ** np.array([1, 3] if term is None else range(1, 12))
    for length in (*(t for t in 0.5 ** np.arange(12) if t > safe), safe, *shorter):
        trial = np.where(reach <= length, 0.0, psi + length * D)
        after = _objective(C, L, trial, term)
        # Theory vouches for the safe step, whose gain may be lost in rounding.
        # It does not where a term's curvature jumps.
        hidden = 1e-6 if term is None else 1e-13 * (abs(before) + np.abs(psi).sum())
        if after < before or (length == safe and after < before + hidden):
            return trial
    return None


def _objective(C: Array, L: Array, psi: Array, term: Term | None) -> float:
    try:
        log_det = 2 * np.log(np.linalg.cholesky(psi).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf
    added = 0.0 if term is None else term.value(psi)
    return float(np.vdot(C, psi) - log_det + L[psi != 0] @ np.abs(psi[psi != 0])) + added


def _newton_direction(
    psi: Array, W: Array, R: Array, free: Mask, added: Callable[[Array], Array] | None
) -> Array:
    """The symmetric D, zero off `free`, with (W D W + added(D) + R)[free] = 0."""
    d = len(W)
    i, j = np.nonzero(np.triu(free))
    if len(i) > _LARGEST_HESSIAN:

        def on_free(product: Callable[[Array], Array]) -> LinearOperator:
            return LinearOperator((d * d, d * d), lambda v: free * product(v.reshape(d, d)), float)

        hessian = on_free(lambda D: W @ D @ W + (added(D) if added else 0.0))
        inverse = on_free(lambda D: psi @ D @ psi)
        flat, _ = cg(hessian, -(R * free).ravel(), rtol=1e-8, maxiter=500, M=inverse)
        return (flat.reshape(d, d) + flat.reshape(d, d).T) / 2
    H = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
    if added is not None:
        for k, (a, b) in enumerate(zip(i, j, strict=True)):
            unit = np.zeros((d, d))
            unit[a, b] = 1.0
            H[k] += added(unit + unit.T)[i, j]
    try:
        x = scipy.linalg.cho_solve(scipy.linalg.cho_factor(H), -R[i, j])
    except np.linalg.LinAlgError:
        x = np.linalg.lstsq(H, -R[i, j], rcond=None)[0]
    D = np.zeros((d, d))
    D[i, j] = x
    return D + D.T
