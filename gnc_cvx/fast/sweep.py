"""The compiled sweep of block coordinate ascent on max log det W, subject to |W − C| ≤ L.

Column j of W becomes W β, where β solves the lasso  min ½ βᵀWβ − C_jᵀβ + Σ L_ji |β_i|  over
the other variables. W and the box are in single or double precision, and each lasso in double.
Indices are unsigned where it matters, which spares numba's test for negative ones.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.compiled import lean_kernel, step, subroutine
from ..linalg.matrices import Array
from ..linalg.simd import LANES, higher, largest, load, magnitude, mirror, store, total, zeros_for
from .storage import Box, Lasso, Pace, Regressions

DONE, PAUSED, FULL, INDEFINITE = range(4)

# Writing a column of W costs a cache line per entry, so columns are written this many at a time.
_PANEL = 16

# Multiply-adds between returns to Python, where Ctrl-C and the clock are heard.
_PAUSE = 2e8

_ADMISSIONS = 64

# Adding and subtracting this rounds tiny entries to zero, before they decay into subnormal
# numbers, which some processors handle a hundred times more slowly.
_DUST = 1e-8


@lean_kernel
def sweep(
    W: np.ndarray, w: np.ndarray, box: Box, fits: Regressions, lasso: Lasso, pace: Pace, start: int
) -> tuple[int, int, float, float, int]:
    """Update the columns from `start` on; `w` is scratch.

    Return how it ended, the next column, the squared change in W, the work done, and how many
    diagonal entries had to stay above their bound.
    """
    d = len(box.C)
    change, work, raised, outcome, j = 0.0, 0.0, 0, DONE, start
    while j < d and outcome == DONE:
        top = j - j % _PANEL
        L = box.radius[j if len(box.radius) > 1 else 0]
        _exchange(L, box, j)
        outcome, a, explained, cost = _regress(W, w, box.C, L, fits, lasso, pace, top, j)
        _exchange(L, box, j)
        work += cost
        if outcome != DONE:
            break
        # From a start outside the box, the diagonal gives way so that W stays definite.
        diagonal = max(1.0, explained + pace.floor * fits.schur[j])
        raised += diagonal > 1.0
        fits.schur[j], fits.size[j] = diagonal - explained, a
        W[j, j] = w[j] = diagonal
        fits.moved[j] = _keep_active(W, w, box.C, fits, lasso, j) + _relax(W, w, j, pace.omega)
        fits.slack[j] -= math.sqrt(fits.moved[j])
        for u in range(np.uint64(top), np.uint64(min(top + _PANEL, d))):
            W[u, j] = W[j, u]
        change += fits.moved[j]
        j += 1
        if j == top + _PANEL or j == d:
            _close_panel(W, top, d)
            if work > _PAUSE and j < d:
                outcome = PAUSED
    return outcome, j, change, work, raised


@step
def _regress(
    W: np.ndarray, w: np.ndarray, C: np.ndarray, L: np.ndarray,
    fits: Regressions, lasso: Lasso, pace: Pace, top: int, j: int,
) -> tuple[int, int, float, float]:  # fmt: skip
    """Solve column j's lasso and set w. Return how it ended, its size, βᵀWβ and the work."""
    (d, room), a = fits.variables.shape, fits.size[j]
    explained = work = 0.0
    for p in range(a):
        lasso.active[p], lasso.b[p] = fits.variables[j, p], fits.beta[j, p]
    for attempt in range(_ADMISSIONS):
        _gather(W, C, L, lasso, a, top, j)
        cost, before = _solve_lasso(lasso, a, pace.accuracy), a
        explained = _explained(C, lasso, a, j)
        if pace.screening:  # or they could not come back
            a = _drop_zeros(lasso, a)
        if cost < 0 or not explained < 1e6:
            return INDEFINITE, a, explained, work
        _combine_rows(W, w, lasso.active, lasso.b, a)
        work += cost + (a + 6) * d
        if a < before:
            fits.slack[j] = 0.0
        far = fits.slack[j] > 2 * math.sqrt(fits.moved[j])
        if far or not pace.screening or attempt == _ADMISSIONS - 1:
            break
        entering, fits.slack[j] = _admit(C, L, w, lasso, a, j, pace.accuracy)
        if entering == 0:
            break
        if (a + entering) > room:
            return FULL, a, explained, work
        a += entering
    return DONE, a, explained, work


@step
def _keep_active(
    W: np.ndarray, w: np.ndarray, C: np.ndarray, fits: Regressions, lasso: Lasso, j: int
) -> float:
    """Store β, and put its entries of W on the box, where they are not over-relaxed."""
    squares = 0.0
    for p in range(fits.size[j]):
        k = lasso.active[p]
        fits.variables[j, p], fits.beta[j, p] = k, lasso.b[p]
        w[k] = C[j, k] - lasso.r[p]
        squares += (w[k] - W[j, k]) ** 2
        W[j, k] = w[k]
    return squares


@step
def _exchange(L: np.ndarray, box: Box, j: int) -> None:
    """Swap row j's own weights into the common row, or back out of it."""
    for e in range(box.start[j], box.start[j + 1]):
        L[box.other[e]], box.own[e] = box.own[e], L[box.other[e]]


@step
def _gather(
    W: np.ndarray, C: np.ndarray, L: np.ndarray, lasso: Lasso, a: int, top: int, j: int
) -> None:
    """Set up the lasso on the active variables, whose rows first catch up with the open panel."""
    active, V, n = lasso.active, lasso.V, (a + LANES - 1) & -LANES
    for u in range(np.uint64(top), np.uint64(j)):
        for p in range(a):
            W[active[p], u] = W[u, active[p]]
    for p in range(a):
        k = active[p]
        lasso.r[p], lasso.weight[p] = C[j, k], L[k]
        store(V, p * n + n - LANES, 0.0)
        for q in range(np.uint64(a)):
            V[np.uint64(p * n) + q] = W[k, active[q]]


@step
def _explained(C: np.ndarray, lasso: Lasso, a: int, j: int) -> float:
    """The variance βᵀWβ."""
    explained = 0.0
    for p in range(a):
        explained += lasso.b[p] * (C[j, lasso.active[p]] - lasso.r[p])
    return explained


@step
def _drop_zeros(lasso: Lasso, a: int) -> int:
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
def _combine_rows(W: np.ndarray, w: np.ndarray, active: np.ndarray, b: Array, a: int) -> None:
    """w = W β, four rows at a time."""
    for p in range(a, a + 4):
        active[p], b[p] = active[max(a - 1, 0)], 0.0
    for p in range(0, max(a, 1), 4):
        k0, k1, k2, k3 = active[p], active[p + 1], active[p + 2], active[p + 3]
        b0, b1, b2, b3 = b[p], b[p + 1], b[p + 2], b[p + 3]
        for i in range(0, len(w), LANES):
            x = load(w, i) if p else zeros_for(w)
            x = x + load(W, (k0, i)) * b0 + load(W, (k1, i)) * b1
            store(w, i, x + load(W, (k2, i)) * b2 + load(W, (k3, i)) * b3)


@step
def _admit(
    C: np.ndarray, L: np.ndarray, w: np.ndarray, lasso: Lasso, a: int, j: int, accuracy: float
) -> tuple[int, float]:
    """Append the variables whose w is farthest outside the box. Return how many, and the slack."""
    d, active, ranked = len(C), lasso.active, lasso.step
    own, L[j] = L[j], np.inf
    for p in range(a):
        L[active[p]] = np.inf  # hides it
    excesses, whole = zeros_for(w) - 1.0, d & -LANES
    for i in range(0, whole, LANES):
        excesses = higher(magnitude(load(w, i) - load(C, (j, i))) - load(L, i), excesses)
    n, wanted, bar, worst = 0, LANES + a, accuracy, largest(excesses)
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
    for p in range(0, n, LANES):
        store(lasso.b, a + p, 0.0)
    L[j] = own
    for p in range(a):
        L[active[p]] = lasso.weight[p]
    return n, -worst


@step
def _relax(W: np.ndarray, w: np.ndarray, j: int, omega: float) -> float:
    """Move row j of W by ω times the way to w, and return that way's squared length."""
    squares = zeros_for(w)
    for i in range(0, len(w), LANES):
        old = load(W, (j, i))
        move = load(w, i) - old
        squares = squares + move * move
        store(W, (j, i), old + move * omega + _DUST - _DUST)
    return float(total(squares))


@step
def _close_panel(W: np.ndarray, top: int, d: int) -> None:
    for i in range(0, d, LANES):
        for u in range(top, min(top + _PANEL, d), LANES):
            mirror(W, u, i)


@subroutine
def _solve_lasso(lasso: Lasso, a: int, accuracy: float) -> float:
    """From β and r = C_j, to the answer and r = C_j − Vβ. Return the work; −1 if V is indefinite.

    Coordinate descent finds the signs. With those held, conjugate gradients find the values, or
    else a Cholesky factor does.
    """
    b, r, n = lasso.b, lasso.r, (a + LANES - 1) & -LANES
    store(b, a, 0.0)
    store(r, a, 0.0)
    _multiply(lasso.V, b, lasso.image, a)
    for q in range(0, n, LANES):
        store(r, q, load(r, q) - load(lasso.image, q))
    products, exact = 2.0, False
    for _ in range(60):
        inside, outside = _gradient(lasso, a)
        if not max(inside, outside) > accuracy:
            break
        if outside > accuracy or a < 4:
            _descend(lasso, a)
            products += 2
            if outside > 0.1 * inside or a < 4:
                continue
            _gradient(lasso, a)
        if not exact:
            used = _conjugate_gradients(lasso, a, accuracy)
            products, exact = products + abs(used), used < 0
        if exact:
            products += a / 3
            if not _cholesky_step(lasso, a):
                return -1.0
        _advance(lasso, a)
    return products * a * a


@subroutine
def _multiply(V: Array, x: Array, image: Array, a: int) -> None:
    """image = Vx; x is zero just past its end."""
    n = (a + LANES - 1) & -LANES
    for q in range(0, n, LANES):
        even = odd = zeros_for(V)
        for p in range(0, a, 2):
            even = even + load(V, p * n + q) * x[p]
            odd = odd + load(V, min(p + 1, a - 1) * n + q) * x[p + 1]
        store(image, q, even + odd)


@step
def _gradient(lasso: Lasso, a: int) -> tuple[float, float]:
    """Mark the face and set the way down on it. Return the largest violation on it and off it."""
    b, r, weight = lasso.b, lasso.r, lasso.weight
    inside = outside = 0.0
    for p in range(a):
        if b[p] != 0.0 or weight[p] == 0.0:
            lasso.free[p], lasso.g[p] = 1.0, r[p] - math.copysign(weight[p], b[p])
            inside = max(inside, abs(lasso.g[p]))
        else:
            lasso.free[p] = lasso.g[p] = 0.0
            outside = max(outside, abs(r[p]) - weight[p])
    store(lasso.free, a, 0.0)
    store(lasso.g, a, 0.0)
    return inside, outside


@step
def _descend(lasso: Lasso, a: int) -> None:
    """One pass of coordinate descent."""
    b, r, V, n = lasso.b, lasso.r, lasso.V, (a + LANES - 1) & -LANES
    for p in range(a):
        curvature = V[np.uint64(p * n + p)]
        z = b[p] * curvature + r[p]
        new = math.copysign(max(abs(z) - lasso.weight[p], 0.0), z) * (1.0 / curvature)
        move = new - b[p]
        if move != 0.0:
            b[p] = new
            for q in range(0, n, LANES):
                store(r, q, load(r, q) - load(V, p * n + q) * move)


@step
def _conjugate_gradients(lasso: Lasso, a: int, accuracy: float) -> int:
    """Set `step`, and `pull` = V·step. Return the products used; negative if they fell short."""
    g, way, image, n = lasso.g, lasso.way, lasso.image, (a + LANES - 1) & -LANES
    squares = zeros_for(g)
    for q in range(0, n, LANES):
        store(way, q, load(g, q))
        store(lasso.step, q, 0.0)
        store(lasso.pull, q, 0.0)
        squares = squares + load(way, q) * load(way, q)
    size, most = total(squares), 6 + a // 2
    for used in range(1, most + 1):
        _multiply(lasso.V, way, image, a)
        curvature = squares = worst = zeros_for(g)
        for q in range(0, n, LANES):
            curvature = curvature + load(way, q) * load(image, q)
        length = size / total(curvature)
        if not length > 0.0:
            break
        for q in range(0, n, LANES):
            store(lasso.step, q, load(lasso.step, q) + load(way, q) * length)
            store(lasso.pull, q, load(lasso.pull, q) + load(image, q) * length)
            rest = (load(g, q) - load(lasso.pull, q)) * load(lasso.free, q)
            squares, worst = squares + rest * rest, higher(magnitude(rest), worst)
            store(image, q, rest)
        if largest(worst) <= accuracy:
            return used
        size, before = total(squares), size
        for q in range(0, n, LANES):
            store(way, q, load(image, q) + load(way, q) * (size / before))
    return -most


@subroutine
def _cholesky_step(lasso: Lasso, a: int) -> bool:
    """The same, exactly. False if V is not positive definite."""
    V, F, x, n = lasso.V, lasso.F, lasso.step, (a + LANES - 1) & -LANES
    for q in range(0, n, LANES):
        store(x, q, load(lasso.g, q))
    # Row p of F is that of U in V = UᵀDU; off the face it is zero.
    for p in range(a):
        for q in range(p & -LANES, n, LANES):
            row = load(V, p * n + q) * load(lasso.free, q)
            for k in range(p):
                row = row - load(F, k * n + q) * (F[np.uint64(k * n + p)] * lasso.way[k])
            store(F, p * n + q, row * lasso.free[p])
        if lasso.free[p] and not F[p * n + p] > 1e-14:
            return False
        lasso.way[p] = 1.0 / F[p * n + p] if lasso.free[p] else 0.0
        for k in range(p):
            x[p] -= F[np.uint64(k * n + p)] * lasso.way[k] * x[k]
    for p in range(a - 1, -1, -1):
        rest = x[p]
        for k in range(np.uint64(p + 1), np.uint64(a)):
            rest -= F[np.uint64(p * n) + k] * x[k]
        x[p] = rest * lasso.way[p]
    _multiply(V, x, lasso.pull, a)
    return True


@step
def _advance(lasso: Lasso, a: int) -> None:
    """Follow `step` until it ends, or a penalised coefficient reaches zero."""
    b, x = lasso.b, lasso.step
    length, blocked = 1.0, -1
    for p in range(a):
        if b[p] * (b[p] + length * x[p]) < 0.0 and lasso.weight[p] > 0.0:
            length, blocked = -b[p] / x[p], p
    for q in range(0, a, LANES):
        store(b, q, load(b, q) + load(x, q) * length)
        store(lasso.r, q, load(lasso.r, q) - load(lasso.pull, q) * length)
    if blocked >= 0:
        b[blocked] = 0.0
