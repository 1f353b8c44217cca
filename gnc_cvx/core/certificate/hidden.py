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

# Where M + E has a negative eigenvalue, its low eigenvalues are raised by these multiples of the
# violation, in turn. Clipping to the box undoes part of each step, so the multiples grow. Small
# steps keep the gap tight, and each one costs an eigendecomposition. Any values are sound.
_PUSHES = 2.0 ** np.arange(1, 13)

# M counts as definite if its least eigenvalue exceeds this fraction of its largest entry, about
# √ε. Nearer to singular, eigenvalues relative to M would lose too many digits.
_DEFINITE = 1e-8

# Up to this ratio of M_ii to W_ii, the error in testing M + E ⪰ 0 counts as ordinary rounding: it
# is under about 1e-12·d² in the gap. Beyond it, that error is added to the gap.
_LARGE_WEIGHT = 1e3


def hidden_certificate(
    C: Array, L: Array, M: Array, sparse: SparseSymmetric, A: Array
) -> Certificate:
    """Certify S = `sparse` and H = AAᵀ for the stage with weights L on S and M on H.

    The gap is the objective less log det Z + d, for the best dual point Z = C + E that is found
    with |E| ≤ L and M + E ⪰ 0. The radius r follows from the gap, and is reported as `delta`.
    `error_bound` is for Ψ = S − H, since the two parts need not be unique. For the same reason,
    pairs can be proved absent from S, but not present.
    """
    d = len(C)
    S, H = sparse.dense(), gram(A)
    psi = S - H
    support = S != 0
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
    units = np.outer(deviation, deviation)
    # Rounding in S − H, and in the test of the dual's cone, grows with the parts.
    rounding = 4 * EPS * (d * float(S.diagonal() @ W.diagonal()) + abs(objective))
    # The cone is tested on a scale where no entry of M is large, so that rounding hides little.
    size = np.sqrt(np.maximum(W.diagonal(), M.diagonal()))
    scale = np.outer(size, size)
    excess = np.maximum(M.diagonal() - _LARGE_WEIGHT * W.diagonal(), 0.0)
    if excess.any() and not _is_definite(M / scale):
        # The test then accepts a violation of 4εd·M_ii on the diagonal, which H ⪯ S could exploit.
        rounding += 4 * EPS * d * float(excess @ S.diagonal())
    gap = math.inf
    for point in _dual_points(L / scale, M / scale, E / scale):
        dual = log_det_if_definite(C + point * scale) + d
        gap = min(gap, max(objective - dual, 0.0) + rounding)
        if radius_from(gap) <= OPTIMAL_DELTA:
            break

    # A pair that has slack at the exact W is zero in the S of every minimiser.
    radius = radius_from(gap)
    undecided = None
    if radius < 1:
        slack = (L - np.abs(W - C)) / units
        undecided = np.argwhere(np.triu(support | (slack <= radius / (1 - radius)), 1)).T
    bound = radius * float(np.abs(psi).sum(axis=1).max())
    return Certificate(objective, gap, kkt, bound, radius, d, NO_PAIRS, undecided)


def _nearest_subgradient(E: Array, L: Array, S: Array) -> Array:
    """The subgradient of Σ L_ij |S_ij| at S that is nearest to E. It lies in the box ±L."""
    return np.where(S != 0, np.copysign(L, S), np.clip(E, -L, L))


def _least_dual_point(C_minus_M: Array, S: Array) -> Array:
    """The Z of least determinant with Z ⪰ S⁻¹ and Z ⪰ C − M.

    At the minimiser this Z equals W. It is more accurate than (S − H)⁻¹, because inversion
    magnifies the rounding error in S − H.
    """
    b, V = eigh(C_minus_M, S, type=2, check_finite=False)  # VVᵀ = S⁻¹, V diag(b) Vᵀ = C − M
    return gram(V * np.sqrt(np.maximum(b, 1)))


def _low_rank_residual(N: Array, A: Array) -> float:
    """The largest entry of the KKT residual for H = AAᵀ, where N is the gradient in H.

    H is optimal if N ⪰ 0 and NH = 0. The residual is N less its projection onto such matrices.
    """
    null_basis = np.linalg.qr(A, mode="complete")[0][:, A.shape[1] :]
    allowed = null_basis.T @ N @ null_basis
    if allowed.size and lapack.dpotrf(allowed)[1]:  # Cholesky fails unless it is definite.
        values, vectors = np.linalg.eigh(allowed)
        allowed = gram(vectors * np.sqrt(np.maximum(values, 0.0)))
    return float(np.abs(N - null_basis @ allowed @ null_basis.T).max())


def _is_definite(M: Array) -> bool:
    """Whether the least eigenvalue of M exceeds `_DEFINITE` times its largest entry."""
    return log_det_if_definite(M - _DEFINITE * M.max() * np.eye(len(M))) > -math.inf


def _dual_points(L: Array, M: Array, E: Array) -> Iterator[Array]:
    """Given |E| ≤ L, yield nearby matrices that also have M + E ⪰ 0, up to rounding.

    Each gives a dual point Z = C + E. Those that are cheapest to compute come first, so that the
    caller can stop early. The last is E = 0, which always meets both conditions.
    """
    rounding = 4 * EPS * len(M)
    # Shrinking E is enough where M is definite. Reweighting makes M singular. Then the low
    # eigenvalues of M + E are raised, and E is clipped to the box again.
    if _is_definite(M):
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
    S grows along D = V + U, which is `guess` made symmetric, zero where L = ∞, and semidefinite.
    """
    D = np.where(np.isinf(L), 0.0, (guess + guess.T) / 2)
    if not np.isfinite(D).all() or not D.trace() > 0:
        return
    values, vectors = np.linalg.eigh(D)
    shift = max(-values[0], 0.0)
    D = D + shift * np.eye(len(D))  # Unlike clipping the eigenvalues, this keeps D's zeros.
    root = vectors * np.sqrt(values + shift)  # D = root·rootᵀ
    # Of all the ways to split D, the best gives H the directions in which M is cheaper than C.
    values, vectors = np.linalg.eigh(root.T @ (C - M) @ root)
    V = gram(root @ vectors[:, values <= 0])
    U = D - V
    slope = np.vdot(C, V) + L[D != 0] @ np.abs(D[D != 0]) + abs(np.vdot(M, U))
    rounding = 4 * EPS * D.trace() * max(M.max(), 1.0)
    if slope + rounding < SLOPE_ROUNDING * C.diagonal() @ V.diagonal():
        raise Unbounded(V / V.trace(), parts=(U / V.trace(),))
