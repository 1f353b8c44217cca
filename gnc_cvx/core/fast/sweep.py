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
from gnc_cvx.core.linalg.simd import WIDTH, load, mirror_block, reduce_sum, store, zeros_for

from .active_set import admit_violators, drop_zeros, explained_variance, gather
from .lasso import Lasso, solve_lasso
from .regressions import Regressions

# These are the outcomes of `sweep`. FULL means that an active set needs more capacity.
DONE, PAUSED, FULL, INDEFINITE = range(4)

# Writing a column of W costs a cache line per entry. So only rows are updated, and a panel of this
# many is then copied to the columns at once. Sixteen single-precision numbers fill a cache line.
_PANEL = 16

# After this many multiply-adds a sweep returns to Python, which checks the clock and Ctrl-C.
_WORK_BETWEEN_PAUSES = 2e8

# This limit on re-solving one column with new variables only guards against cycling.
_MAX_ADMISSIONS = 64

# βᵀWβ is under 1 at the solution, so a value this large means that the iteration has diverged.
_MAX_EXPLAINED = 1e6

# Adding and subtracting this rounds tiny entries to zero, before they decay into subnormal
# numbers, which some processors handle a hundred times more slowly.
_FLUSH_TO_ZERO = 1e-8


class Box(NamedTuple):
    """The dual constraints |W − C| ≤ L. L is a base, with exceptions that are listed by rows."""

    C: np.ndarray
    base: np.ndarray  # a d × d matrix, or a single row that all the rows share
    start: np.ndarray  # row j's exceptions are at start[j] : start[j + 1] of the next two
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, C: np.ndarray, L: Weights) -> Box:
        """The box around C, with its own copy of the weights in C's floating-point type."""
        base, start, columns, weights = L.by_rows()
        return cls(C, base.astype(C.dtype), start, columns, weights.astype(C.dtype))


class Settings(NamedTuple):
    """The parameters of one sweep."""

    omega: float  # the over-relaxation factor
    accuracy: float  # the KKT violation allowed in each lasso
    schur_floor: float  # the least fraction of its last value that a Schur complement keeps
    screening: bool  # whether variables may enter and leave the active sets
    skipped: np.ndarray  # a mask of the columns that are left to another method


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
    """Block coordinate ascent on log det W within `box`, for the columns from `start` on.

    For each j, solve the lasso for β, and move row and column j of W to Wβ, with over-relaxation.
    This updates W and the regressions `fits` in place; `w` and `lasso` are workspace.

    Return the outcome (DONE, PAUSED, FULL or INDEFINITE), the column at which to resume, the sum
    of ‖Wβ − W_j‖², the multiply-adds used, and how many W_jj were left above their bound of 1.
    """
    d = len(box.C)
    squared_change = work = 0.0
    n_inflated_diagonals = 0
    outcome = DONE
    j = start
    while j < d and outcome == DONE:
        top = j - j % _PANEL  # the first row of the current panel
        if not settings.skipped[j]:
            outcome, cost, is_inflated = _update_column(W, w, box, fits, lasso, settings, top, j)
            work += cost
            if outcome != DONE:
                break
            n_inflated_diagonals += is_inflated
            squared_change += fits.squared_change[j]
        j += 1
        if j == top + _PANEL or j == d:
            _mirror_panel(W, top, d)
            if work > _WORK_BETWEEN_PAUSES and j < d:
                outcome = PAUSED
    return outcome, j, squared_change, work, n_inflated_diagonals


@step
def _update_column(
    W: np.ndarray, w: np.ndarray, box: Box,
    fits: Regressions, lasso: Lasso, settings: Settings, top: int, j: int,
) -> tuple[int, float, bool]:  # fmt: skip
    """Solve column j's lasso, and move row j of W. `top` is the first row of j's panel.

    Return the outcome, the multiply-adds used, and whether W_jj was left above its bound of 1.
    """
    L = box.base[j if len(box.base) > 1 else 0]
    _swap_row_weights(L, box, j)
    outcome, size, explained, cost = _regress(W, w, box.C, L, fits, lasso, settings, top, j)
    _swap_row_weights(L, box, j)
    diagonal = 1.0
    if outcome == DONE:
        # W is positive definite only if the Schur complement W_jj − βᵀWβ is positive. From a start
        # outside the box, that can require W_jj to exceed 1 for a few sweeps.
        diagonal = max(1.0, explained + settings.schur_floor * fits.schur[j])
        fits.schur[j] = diagonal - explained
        fits.size[j] = size
        W[j, j] = w[j] = diagonal
        active_change = _store_active(W, w, box.C, fits, lasso, j)
        fits.squared_change[j] = active_change + _relax(W, w, j, settings.omega)
        fits.slack[j] -= math.sqrt(fits.squared_change[j])
        # The panel's own rows get column j at once, and the others when the panel is complete.
        for u in range(np.uint64(top), np.uint64(min(top + _PANEL, len(box.C)))):
            W[u, j] = W[j, u]
    return outcome, cost, diagonal > 1.0


@step
def _regress(
    W: np.ndarray, w: np.ndarray, C: np.ndarray, L: np.ndarray,
    fits: Regressions, lasso: Lasso, settings: Settings, top: int, j: int,
) -> tuple[int, int, float, float]:  # fmt: skip
    """Minimise ½ βᵀWβ − C_jᵀβ + Σ L_i |β_i| by an active-set method, from the β in row j of `fits`.

    L is row j of the weights, and `top` the first row of j's panel. This leaves β in `lasso`, sets
    w = Wβ, and updates `fits.slack[j]`. Return the outcome (DONE, FULL or INDEFINITE), the number
    of active variables, βᵀWβ, and the multiply-adds used.
    """
    d, capacity = fits.variables.shape
    n_active = fits.size[j]
    explained = work = 0.0
    for p in range(n_active):
        lasso.active[p], lasso.beta[p] = fits.variables[j, p], fits.beta[j, p]
    for attempt in range(_MAX_ADMISSIONS):
        gather(W, C, L, lasso, n_active, top, j)
        cost = solve_lasso(lasso, n_active, settings.accuracy)
        explained = explained_variance(C, lasso, n_active, j)
        n_before = n_active
        if settings.screening:  # Without screening, a dropped variable could never return.
            n_active = drop_zeros(lasso, n_active)
        if cost < 0 or not explained < _MAX_EXPLAINED:
            return INDEFINITE, n_active, explained, work
        _combine_rows(W, w, lasso.active, lasso.beta, n_active)
        work += cost + (n_active + 6) * d  # The other passes over the row count as six more rows.
        if n_active < n_before:  # The slack did not cover the variable that has just left.
            fits.slack[j] = 0.0
        # No variable is likely to enter if the slack is over twice the column's last change.
        has_ample_slack = fits.slack[j] > 2 * math.sqrt(fits.squared_change[j])
        if has_ample_slack or not settings.screening or attempt == _MAX_ADMISSIONS - 1:
            break
        n_entering, fits.slack[j] = admit_violators(C, L, w, lasso, n_active, j, settings.accuracy)
        if n_entering == 0:
            break
        if n_active + n_entering > capacity:
            return FULL, n_active, explained, work
        n_active += n_entering
    return DONE, n_active, explained, work


@step
def _store_active(
    W: np.ndarray, w: np.ndarray, C: np.ndarray, fits: Regressions, lasso: Lasso, j: int
) -> float:
    """Copy β to row j of `fits`, and set W_jk = w_k = (Wβ)_k = C_jk − r_k for each active k.

    w is the new column j of W, and r = C_j − Wβ is the lasso's residual. The active entries lie on
    the boundary of the box |W − C| ≤ L. The caller then moves W to beyond w (over-relaxation), and
    making the two equal here keeps that step inside the box.

    Return the sum of the squared changes in W.
    """
    squares = 0.0
    for p in range(fits.size[j]):
        k = lasso.active[p]
        fits.variables[j, p], fits.beta[j, p] = k, lasso.beta[p]
        w[k] = C[j, k] - lasso.r[p]
        squares += (w[k] - W[j, k]) ** 2
        W[j, k] = w[k]
    return squares


@step
def _swap_row_weights(L: np.ndarray, box: Box, j: int) -> None:
    """Swap row j's listed weights into the base row L, to give its weights. A repeat undoes it."""
    for e in range(box.start[j], box.start[j + 1]):
        L[box.columns[e]], box.weights[e] = box.weights[e], L[box.columns[e]]


@step
def _combine_rows(
    W: np.ndarray, w: np.ndarray, active: np.ndarray, beta: Array, n_active: int
) -> None:
    """Set w = Wβ = Σ_p beta[p]·W[active[p]], adding four rows in each pass over w.

    To fill the last pass, this pads `active` with a valid row and `beta` with zeros.
    """
    for p in range(n_active, n_active + 4):
        active[p], beta[p] = active[max(n_active - 1, 0)], 0.0
    for p in range(0, max(n_active, 1), 4):
        k0, k1, k2, k3 = active[p], active[p + 1], active[p + 2], active[p + 3]
        b0, b1, b2, b3 = beta[p], beta[p + 1], beta[p + 2], beta[p + 3]
        for i in range(0, len(w), WIDTH):
            x = load(w, i) if p else zeros_for(w)
            x = x + load(W, (k0, i)) * b0 + load(W, (k1, i)) * b1
            store(w, i, x + load(W, (k2, i)) * b2 + load(W, (k3, i)) * b3)


@step
def _relax(W: np.ndarray, w: np.ndarray, j: int, omega: float) -> float:
    """Over-relax: add ω·(w − W_j) to row j of W. Return ‖w − W_j‖² for the row as it was."""
    squares = zeros_for(w)
    for i in range(0, len(w), WIDTH):
        old = load(W, (j, i))
        move = load(w, i) - old
        squares = squares + move * move
        store(W, (j, i), old + move * omega + _FLUSH_TO_ZERO - _FLUSH_TO_ZERO)
    return float(reduce_sum(squares))


@step
def _mirror_panel(W: np.ndarray, top: int, d: int) -> None:
    """Make W symmetric again, by copying the `_PANEL` rows from `top` to the matching columns."""
    for i in range(0, d, WIDTH):
        for u in range(top, min(top + _PANEL, d), WIDTH):
            mirror_block(W, u, i)
