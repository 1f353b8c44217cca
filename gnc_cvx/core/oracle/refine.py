"""From a conic solver's dense, rough answer to exact zeros and a residual near rounding.

This is plain NumPy. It shares no code with the fast solver, so that each can check the other.
Throughout, f(Ψ) = <C, Ψ> − log det Ψ + Σ L_ij |Ψ_ij|, scaled to unit variances.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
import scipy.linalg
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from gnc_cvx.core.linalg.matrices import Array, Mask

# Past this many unknowns, conjugate gradients replace the dense Hessian (72 MB at this size).
_LARGEST_HESSIAN = 3000

# Newton's method normally ends long before this. The limit only guards against cycling.
_MAX_STEPS = 400


class Term(Protocol):
    """A continuously differentiable function of Ψ that is added to f. The sum must be convex."""

    def value(self, psi: Array) -> float: ...

    def gradient(self, psi: Array) -> Array: ...

    def curvature(self, psi: Array) -> Callable[[Array], Array]:
        """The function that multiplies a symmetric direction D by the Hessian at `psi`."""


def read_support(C: Array, L: Array, raw: Array) -> Array:
    """A positive definite matrix near the conic solver's answer `raw`, with exact zeros.

    At the optimum, either Ψ_ij or its slack L_ij − |C − Ψ⁻¹|_ij is zero (complementary slackness).
    So each entry off the diagonal is set to zero unless it is larger than its slack.
    """
    # The answer may be slightly indefinite, so its eigenvalues are raised before it is inverted.
    values, vectors = np.linalg.eigh(raw)
    raw = (vectors * np.maximum(values, 1e-8 * max(values[-1], 1.0))) @ vectors.T
    raw = (raw + raw.T) / 2
    slack = L - np.abs(C - np.linalg.inv(raw))
    psi = np.where((np.abs(raw) > slack) | np.eye(len(C), dtype=bool), raw, 0.0)
    least = np.linalg.eigvalsh(psi)[0]
    if least > 1e-12 * values[-1] > 0:
        return psi
    # Zeroing entries left Ψ singular or indefinite, and a larger diagonal repairs that.
    return psi + (1e-3 - 2 * least) * np.eye(len(C))


def newton_steps(C: Array, L: Array, psi: Array, term: Term | None = None) -> Iterator[Array]:
    """Yield the iterates of a damped active-set Newton method for f + `term`, from `psi`.

    With the signs of Ψ fixed, f is smooth. Each step moves the free entries: the nonzero ones, and
    the zeros whose gradient G violates |G_ij| ≤ L_ij. A penalised entry that would change sign
    stops at zero. The iterates end on convergence, on divergence, or when rounding stops progress.
    """
    least_decrement = np.inf
    n_stalled_steps = 0
    # Convergence is quadratic only once a term's Hessian has stopped jumping from step to step.
    patience = 3 if term is None else 15
    for _ in range(_MAX_STEPS):
        try:
            W = np.linalg.inv(psi)
        except np.linalg.LinAlgError:  # Ψ has diverged, as it does on an unbounded stage
            return
        W = (W + W.T) / 2
        G = C - W if term is None else C - W + term.gradient(psi)
        # A zero that becomes free moves against its gradient.
        sign = np.where(psi != 0, np.sign(psi), -np.sign(G))
        free = (psi != 0) | (np.abs(G) > L + 1e-14)  # a smaller violation is rounding
        R = G + sign * np.where(free, L, 0.0)  # the gradient with those signs fixed
        if np.abs(R[free]).max() < 1e-15:  # it has converged to machine precision
            return
        while True:  # zeros that the step would move the wrong way are held, and it is redone
            D = _newton_direction(psi, W, R, free, term.curvature(psi) if term else None)
            wrong_way = free & (psi == 0) & (L > 0) & (D * sign < 0)
            if not wrong_way.any():
                break
            free &= ~wrong_way
        # The Newton decrement estimates the distance to the minimiser. Once small it should fall
        # quadratically, so if it repeatedly fails to halve, only rounding error is left.
        decrement = np.sqrt(abs(np.vdot(R[free], D[free])))
        n_stalled_steps = n_stalled_steps + 1 if least_decrement / 2 < decrement < 1e-6 else 0
        least_decrement = min(least_decrement, decrement)
        diverged = not np.isfinite(decrement) or psi.max() > 1e13
        if n_stalled_steps >= patience or diverged:
            return
        following = _line_search(C, L, psi, D, decrement, term)
        if following is None:
            return
        psi = following
        yield psi
        if decrement < 1e-13:  # a further step would change Ψ only by rounding
            return


def _line_search(
    C: Array, L: Array, psi: Array, D: Array, decrement: float, term: Term | None
) -> Array | None:
    """Ψ + t·D for the first trial length t that lowers f + `term`, or None if none does.

    Penalised entries stop at zero instead of changing sign. The trials are 1, ½, ¼, …, then the
    safe length, and then shorter ones. The safe length is the damped Newton step for a
    self-concordant function, 1/(1 + `decrement`) or 1 near the minimiser, cut short where an entry
    first hits zero.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        length_to_zero = np.where((psi * D < 0) & (L > 0), -psi / D, np.inf)
    safe = min(1.0 if decrement < 0.1 else 1 / (1 + decrement), length_to_zero.min())
    before = _objective(C, L, psi, term)
    shorter = safe / 4.0 ** np.array([1, 3] if term is None else range(1, 12))
    longer = [t for t in 0.5 ** np.arange(12) if t > safe]
    for length in (*longer, safe, *shorter):
        trial = np.where(length_to_zero <= length, 0.0, psi + length * D)
        after = _objective(C, L, trial, term)
        # In exact arithmetic the safe step lowers f, so a small rise is taken to be rounding. A
        # term's Hessian may jump, which voids that guarantee, so far less is allowed with one.
        rounding = 1e-6 if term is None else 1e-13 * (abs(before) + np.abs(psi).sum())
        if after < before or (length == safe and after < before + rounding):
            return trial
    if term is None or _objective(C, L, psi + safe * D, term) == np.inf:
        return None
    return _minimise_by_slope(C, L, psi, safe * D, term)


def _minimise_by_slope(C: Array, L: Array, psi: Array, D: Array, term: Term) -> Array | None:
    """The minimiser of f + `term` strictly between Ψ and Ψ + D, or None if there is none.

    Just before a jump in the term's Hessian, every decrease may be smaller than the objective's
    rounding error. The slope along D is still accurate there, so this finds its root instead.
    No penalised entry may change sign on the way.
    """
    sign = np.sign(psi + D / 2)
    linear = C + sign * np.where(sign != 0, L, 0.0)

    def slope(t: float) -> float:
        point = psi + t * D
        return float(np.vdot(linear - np.linalg.inv(point) + term.gradient(point), D))

    if not slope(0.0) < 0 < slope(1.0):
        return None
    return psi + float(brentq(slope, 0.0, 1.0, disp=False)) * D


def _objective(C: Array, L: Array, psi: Array, term: Term | None) -> float:
    """<C, Ψ> − log det Ψ + Σ L_ij |Ψ_ij| + term(Ψ); infinite unless Ψ is positive definite.

    `term` is what constraints or hidden factors add. The sum skips zeros, whose weight may be ∞.
    """
    try:
        log_det = 2 * np.log(np.linalg.cholesky(psi).diagonal()).sum()
    except np.linalg.LinAlgError:
        return np.inf
    extra = 0.0 if term is None else term.value(psi)
    return float(np.vdot(C, psi) - log_det + L[psi != 0] @ np.abs(psi[psi != 0])) + extra


def _newton_direction(
    psi: Array, W: Array, R: Array, free: Mask, term_hessian: Callable[[Array], Array] | None
) -> Array:
    """The symmetric D, zero outside `free`, with (W·D·W + term_hessian(D) + R)[free] = 0.

    W = Ψ⁻¹, so W·D·W is the Hessian of −log det applied to D, and R is the gradient. A small system
    is solved by Cholesky factorisation, and a large one by preconditioned conjugate gradients.
    """
    d = len(W)
    i, j = np.nonzero(np.triu(free))
    if len(i) > _LARGEST_HESSIAN:

        def on_free(product: Callable[[Array], Array]) -> LinearOperator:
            """`product` as an operator on flattened matrices, zeroed outside `free`."""
            return LinearOperator(
                (d * d, d * d), lambda v: np.where(free, product(v.reshape(d, d)), 0.0), float
            )

        hessian = on_free(lambda D: W @ D @ W + (term_hessian(D) if term_hessian else 0.0))
        preconditioner = on_free(lambda D: psi @ D @ psi)  # the inverse of D ↦ W·D·W
        right = -np.where(free, R, 0.0).ravel()
        flat, _ = cg(hessian, right, rtol=1e-8, maxiter=500, M=preconditioner)
        return (flat.reshape(d, d) + flat.reshape(d, d).T) / 2
    # The unknowns x are the coefficients in D = Σ_k x_k·(E_ij + E_ji), for the free pairs i ≤ j.
    H = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
    if term_hessian is not None:
        for k, (a, b) in enumerate(zip(i, j, strict=True)):
            unit = np.zeros((d, d))
            unit[a, b] = 1.0
            H[k] += term_hessian(unit + unit.T)[i, j]
    try:
        x = scipy.linalg.cho_solve(scipy.linalg.cho_factor(H), -R[i, j])
    except np.linalg.LinAlgError:  # the Hessian is numerically singular
        x = np.linalg.lstsq(H, -R[i, j], rcond=None)[0]
    D = np.zeros((d, d))
    D[i, j] = x
    return D + D.T
