"""Drives the sweeps of dual block coordinate ascent, and decides when they will not do."""

from __future__ import annotations

import math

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

# Over-relaxation, which about halves the sweeps. The best ω grows as the problem gets harder,
# so a sweep that gains little switches to the second. Beyond it, W can turn indefinite unless
# the active variables have settled.
_OMEGA_EASY, _OMEGA_HARD, _OMEGA_SETTLED = 1.2, 1.38, 1.9
_LITTLE_GAIN = 0.25

# A column's slack is only an estimate. A sweep that gains less than this may be held up by a
# column that has stopped looking for new variables, so all of them look again.
_STALE = 0.7

# Each column's lasso is solved to this fraction of the last sweep's change.
_INNER = 0.01

# The fraction to which a sweep may cut a Schur complement while W is outside the box. Cutting
# hard sweep after sweep jams W against the boundary of the cone, so later sweeps are gentle.
_FLOORS = (0.1, 0.3, 0.7)

# Anderson acceleration keeps this many sweeps, and at most this many entries of W in all.
_DEPTH, _HISTORY = 12, 1e7

# From this size on, sweeps are in single precision until it stops them gaining, which it may do
# once they change W by this little.
_SINGLE_FROM, _SINGLE_NOISE = 120, 1e-5


class DualAscent:
    """The iterate W and its regressions, kept from one stage to the next. C + L has diagonal 1."""

    anderson: SymmetricAnderson | None

    def __init__(self, C: Array) -> None:
        d = len(C)
        self.C, self.single = C, d >= _SINGLE_FROM
        self.noise = 0.0  # the change at which single precision was seen to run out
        self._set_iterate(C, np.float32 if self.single else np.float64)
        np.fill_diagonal(self.W[:d, :d], 1.0)
        self._set_regressions(Regressions.empty(d, min(d, 64)))
        self.omega = _OMEGA_EASY

    def begin(self, L: Weights, change: float) -> None:
        """Start on new weights, which are expected to move W by about `change`."""
        self.L, self.change = L, change
        self.omega = min(max(self.omega, _OMEGA_EASY), _OMEGA_HARD)
        self.history: list[float] = []
        self.work, self.converged, self.steady = 0.0, False, 0
        self._set_precision(np.float32 if self.single else np.float64)
        self.fits.slack[:] = 0.0
        # On a given graph, every variable that may ever be active is so from the start.
        self.screening = isinstance(L.base, np.ndarray) or bool(L.base < np.inf or L.values.any())
        if not self.screening:
            graph = SparseSymmetric(1 / self.fits.schur, L.rows, L.cols, L.values)
            self._set_regressions(Regressions.of(graph))

    def converge(self, target: float, budget: Budget) -> bool:
        """Sweep until a sweep changes W by under `target`. False: Newton should take over."""
        if self.converged:  # but not closely enough
            self.fits.slack[:] = 0.0
            self._leave_single()
        while True:
            budget.spend()
            raised = self._sweep(budget)
            if raised is None:
                if self.omega == 1.0:
                    return False
                self._restart_from_definite()
                continue
            if not raised and self.change <= target:
                self.converged = True
                return True
            if self.history and self.change > _STALE * self.history[-1]:
                self.fits.slack[:] = 0.0
            self.history.append(self.change)
            if raised and self.fits.schur.min() < 1e-6:
                return False
            if self._too_slow(target):
                if not self._leave_single():
                    return False
                del self.history[:-1]
            if raised:
                self.anderson, self.steady = None, 0
            else:
                self._accelerate(target)

    def adopt(self, psi: Array, W: Array) -> None:
        """Carry on from an answer that was found another way."""
        self.single = False
        self._set_iterate(W, np.float64)
        self._set_regressions(Regressions.of(SparseSymmetric.from_dense(psi)))

    def _set_iterate(self, W: np.ndarray, dtype: DTypeLike) -> None:
        d = len(self.C)
        size = -(-d // WIDTH) * WIDTH
        self.W, self.w = allocate((size, size), dtype), allocate((size,), dtype)[:size]
        self.W[:d, :d] = W[:d, :d]
        self.centre = self.C.astype(dtype, copy=False)

    def _set_regressions(self, fits: Regressions) -> None:
        self.fits, self.lasso = fits, Lasso.with_capacity(fits.variables.shape[1])

    def _set_precision(self, dtype: DTypeLike) -> None:
        if self.W.dtype != dtype:
            self._set_iterate(self.W, dtype)
        self.box = Box.of(self.centre, self.L)
        self.anderson = None

    def _leave_single(self) -> bool:
        """Go on in double precision; False if it was in use already."""
        if single := self.W.dtype == np.float32:
            self.noise = min(max(self.noise, 3 * self.change), 100 * _SINGLE_NOISE)
            self._set_precision(np.float64)
        return single

    def _sweep(self, budget: Budget) -> int | None:
        """One sweep. Return the number of raised diagonal entries, or None if W broke down."""
        settings = Settings(
            self.omega if self.history else 1.0,
            max(_INNER * self.change, 1e-15),
            _FLOORS[min(len(self.history), len(_FLOORS) - 1)],
            self.screening,
        )
        column, squares, raised = 0, 0.0, 0
        while True:
            outcome, column, change, work, lifted = sweep(
                self.W, self.w, self.box, self.fits, self.lasso, settings, column
            )
            squares, raised = squares + change, raised + lifted
            self.work += work
            budget.work -= work
            if outcome == INDEFINITE or not math.isfinite(squares):
                return None
            if outcome == DONE:
                self.change = math.sqrt(squares / len(self.C))
                return raised
            if outcome == FULL:
                self._set_regressions(self.fits.widen())
            budget.check_time()

    def _accelerate(self, target: float) -> None:
        history, change = self.history, self.change
        gain = change / history[-2] if len(history) > 2 else 0.0
        self.steady += 1
        if self.omega > 1 and gain > _LITTLE_GAIN:
            self.omega = max(self.omega, _OMEGA_HARD)
        stuck = change < _SINGLE_NOISE and gain > max(0.6, self.omega - 1)
        if (change < self.noise or (stuck and change * gain > target)) and self._leave_single():
            return
        if self.anderson is not None:
            if self.anderson.steps > 4 and change > 0.9 * history[-3]:
                self.anderson.steps = 0  # its history predates a change of support
            self.anderson.extrapolate(self.W)
        elif len(history) >= 5 and change > 0.25 * history[-3] and change * gain**4 > target:
            depth = min(_DEPTH, int(_HISTORY / self.W.size))
            if depth >= 3 and how_many_fit((4.0 * depth + 30) * self.W.size) > 1:
                self.anderson = SymmetricAnderson(self.W, len(self.C), depth)
            elif self.omega > 1 and self.steady >= 4:
                self.omega, self.steady = _best_omega(self.omega, change / history[-3]), 0

    def _too_slow(self, target: float) -> bool:
        """Whether the sweeps still needed would cost more than Newton's method."""
        n = len(self.history)
        if n < 30:
            return False
        progress = math.log(min(self.history[:-15]) / min(self.history[-15:])) / 15
        if progress <= 0 or n >= 2000:
            return True
        needed = math.log(self.change / target) / progress
        d = len(self.C)
        unknowns = d + self.fits.size.sum() / 2
        # In the sweep's multiply-adds, about ten of LAPACK's each: dense steps, or CG's products.
        newton = 10 * min(unknowns**3 / 40 + 10 * unknowns**2, 100.0 * d**3) + 1e7
        return bool(needed * self.work / n > newton)

    def _restart_from_definite(self) -> None:
        """Shrink C until it is definite, and sweep from there without over-relaxation."""
        start, self.single = self.C.copy(), False
        np.fill_diagonal(start, 1.0)
        least = eigvalsh(start, subset_by_index=(0, 0), check_finite=False)[0]
        start /= 1 + max(0.0, 0.02 - least)
        np.fill_diagonal(start, 1.0)
        self._set_iterate(start, np.float64)
        self._set_regressions(Regressions.empty(*self.fits.variables.shape))
        self.begin(self.L, 1.0)
        self.omega = 1.0


def _best_omega(omega: float, gain: float) -> float:
    """Young's formula, from the factor by which two sweeps at `omega` cut the change."""
    if not omega - 1 < (rate := math.sqrt(gain)) < 1:
        return omega
    jacobi = min((rate + omega - 1) ** 2 / (rate * omega**2), 1.0)  # its spectral radius, squared
    return min(max(omega, 2 / (1 + math.sqrt(1 - jacobi))), _OMEGA_SETTLED)
