"""Drives the sweeps of dual block coordinate ascent, and decides when they will not do."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import eigvalsh

from ..base.matrices import Array, SparseSymmetric
from ..stage import Budget
from .anderson import Anderson
from .sweep import DONE, FULL, INDEFINITE, precision_entries, sweep

# Over-relaxation, which about halves the sweeps. The best ω grows as the problem gets harder,
# so a sweep that gains little switches to the second; at 1.6, W can turn indefinite.
_OMEGA_EASY, _OMEGA_HARD = 1.2, 1.38
_LITTLE_GAIN = 0.25

# Each column's lasso is solved to this fraction of the last sweep's change.
_INNER = 0.01

# The fraction to which a sweep may cut a Schur complement while W is outside the box. Cutting
# hard sweep after sweep jams W against the boundary of the cone, so later sweeps are gentle.
_FLOORS = (0.1, 0.3, 0.7)

# Anderson acceleration may hold this many numbers.
_HISTORY = 4e7


class DualAscent:
    """The iterate W and its regressions, kept from one stage to the next. C + L has diagonal 1."""

    def __init__(self, C: Array) -> None:
        d = len(C)
        self.C = C
        self.W = C.copy()
        self.W.flat[:: d + 1] = 1.0
        self.count = np.zeros(d, np.int64)
        self.schur = np.full(d, 0.1)  # 1 / Ψ_jj
        self.index, self.beta = np.empty((d, 0), np.uint32), np.empty((d, 0))
        self._make_room(min(d + 8, 72))
        self.omega = _OMEGA_EASY
        self.begin(1.0)

    def begin(self, change: float) -> None:
        """Start on new weights, which are expected to move W by about `change`."""
        self.change = change
        self.omega = max(self.omega, _OMEGA_EASY)
        self.history: list[float] = []
        self.work = 0.0
        self.anderson: Anderson | None = None

    def converge(self, L: Array, target: float, budget: Budget) -> bool:
        """Sweep until a sweep changes W by under `target`. False: Newton should take over."""
        while True:
            budget.spend()
            raised = self._sweep(L, budget)
            if raised is None:
                if self.omega == 1.0:
                    return False
                self._restart_with_care()
                continue
            if not raised and self.change <= target:
                return True
            self.history.append(self.change)
            if (raised and self.schur.min() < 1e-6) or self._too_slow(target):
                return False
            if raised:
                self.anderson = None
            else:
                self._accelerate()

    def precision(self) -> SparseSymmetric:
        room = int(self.count.sum())
        rows, cols, values = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
        n = precision_entries(self.index, self.beta, self.count, self.schur, rows, cols, values)
        return SparseSymmetric(1 / self.schur, rows[:n], cols[:n], values[:n])

    def adopt(self, psi: Array, W: Array) -> None:
        """Carry on from an answer that was found another way."""
        self.W, self.schur = np.array(W, order="C"), 1 / psi.diagonal()
        support = (psi != 0) & ~np.eye(len(psi), dtype=bool)
        self.count = support.sum(axis=1, dtype=np.int64)
        self._make_room(max(self.index.shape[1], int(self.count.max()) + 8))
        rows, cols = np.nonzero(support)
        slots = np.arange(self.index.shape[1]) < self.count[:, None]
        self.index[slots], self.beta[slots] = cols, -psi[rows, cols] * self.schur[rows]

    def _sweep(self, L: Array, budget: Budget) -> int | None:
        """One sweep. Return the number of raised diagonal entries, or None if W broke down."""
        omega = self.omega if self.history else 1.0
        accuracy = max(_INNER * self.change, 1e-15)
        floor = _FLOORS[min(len(self.history), len(_FLOORS) - 1)]
        column, squares, raised = 0, 0.0, 0
        while True:
            outcome, column, change, work, lifted = sweep(
                self.C, L, self.W, self.index, self.beta, self.count, self.schur,
                column, omega, accuracy, floor, *self.scratch,
            )  # fmt: skip
            squares, raised = squares + change, raised + lifted
            self.work += work
            budget.work -= work
            if outcome == INDEFINITE or not math.isfinite(squares):
                return None
            if outcome == DONE:
                self.change = math.sqrt(squares / len(L))
                return raised
            if outcome == FULL:
                self._make_room(min(2 * self.index.shape[1], len(L) + 8))
            budget.check_time()

    def _accelerate(self) -> None:
        if (
            self.omega > 1
            and len(self.history) > 2
            and self.change > _LITTLE_GAIN * self.history[-2]
        ):
            self.omega = _OMEGA_HARD
        slow = len(self.history) >= 5 and self.history[-1] > 0.25 * self.history[-3]
        if self.anderson is not None:
            if self.anderson.steps > 4 and self.change > 0.9 * self.history[-3]:
                self.anderson.steps = 0  # its history predates a change of support
            self.anderson.extrapolate(self.W)
        elif slow and (depth := min(12, int(_HISTORY / (2 * self.W.size)))) >= 3:
            self.anderson = Anderson(self.W, depth)

    def _too_slow(self, target: float) -> bool:
        """Whether the sweeps still needed would cost more than Newton's method."""
        n = len(self.history)
        if n < 30:
            return False
        progress = math.log(min(self.history[:-15]) / min(self.history[-15:])) / 15
        if progress <= 0 or n >= 2000:
            return True
        needed = math.log(self.change / target) / progress
        d = len(self.W)
        unknowns = d + self.count.sum() / 2
        # In the sweep's multiply-adds, about ten of LAPACK's each: dense steps, or CG's products.
        newton = 10 * min(unknowns**3 / 40 + 10 * unknowns**2, 100.0 * d**3) + 1e7
        return bool(needed * self.work / n > newton)

    def _restart_with_care(self) -> None:
        """Shrink C until it is definite, and sweep from there without over-relaxation."""
        d = len(self.W)
        self.W[:] = self.C
        self.W.flat[:: d + 1] = 1.0
        least = eigvalsh(self.W, subset_by_index=(0, 0), check_finite=False)[0]
        self.W /= 1 + max(0.0, 0.02 - least)
        self.W.flat[:: d + 1] = 1.0
        self.count[:], self.schur[:] = 0, 0.1
        self.begin(1.0)
        self.omega = 1.0

    def _make_room(self, room: int) -> None:
        d, old = self.index.shape
        index, beta = np.empty((d, room), np.uint32), np.empty((d, room))
        index[:, :old], beta[:, :old] = self.index, self.beta
        self.index, self.beta = index, beta
        self.scratch = np.empty((room, room)), np.empty((room, room))
