"""The compiled sweep of block coordinate ascent on max log det W, subject to |W − C| ≤ L.

Column j of W becomes W β, where β solves the lasso  min ½ βᵀWβ − C_jᵀβ + Σ L_ji |β_i|  over
the other variables. W and the box are in single or double precision, and each lasso in double.
Indices are unsigned where it matters, which spares numba's test for negative ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import lean_kernel, step
from gnc_cvx.core.linalg.matrices import Array, Weights
from gnc_cvx.core.linalg.simd import WIDTH, load, mirror, store, total, zeros_for

from .active_set import admit_violators, drop_zeros, explained_variance, gather
from .lasso import Lasso, solve_lasso
from .regressions import Regressions

DONE, PAUSED, FULL, INDEFINITE = range(4)

# Writing a column of W costs a cache line per entry, so columns are written this many at a time.
_PANEL = 16

# Multiply-adds between returns to Python, where Ctrl-C and the clock are heard.
_PAUSE = 2e8

_MAX_ADMISSIONS = 64

# Adding and subtracting this rounds tiny entries to zero, before they decay into subnormal
# numbers, which some processors handle a hundred times more slowly.
_FLUSH_TO_ZERO = 1e-8


class Box(NamedTuple):
    """|W − C| ≤ L. `radius` is all of L, or else one row that each row's `own` weights amend."""

    C: np.ndarray
    radius: np.ndarray
    start: np.ndarray
    other: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, C: np.ndarray, L: Weights) -> Box:
        """In C's precision."""
        radius, start, other, own = L.by_rows()
        return cls(C, radius.astype(C.dtype), start, other, own.astype(C.dtype))


class Settings(NamedTuple):
    omega: float  # over-relaxation
    accuracy: float  # of each lasso
    floor: float  # the fraction to which a Schur complement may be cut
    screening: bool  # whether to look for variables that should enter


@lean_kernel
def sweep(
    W: np.ndarray,
    w: np.ndarray,
    box: Box,
    fits: Regressions,
    lasso: Lasso,
    settings: Settings,
    start: int,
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
        outcome, a, explained, cost = _regress(W, w, box.C, L, fits, lasso, settings, top, j)
        _exchange(L, box, j)
        work += cost
        if outcome != DONE:
            break
        # From a start outside the box, the diagonal gives way so that W stays definite.
        diagonal = max(1.0, explained + settings.floor * fits.schur[j])
        raised += diagonal > 1.0
        fits.schur[j], fits.size[j] = diagonal - explained, a
        W[j, j] = w[j] = diagonal
        fits.moved[j] = _keep_active(W, w, box.C, fits, lasso, j) + _relax(W, w, j, settings.omega)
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
    fits: Regressions, lasso: Lasso, settings: Settings, top: int, j: int,
) -> tuple[int, int, float, float]:  # fmt: skip
    """Solve column j's lasso and set w. Return how it ended, its size, βᵀWβ and the work."""
    (d, capacity), a = fits.variables.shape, fits.size[j]
    explained = work = 0.0
    for p in range(a):
        lasso.active[p], lasso.b[p] = fits.variables[j, p], fits.beta[j, p]
    for attempt in range(_MAX_ADMISSIONS):
        gather(W, C, L, lasso, a, top, j)
        cost, before = solve_lasso(lasso, a, settings.accuracy), a
        explained = explained_variance(C, lasso, a, j)
        if settings.screening:  # or they could not come back
            a = drop_zeros(lasso, a)
        if cost < 0 or not explained < 1e6:
            return INDEFINITE, a, explained, work
        _combine_rows(W, w, lasso.active, lasso.b, a)
        work += cost + (a + 6) * d
        if a < before:
            fits.slack[j] = 0.0
        far = fits.slack[j] > 2 * math.sqrt(fits.moved[j])
        if far or not settings.screening or attempt == _MAX_ADMISSIONS - 1:
            break
        entering, fits.slack[j] = admit_violators(C, L, w, lasso, a, j, settings.accuracy)
        if entering == 0:
            break
        if (a + entering) > capacity:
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
def _combine_rows(W: np.ndarray, w: np.ndarray, active: np.ndarray, b: Array, a: int) -> None:
    """w = W β, four rows at a time."""
    for p in range(a, a + 4):
        active[p], b[p] = active[max(a - 1, 0)], 0.0
    for p in range(0, max(a, 1), 4):
        k0, k1, k2, k3 = active[p], active[p + 1], active[p + 2], active[p + 3]
        b0, b1, b2, b3 = b[p], b[p + 1], b[p + 2], b[p + 3]
        for i in range(0, len(w), WIDTH):
            x = load(w, i) if p else zeros_for(w)
            x = x + load(W, (k0, i)) * b0 + load(W, (k1, i)) * b1
            store(w, i, x + load(W, (k2, i)) * b2 + load(W, (k3, i)) * b3)


@step
def _relax(W: np.ndarray, w: np.ndarray, j: int, omega: float) -> float:
    """Add ω·(w − W_j) to row j of W, and return ‖w − W_j‖²."""
    squares = zeros_for(w)
    for i in range(0, len(w), WIDTH):
        old = load(W, (j, i))
        move = load(w, i) - old
        squares = squares + move * move
        store(W, (j, i), old + move * omega + _FLUSH_TO_ZERO - _FLUSH_TO_ZERO)
    return float(total(squares))


@step
def _close_panel(W: np.ndarray, top: int, d: int) -> None:
    for i in range(0, d, WIDTH):
        for u in range(top, min(top + _PANEL, d), WIDTH):
            mirror(W, u, i)
