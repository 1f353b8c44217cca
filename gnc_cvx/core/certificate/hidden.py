"""The certificate of a stage with hidden factors, Ψ = S − H. docs/method.md derives it.

Its dual is the plain stage's box |Z − C| ≤ L, with one more condition: Z − C + M ⪰ 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh, lapack

from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, gram

from .bounds import (
    EPS,
    NO_PAIRS,
    OPTIMAL_DELTA,
    Certificate,
    empty_certificate,
    log_det_if_definite,
    radius_from,
)
from .direction import SLOPE_ROUNDING, Unbounded

# By these multiples of its violation, in turn, a dual point is pushed into the cone.
_PUSHES = 2.0 ** np.arange(1, 13)


def hidden_certificate(
    C: Array, L: Array, M: Array, sparse: SparseSymmetric, A: Array
) -> Certificate:
    """From the two parts S and H = AAᵀ. The bounds are on Ψ, since the parts need not be unique."""
    S, H, d = sparse.dense(), gram(A), len(C)
    psi, support = S - H, S != 0
    factor, indefinite = lapack.dpotrf(psi)
    penalty = float(L[support] @ np.abs(S[support]) + np.vdot(M, H))
    if indefinite or not math.isfinite(penalty):
        return empty_certificate(d)
    objective = float(np.vdot(C, psi) + penalty - 2 * np.log(factor.diagonal()).sum())
    W = lapack.dpotri(factor)[0]
    W += np.triu(W, 1).T

    residual = _nearest_subgradient(W - C, L, S) - (W - C)
    kkt = max(float(np.abs(residual).max()), _low_rank_residual(W - C + M, A))

    E = _nearest_subgradient(_least_dual_point(C - M, S) - C, L, S)
    deviation = np.sqrt(W.diagonal())
    units, gap = np.outer(deviation, deviation), math.inf
    # Rounding in S − H, and in the test of the dual's cone, grows with the parts.
    rounding = 4 * EPS * (d * float(S.diagonal() @ W.diagonal()) + abs(objective))
    # The cone is tested on a scale where no entry of M is large, so that rounding hides little.
    size = np.sqrt(np.maximum(W.diagonal(), M.diagonal()))
    scale = np.outer(size, size)
    for point in _dual_points(L / scale, M / scale, E / scale):
        dual = log_det_if_definite(C + point * scale) + d
        gap = min(gap, max(objective - dual, 0.0) + rounding)
        if radius_from(gap) <= OPTIMAL_DELTA:
            break

    # A pair with slack in the exact dual is zero in every minimiser. No edge is proved present.
    radius, undecided = radius_from(gap), None
    if radius < 1:
        slack = (L - np.abs(W - C)) / units
        undecided = np.argwhere(np.triu(support | (slack <= radius / (1 - radius)), 1)).T
    bound = radius * float(np.abs(psi).sum(axis=1).max())
    return Certificate(objective, gap, kkt, bound, radius, d, NO_PAIRS, undecided)


def _nearest_subgradient(E: Array, L: Array, S: Array) -> Array:
    """Of Σ L_ij |S_ij|, to E."""
    return np.where(S != 0, np.copysign(L, S), np.clip(E, -L, L))


def _least_dual_point(C_less_M: Array, S: Array) -> Array:
    """The Z of least determinant above both S⁻¹ and C − M. At the answer it is W, but it is free
    of the rounding in S − H, which W magnifies."""
    b, V = eigh(C_less_M, S, type=2, check_finite=False)  # VVᵀ = S⁻¹, V diag(b) Vᵀ = C − M
    return gram(V * np.sqrt(np.maximum(b, 1)))


def _low_rank_residual(N: Array, A: Array) -> float:
    """How far the gradient N in H is from being semidefinite and zero on H's range."""
    rest = np.linalg.qr(A, mode="complete")[0][:, A.shape[1] :]
    allowed = rest.T @ N @ rest
    if allowed.size and lapack.dpotrf(allowed)[1]:
        values, vectors = np.linalg.eigh(allowed)
        allowed = gram(vectors * np.sqrt(np.maximum(values, 0.0)))
    return float(np.abs(N - rest @ allowed @ rest.T).max())


def _dual_points(L: Array, M: Array, E: Array) -> Iterator[Array]:
    """Points near E with |E| ≤ L and M + E ⪰ 0, the cheapest first. The last is 0."""
    rounding = 4 * EPS * len(M)
    # Shrinking E is enough where M is definite. Reweighting makes M singular; then the
    # eigenvalues near zero are raised, and what leaves the box is cut off again.
    if log_det_if_definite(M - 1e-8 * M.max() * np.eye(len(M))) > -math.inf:
        yield E / max(1.0, eigh(-E, M, eigvals_only=True, check_finite=False)[-1])
    for push in _PUSHES:
        values, vectors = np.linalg.eigh(M + E)
        if values[0] >= -rounding:
            yield E
            break
        lift = -push * values[0]
        E = np.clip(E + lift * gram(vectors[:, values < lift]), -L, L)
    yield np.zeros_like(E)


def check_direction(C: Array, L: Array, M: Array, guess: Array) -> None:
    """Raise `Unbounded` if the stage falls without limit as S grows along `guess`.

    The proof is V ⪰ 0 for Ψ and U ⪰ 0 for H, with <C, V> + Σ L_ij |V + U|_ij + <M, U> ≤ 0.
    """
    D = np.where(np.isinf(L), 0.0, (guess + guess.T) / 2)
    if not np.isfinite(D).all() or not D.trace() > 0:
        return
    values, vectors = np.linalg.eigh(D)
    shift = max(-values[0], 0.0)  # on the diagonal, so that D keeps its zeros
    D, root = D + shift * np.eye(len(D)), vectors * np.sqrt(np.maximum(values + shift, 0.0))
    # Of all the ways to split D, the best gives H the directions in which M is cheaper than C.
    values, vectors = np.linalg.eigh(root.T @ (C - M) @ root)
    V = gram(root @ vectors[:, values <= 0])
    U = D - V
    slope = np.vdot(C, V) + L[D != 0] @ np.abs(D[D != 0]) + abs(np.vdot(M, U))
    if (
        slope + 4 * EPS * D.trace() * max(M.max(), 1.0)
        < SLOPE_ROUNDING * C.diagonal() @ V.diagonal()
    ):
        raise Unbounded(V / V.trace(), parts=(U / V.trace(),))
