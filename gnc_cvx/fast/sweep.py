"""The compiled sweep of block coordinate ascent on max log det W, subject to |W − C| ≤ L.

Column j of W becomes W β, where β solves the lasso  min ½ βᵀWβ − C_jᵀβ + Σ L_ji |β_i|  over
the other variables. Row j of `index` and `beta` holds the `count[j]` nonzeros of that β.
Indices are unsigned where it matters, which spares numba's test for negative ones.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.compiled import kernel
from ..base.matrices import Array, Indices

DONE, PAUSED, FULL, INDEFINITE = range(4)

# Writing a column of W costs a cache line per entry, so columns are written this many at a time.
_PANEL = 16

# Multiply-adds between returns to Python, where Ctrl-C and the clock are heard.
_PAUSE = 1e8


@kernel
def _face_step(
    a: int, V: Array, weight: Array, beta: Array, r: Array, F: Array, step: Array, face: np.ndarray
) -> bool:
    """Move β towards the minimiser with its present signs, by Cholesky. False if V is not PD."""
    m = 0
    for k in range(a):
        if beta[k] != 0.0:
            face[m] = k
            m += 1
    for p in range(m):
        i = face[p]
        for q in range(p + 1):
            total = V[i, face[q]]
            for k in range(q):
                total -= F[p, k] * F[q, k]
            if q < p:
                F[p, q] = total * F[q, q]
            elif total > 1e-14:
                F[p, p] = 1.0 / math.sqrt(total)
            else:
                return False
        total = r[i] - math.copysign(weight[i], beta[i])
        for k in range(p):
            total -= F[p, k] * step[k]
        step[p] = total * F[p, p]
    length, blocked = 1.0, -1
    for p in range(m - 1, -1, -1):
        x = step[p] * F[p, p]
        step[p] = x
        for k in range(p):
            step[k] -= x * F[p, k]
        i = face[p]
        if weight[i] > 0.0 and beta[i] * (beta[i] + length * x) < 0.0:
            length, blocked = -beta[i] / x, p
    for p in range(m):
        i = face[p]
        move = -beta[i] if p == blocked else length * step[p]
        beta[i] += move
        for k in range(a):
            r[k] -= move * V[i, k]
    return True


@kernel
def sweep(
    C: Array, L: Array, W: Array, index: np.ndarray, beta: Array, count: Indices, schur: Array,
    start: int, omega: float, accuracy: float, floor: float, V: Array, F: Array,
) -> tuple[int, int, float, float, int]:  # fmt: skip
    """Update the columns from `start` on.

    Return how it ended, the next column, the squared change in W, the work done, and how many
    diagonal entries had to stay above their bound.
    """
    d, room = index.shape
    w = np.empty(d)
    weight, b, r, step = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    active, face = np.empty(room, np.uint32), np.empty(room, np.uint32)
    change, work, raised, outcome, top, j = 0.0, 0.0, 0, DONE, start, start
    while j < d and outcome == DONE:
        a = count[j]
        for p in range(a):
            active[p], b[p] = index[j, p], beta[j, p]
        explained = 0.0
        for attempt in range(64):
            # Gather the active block, bringing its rows up to date with the open panel.
            for p in range(a):
                k = active[p]
                for u in range(np.uint64(top), np.uint64(j)):
                    W[k, u] = W[u, k]
                total = C[j, k]
                for q in range(a):
                    v = W[k, active[q]]
                    V[p, q] = v
                    total -= v * b[q]
                r[p], weight[p] = total, L[j, k]

            # Coordinate descent, with an exact step whenever it has cost as much as one.
            patience = 3 + a // 6
            for _ in range(30):
                largest = 0.0
                for _ in range(patience):
                    largest = 0.0
                    for p in range(a):
                        z = b[p] * V[p, p] + r[p]
                        new = math.copysign(max(abs(z) - weight[p], 0.0), z) * (1.0 / V[p, p])
                        move = new - b[p]
                        if move != 0.0:
                            b[p] = new
                            largest = max(largest, abs(move))
                            for q in range(a):
                                r[q] -= move * V[p, q]
                    work += 2 * a * a
                    if largest <= accuracy:
                        break
                if largest <= accuracy:
                    break
                work += a * a * a / 3
                patience = 2
                if not _face_step(a, V, weight, b, r, F, step, face):
                    outcome = INDEFINITE
                    break

            kept, explained = 0, 0.0
            for p in range(a):
                if b[p] != 0.0:
                    explained += b[p] * (C[j, active[p]] - r[p])
                    active[kept], b[kept], r[kept] = active[p], b[p], r[p]
                    kept += 1
            a = kept

            # w = W β, four rows at a time.
            for i in range(d):
                w[i] = 0.0
            for p in range(0, a, 4):
                k0, b0 = active[p], b[p]
                k1, b1 = (active[p + 1], b[p + 1]) if p + 1 < a else (k0, 0.0)
                k2, b2 = (active[p + 2], b[p + 2]) if p + 2 < a else (k0, 0.0)
                k3, b3 = (active[p + 3], b[p + 3]) if p + 3 < a else (k0, 0.0)
                for i in range(d):
                    w[i] += b0 * W[k0, i] + b1 * W[k1, i] + b2 * W[k2, i] + b3 * W[k3, i]
            work += (a + 6) * d

            # Look for entries outside the box, hiding the active ones meanwhile.
            w[j] = C[j, j]
            for p in range(a):
                w[active[p]] = C[j, active[p]]
            outside = 0
            for i in range(d):
                outside += abs(w[i] - C[j, i]) - L[j, i] > accuracy
            if outside == 0 or attempt == 63 or outcome != DONE:
                break
            wanted = min(outside, 8 + a)
            if a + wanted > room:
                outcome = FULL
                break
            # Admit the worst of them, kept sorted in `step`.
            n, bar = 0, accuracy
            for i in range(d):
                excess = abs(w[i] - C[j, i]) - L[j, i]
                if excess > bar:
                    p = min(n, wanted - 1)
                    while p > 0 and step[p - 1] < excess:
                        step[p], active[a + p] = step[p - 1], active[a + p - 1]
                        p -= 1
                    step[p], active[a + p] = excess, i
                    n = min(n + 1, wanted)
                    if n == wanted:
                        bar = step[n - 1]
            for p in range(n):
                b[a + p] = 0.0
            a += n
        if outcome == DONE and not explained < 1e6:
            outcome = INDEFINITE

        if outcome == DONE:
            # From a start outside the box, the diagonal gives way so that W stays definite.
            diagonal = C[j, j] + L[j, j]
            if diagonal - explained < floor * schur[j]:
                diagonal = explained + floor * schur[j]
                raised += 1
            schur[j], count[j] = diagonal - explained, a
            # Over-relax the entries that are free to move; the others sit on the box.
            for p in range(a):
                k = active[p]
                index[j, p], beta[j, p] = k, b[p]
                w[k] = C[j, k] - r[p]
                change += (w[k] - W[j, k]) ** 2
                W[j, k] = w[k]
            W[j, j] = w[j] = diagonal
            for i in range(d):
                move = w[i] - W[j, i]
                change += move * move
                W[j, i] += omega * move
            for u in range(top, min(top + _PANEL, d)):
                W[u, j] = W[j, u]
            j += 1
            if work > _PAUSE and j < d:
                outcome = PAUSED
        if j == top + _PANEL or j == d or outcome != DONE:
            for i in range(d):
                for u in range(np.uint64(top), np.uint64(j)):
                    W[i, u] = W[u, i]
            top = j
    return outcome, j, change, work, raised


@kernel
def precision_entries(
    index: np.ndarray, beta: Array, count: Indices, schur: Array,
    rows: Indices, cols: Indices, values: Array,
) -> int:  # fmt: skip
    """Fill in Ψ_ij = −β_ij / schur_j, averaged over the two ends. Return the number of pairs."""
    n = 0
    for j in range(len(count)):
        for p in range(count[j]):
            i = index[j, p]
            mine, other, shared = beta[j, p] / schur[j], 0.0, False
            for q in range(count[i]):
                if index[i, q] == j:
                    other, shared = beta[i, q] / schur[i], True
                    break
            if (j < i or not shared) and mine + other != 0.0:
                rows[n], cols[n], values[n] = min(i, j), max(i, j), -0.5 * (mine + other)
                n += 1
    return n
