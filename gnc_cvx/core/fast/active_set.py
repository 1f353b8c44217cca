"""The active set of column j's lasso: the variables whose coefficient β_k may be nonzero.

They are `lasso.active[:n_active]`. Here L is only row j of the weights.
"""

from __future__ import annotations

import numpy as np

from gnc_cvx.base.compiled import step
from gnc_cvx.core.linalg.simd import WIDTH, absolute, load, maximum, reduce_max, store, zeros_for

from .lasso import Lasso, padded_length


@step
def gather(
    W: np.ndarray, C: np.ndarray, L: np.ndarray, lasso: Lasso, n_active: int, top: int, j: int
) -> None:
    """Set up column j's lasso: V = W[active, active], r = C[j, active] and weight = L[active].

    W is the present estimate of Ψ⁻¹, and L is row j of the weights. V and the rest are in `lasso`.
    Rows `top` to j − 1 of W have been updated, but not yet copied to the matching columns. So this
    first brings the active variables' rows of W up to date in those columns.
    """
    active, V = lasso.active, lasso.V
    stride = padded_length(n_active)
    for u in range(np.uint64(top), np.uint64(j)):
        for p in range(n_active):
            W[active[p], u] = W[u, active[p]]
    for p in range(n_active):
        k = active[p]
        lasso.r[p], lasso.weight[p] = C[j, k], L[k]
        store(V, p * stride + stride - WIDTH, 0.0)  # The padding of each row must be zero.
        for q in range(np.uint64(n_active)):
            V[np.uint64(p * stride) + q] = W[k, active[q]]


@step
def explained_variance(C: np.ndarray, lasso: Lasso, n_active: int, j: int) -> float:
    """βᵀWβ, the variance of variable j that its regression explains. It uses Wβ = C_j − r."""
    explained = 0.0
    for p in range(n_active):
        explained += lasso.beta[p] * (C[j, lasso.active[p]] - lasso.r[p])
    return explained


@step
def drop_zeros(lasso: Lasso, n_active: int) -> int:
    """Remove the variables with β = 0 from `lasso`'s vectors, but not V. Return how many stay."""
    active, beta, r = lasso.active, lasso.beta, lasso.r
    n_kept = 0
    for p in range(n_active):
        if beta[p] != 0.0:
            if n_kept < p:
                active[n_kept], beta[n_kept], r[n_kept] = active[p], beta[p], r[p]
                lasso.weight[n_kept] = lasso.weight[p]
            n_kept += 1
    return n_kept


@step
def admit_violators(
    C: np.ndarray, L: np.ndarray, w: np.ndarray,
    lasso: Lasso, n_active: int, j: int, accuracy: float,
) -> tuple[int, float]:  # fmt: skip
    """Append to `lasso.active`, with β = 0, the variables that most violate the KKT condition.

    With w = Wβ, and L the weights of row j, an inactive variable i is a violator if its excess
    |w_i − C_ji| − L_i is over `accuracy`. Return the number appended, and the slack: minus the
    largest excess, but at most 1. This overwrites `lasso.step`, and changes L but restores it.
    """
    d, active = len(C), lasso.active
    # An infinite weight excludes j itself and the active variables from the search.
    diagonal_weight = L[j]
    L[j] = np.inf
    for p in range(n_active):
        L[active[p]] = np.inf

    # Usually there is no violator. A SIMD pass shows that, for all but the last d % WIDTH entries.
    simd_end = d & -WIDTH
    excesses = zeros_for(w) - 1.0
    for i in range(0, simd_end, WIDTH):
        excesses = maximum(absolute(load(w, i) - load(C, (j, i))) - load(L, i), excesses)
    worst = reduce_max(excesses)

    # Insertion sort keeps the largest excesses in `ranked`. The cap on their number keeps the
    # lasso small, since most violators of a poor β are zero in the solution.
    ranked = lasso.step
    max_entering = WIDTH + n_active
    n_entering = 0
    threshold = accuracy
    for i in range(np.uint64(0 if worst > threshold else simd_end), np.uint64(d)):
        excess = abs(w[i] - C[j, i]) - L[i]
        worst = max(worst, excess)
        if excess > threshold:
            p = min(n_entering, max_entering - 1)
            while p > 0 and ranked[p - 1] < excess:
                ranked[p], active[n_active + p] = ranked[p - 1], active[n_active + p - 1]
                p -= 1
            ranked[p], active[n_active + p] = excess, i
            n_entering = min(n_entering + 1, max_entering)
            if n_entering == max_entering:
                threshold = ranked[n_entering - 1]
    for p in range(0, n_entering, WIDTH):
        store(lasso.beta, n_active + p, 0.0)

    L[j] = diagonal_weight
    for p in range(n_active):
        L[active[p]] = lasso.weight[p]
    return n_entering, -worst
