"""Repeats the sweeps of dual block coordinate ascent, accelerates them, and detects a stall.

The change of a sweep is the root mean square, over the columns j, of ‖Wβ − W_j‖. The thresholds
here are heuristics: they affect the time taken, while the certificate judges the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import eigvalsh

from gnc_cvx.base.memory import how_many_fit
from gnc_cvx.core.linalg.anderson import SymmetricAnderson
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.linalg.simd import WIDTH, allocate
from gnc_cvx.core.stage import Budget

from .lasso import Lasso
from .regressions import Regressions
from .sweep import DONE, FULL, INDEFINITE, Box, Settings, sweep

# Over-relaxation about halves the number of sweeps. The best factor ω is larger on harder problems.
_OMEGA_EASY = 1.2
_OMEGA_HARD = 1.38  # Above this, W can turn indefinite while the active sets still change.
_OMEGA_MAX = 1.9  # This caps Young's formula, since over-relaxation diverges at 2.
_HARD_RATIO = 0.25  # A problem is hard if a sweep's change is over this fraction of the last.

# A column's slack is only an estimate. If a sweep's change is over this fraction of the last, a
# column may have wrongly stopped looking for new variables, so all of them look again.
_RESCREEN_RATIO = 0.7

# Each lasso is solved to this fraction of the last sweep's change. A smaller fraction wastes work
# on a W that is about to move, and a larger one takes more sweeps.
_LASSO_ACCURACY = 0.01

# The first, the second and each later sweep may cut a Schur complement to these fractions of its
# last value. Repeated deep cuts would leave W nearly singular, where the sweeps barely move.
_SCHUR_FLOORS = (0.1, 0.3, 0.7)
_MIN_SCHUR = 1e-6  # If W is this nearly singular and still outside the box, the sweeps give up.

# A longer history for Anderson acceleration saves sweeps, but costs memory and time in each.
_ANDERSON_DEPTH = 12  # the most sweeps that it keeps
_ANDERSON_ENTRIES = 1e7  # the most entries of W that it keeps, over all those sweeps

# Single precision halves the memory traffic, which matters only once W is large.
_SINGLE_FROM = 120  # variables
_SINGLE_NOISE = 1e-5  # Below this change, slow progress may be due to its rounding.

# The rate of convergence is measured over this many sweeps, since accelerated ones are erratic.
_RATE_WINDOW = 15
_FEWEST_SWEEPS = 5  # A sweep is abandoned if this many as long would be too slow.
_MAX_SWEEPS = 2000  # This is a backstop, in case the estimated rate stays too hopeful.

# The work that Python adds to a sweep. With Anderson's, it is most of a slow sweep on a sparse Ψ.
_OVERHEAD = 2e5

Rival = Callable[[float], bool]


class DualAscent:
    """Maximises log det W subject to |W − C| ≤ L, for a C + L that has a unit diagonal.

    W and its regressions `fits` are kept from one stage to the next, as a warm start.
    """

    anderson: SymmetricAnderson | None

    def __init__(self, C: Array) -> None:
        d = len(C)
        self.C = C
        self.starts_in_single = d >= _SINGLE_FROM
        self.double_below = 0.0  # the change below which single precision is known not to suffice
        self._set_iterate(C, np.float32 if self.starts_in_single else np.float64)
        np.fill_diagonal(self.W[:d, :d], 1.0)
        self._set_regressions(Regressions.empty(d, min(d, 64)))  # They are widened when full.
        self.omega = _OMEGA_EASY
        self.skipped = np.zeros(d, bool)  # the columns that a subclass updates in its own way

    def begin(self, L: Weights, change: float) -> None:
        """Start a stage with the weights L, which are expected to move W by about `change`."""
        self.L, self.change = L, change
        self.omega = min(max(self.omega, _OMEGA_EASY), _OMEGA_HARD)
        self.changes: list[float] = []  # one for each sweep of this stage
        self.work = 0.0
        self.converged = False
        self.n_steady_sweeps = 0  # since Young's formula was applied, or a diagonal was inflated
        self._set_precision(np.float32 if self.starts_in_single else np.float64)
        self.fits.slack[:] = 0.0
        # If the weights are zero on a given graph and infinite off it, the active sets are known.
        self.screening = isinstance(L.base, np.ndarray) or bool(L.base < np.inf or L.values.any())
        if not self.screening:
            graph = SparseSymmetric(1 / self.fits.schur, L.rows, L.cols, L.values)
            self._set_regressions(Regressions.of(graph))

    def converge(self, target: float, budget: Budget, is_quicker: Rival) -> bool:
        """Sweep until one changes W by at most `target`, and leaves its diagonal at 1.

        Return False if the sweeps break down or are too slow, so that another method is needed.
        `is_quicker(work)` says whether that method is expected to take less than this work.
        Setting a column's slack to zero makes it look for new variables in the next sweep.
        """
        if self.converged:  # A second call means that the certificate rejected the first answer.
            self.fits.slack[:] = 0.0
            self._switch_to_double()
        while True:
            budget.start_iteration()
            n_inflated_diagonals = self._sweep(budget, is_quicker)
            if n_inflated_diagonals is None:
                if self.omega == 1.0:  # Only a restart sets this, so one has already been tried.
                    return False
                self._restart_from_definite()
                continue
            if not n_inflated_diagonals and self.change <= target:
                self.converged = True
                return True
            if self.changes and self.change > _RESCREEN_RATIO * self.changes[-1]:
                self.fits.slack[:] = 0.0
            self.changes.append(self.change)
            if n_inflated_diagonals and self.fits.schur.min() < _MIN_SCHUR:
                return False
            if self._too_slow(target, is_quicker):
                if not self._switch_to_double():
                    return False
                del self.changes[:-1]  # The rate is measured afresh in double precision.
            if n_inflated_diagonals:  # Acceleration assumes that each sweep applies the same map.
                self.anderson = None
                self.n_steady_sweeps = 0
            else:
                self._accelerate(target)

    def adopt(self, psi: Array, W: Array) -> None:
        """Take Ψ and W = Ψ⁻¹ from another method as the iterate, and stay in double precision."""
        self.starts_in_single = False
        self._set_iterate(W, np.float64)
        self._set_regressions(Regressions.of(SparseSymmetric.from_dense(psi)))

    def precision(self) -> SparseSymmetric:
        """The Ψ that goes with the present W. Before convergence it may be indefinite."""
        return self.fits.precision()

    def _set_iterate(self, W: np.ndarray, dtype: DTypeLike) -> None:
        """Copy W to storage of this type, padded for SIMD. The workspace w and C get that type."""
        d = len(self.C)
        padded = -(-d // WIDTH) * WIDTH
        self.W = allocate((padded, padded), dtype)
        self.W[:d, :d] = W[:d, :d]
        self.w = allocate((padded,), dtype)[:padded]
        self.rounded_C = self.C.astype(dtype, copy=False)

    def _set_regressions(self, fits: Regressions) -> None:
        """Take these regressions, and allocate a lasso workspace of the same capacity."""
        self.fits = fits
        self.lasso = Lasso.with_capacity(fits.variables.shape[1])

    def _set_precision(self, dtype: DTypeLike) -> None:
        """Hold W and the box of the current weights in this type, and drop Anderson's history."""
        if self.W.dtype != dtype:
            self._set_iterate(self.W, dtype)
        self.box = Box.of(self.rounded_C, self.L)
        self.anderson = None

    def _switch_to_double(self) -> bool:
        """Continue in double precision. Return False if it was already in use."""
        if self.W.dtype != np.float32:
            return False
        # Later stages switch a little before the change at which this one had to.
        self.double_below = min(max(self.double_below, 3 * self.change), 100 * _SINGLE_NOISE)
        self._set_precision(np.float64)
        return True

    def _sweep(self, budget: Budget, is_quicker: Rival) -> int | None:
        """Make one whole sweep, resuming the kernel whenever it stops early, and set `change`.

        Return how many W_jj were left above 1 to keep W positive definite, or None if W turned
        indefinite or diverged, or if its lassos are too slow.
        """
        settings = Settings(
            omega=self.omega if self.changes else 1.0,  # The first sweep is not over-relaxed.
            accuracy=max(_LASSO_ACCURACY * self.change, 1e-15),
            schur_floor=_SCHUR_FLOORS[min(len(self.changes), len(_SCHUR_FLOORS) - 1)],
            screening=self.screening,
            skipped=self.skipped,
        )
        column = n_inflated_diagonals = 0
        sum_of_squares, work_before = 0.0, self.work
        if len(self.changes) >= _RATE_WINDOW:
            self.work += (overhead := _OVERHEAD + _ANDERSON_DEPTH * self.W.size)
            budget.spent += overhead
        while True:
            outcome, column, squared_change, work, n_inflated = sweep(
                self.W, self.w, self.box, self.fits, self.lasso, settings, column
            )
            sum_of_squares += squared_change
            n_inflated_diagonals += n_inflated
            self.work += work
            budget.spent += work
            if outcome == INDEFINITE or not math.isfinite(sum_of_squares):
                return None
            if outcome == DONE:
                self.change = math.sqrt(sum_of_squares / len(self.C))
                return n_inflated_diagonals
            if outcome == FULL:
                self._set_regressions(self.fits.widen())
            elif is_quicker(_FEWEST_SWEEPS * (self.work - work_before)):
                return None
            budget.check_time()

    def _accelerate(self, target: float) -> None:
        """After a sweep, counter slow convergence of the change in W towards `target`.

        The remedies are a larger over-relaxation factor ω, double precision, and Anderson
        extrapolation of W. Where the last needs too much memory, Young's formula tunes ω instead.
        """
        changes, change = self.changes, self.change  # `change` is also the last of `changes`.
        ratio = change / changes[-2] if len(changes) > 2 else 0.0
        self.n_steady_sweeps += 1
        if self.omega > 1 and ratio > _HARD_RATIO:
            self.omega = max(self.omega, _OMEGA_HARD)
        # Even in exact arithmetic, over-relaxation cannot sustain a ratio below ω − 1.
        is_stalled = change < _SINGLE_NOISE and ratio > max(0.6, self.omega - 1)
        needs_double = change < self.double_below or (is_stalled and change * ratio > target)
        if needs_double and self._switch_to_double():
            return
        if self.anderson is not None:
            # If two sweeps gain so little, the history probably predates a change of support.
            if self.anderson.steps > 4 and change > 0.9 * changes[-3]:
                self.anderson.steps = 0
            self.anderson.extrapolate(self.W)
        elif len(changes) >= 5 and change > 0.25 * changes[-3] and change * ratio**4 > target:
            # Convergence is slow and over four sweeps remain, which repays the cost of starting.
            depth = min(_ANDERSON_DEPTH, int(_ANDERSON_ENTRIES / self.W.size))
            n_bytes = (4.0 * depth + 30) * self.W.size  # the history, and its indices and copies
            if depth >= 3 and how_many_fit(n_bytes) > 1:
                self.anderson = SymmetricAnderson(self.W, len(self.C), depth)
            elif self.omega > 1 and self.n_steady_sweeps >= 4:
                self.omega = _best_omega(self.omega, change / changes[-3])
                self.n_steady_sweeps = 0

    def _too_slow(self, target: float, is_quicker: Rival) -> bool:
        """Whether sweeping to `target` at the recent rate would cost more than another method."""
        n_sweeps = len(self.changes)
        if n_sweeps < 2 * _RATE_WINDOW:
            return False
        earlier, recent = min(self.changes[:-_RATE_WINDOW]), min(self.changes[-_RATE_WINDOW:])
        if min(earlier, recent) == 0:  # a sweep changed nothing, and yet W had not converged
            return True
        log_rate = math.log(earlier / recent) / _RATE_WINDOW
        if log_rate <= 0 or n_sweeps >= _MAX_SWEEPS:
            return True
        sweeps_needed = math.log(self.change / target) / log_rate
        return is_quicker(sweeps_needed * self.work / n_sweeps)

    def _restart_from_definite(self) -> None:
        """Restart the stage in double precision, without over-relaxation, from a definite W.

        That W is (A + sI) / (1 + s), where A is C with a unit diagonal, and s ≥ 0 lifts A's least
        eigenvalue to 0.02 if it is lower. A larger margin would start farther outside the box.
        """
        self.starts_in_single = False
        start = self.C.copy()
        np.fill_diagonal(start, 1.0)
        least_eigenvalue = eigvalsh(start, subset_by_index=(0, 0), check_finite=False)[0]
        start /= 1 + max(0.0, 0.02 - least_eigenvalue)
        np.fill_diagonal(start, 1.0)
        self._set_iterate(start, np.float64)
        self._set_regressions(Regressions.empty(*self.fits.variables.shape))
        self.begin(self.L, 1.0)
        self.omega = 1.0


def _best_omega(omega: float, two_sweep_ratio: float) -> float:
    """Young's optimal over-relaxation factor 2 / (1 + √(1 − μ²)), but not less than `omega`.

    Two sweeps at ω = `omega` multiplied the change by `two_sweep_ratio`, which is ρ². The spectral
    radius μ of the Jacobi iteration follows from (ρ + ω − 1)² = ρω²μ², if ω − 1 < ρ < 1.
    """
    rate = math.sqrt(two_sweep_ratio)
    if not omega - 1 < rate < 1:
        return omega
    mu_squared = min((rate + omega - 1) ** 2 / (rate * omega**2), 1.0)
    return min(max(omega, 2 / (1 + math.sqrt(1 - mu_squared))), _OMEGA_MAX)
