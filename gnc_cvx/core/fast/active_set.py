"""The active set of one column's lasso: its subproblem, and the variables that leave or enter."""

from __future__ import annotations

import numpy as np

from gnc_cvx.base.compiled import step
from gnc_cvx.core.linalg.simd import WIDTH, higher, largest, load, magnitude, store, zeros_for

from .lasso import Lasso, row_length


@step
def gather(
    W: np.ndarray, C: np.ndarray, L: np.ndarray, lasso: Lasso, a: int, top: int, j: int
) -> None:
    """Set up the lasso on the active variables, whose rows first catch up with the open panel."""
    active, V, n = lasso.active, lasso.V, row_length(a)
    for u in range(np.uint64(top), np.uint64(j)):
        for p in range(a):
            W[active[p], u] = W[u, active[p]]
    for p in range(a):
        k = active[p]
        lasso.r[p], lasso.weight[p] = C[j, k], L[k]
        store(V, p * n + n - WIDTH, 0.0)
        for q in range(np.uint64(a)):
            V[np.uint64(p * n) + q] = W[k, active[q]]


@step
def explained_variance(C: np.ndarray, lasso: Lasso, a: int, j: int) -> float:
    """The variance βᵀWβ."""
    explained = 0.0
    for p in range(a):
        explained += lasso.b[p] * (C[j, lasso.active[p]] - lasso.r[p])
    return explained


@step
def drop_zeros(lasso: Lasso, a: int) -> int:
    """Return how many variables stay active."""
    active, b, r, kept = lasso.active, lasso.b, lasso.r, 0
    for p in range(a):
        if b[p] != 0.0:
            if kept < p:
                active[kept], b[kept], r[kept] = active[p], b[p], r[p]
                lasso.weight[kept] = lasso.weight[p]
            kept += 1
    return kept


@step
def admit_violators(
    C: np.ndarray, L: np.ndarray, w: np.ndarray, lasso: Lasso, a: int, j: int, accuracy: float
) -> tuple[int, float]:
    """Append the variables whose w is farthest outside the box. Return how many, and the slack."""
    d, active, ranked = len(C), lasso.active, lasso.step
    own, L[j] = L[j], np.inf
    for p in range(a):
        L[active[p]] = np.inf  # hides it
    excesses, whole = zeros_for(w) - 1.0, d & -WIDTH
    for i in range(0, whole, WIDTH):
        excesses = higher(magnitude(load(w, i) - load(C, (j, i))) - load(L, i), excesses)
    n, wanted, bar, worst = 0, WIDTH + a, accuracy, largest(excesses)
    for i in range(np.uint64(0 if worst > bar else whole), np.uint64(d)):
        excess = abs(w[i] - C[j, i]) - L[i]
        worst = max(worst, excess)
        if excess > bar:
            p = min(n, wanted - 1)
            while p > 0 and ranked[p - 1] < excess:
                ranked[p], active[a + p] = ranked[p - 1], active[a + p - 1]
                p -= 1
            ranked[p], active[a + p] = excess, i
            n = min(n + 1, wanted)
            if n == wanted:
                bar = ranked[n - 1]
    for p in range(0, n, WIDTH):
        store(lasso.b, a + p, 0.0)
    L[j] = own
    for p in range(a):
        L[active[p]] = lasso.weight[p]
    return n, -worst
