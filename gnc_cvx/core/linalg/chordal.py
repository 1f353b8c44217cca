"""W, and the Hessian of −log det, on the pattern of a sparse factor alone.

For column v with clique N and multipliers l, Takahashi's recurrence is

    W_Nv = −W_NN l,    W_vv = 1/D_v − lᵀW_Nv.

Its derivative is the Hessian. Solved for l and D instead, it gives the Hessian's exact inverse on
the pattern, which preconditions any part of that pattern.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gnc_cvx.base.compiled import kernel

from .factor import Factor
from .matrices import Array, Indices, Mask
from .pattern import Pattern


class ChordalCurvature:
    """At one Ψ, for vectors that hold the entries at `places`."""

    def __init__(self, factor: Factor, places: Indices) -> None:
        pattern, self.x, _ = factor
        assert isinstance(pattern, Pattern)
        self.index, self.places = pattern.below, places
        self.shape = pattern.start, pattern.first_slot, pattern.slots
        self.selected = np.zeros(len(self.x))
        _selected_inverse(*self.shape, self.x, self.selected)
        self.cost = 4.0 * len(pattern.slots) + 20.0 * len(self.x)

    @property
    def W(self) -> Array:
        return self.selected[self.places]

    def keep(self, entries: Mask) -> None:
        self.places = self.places[entries]

    def hessian(self, D: Array) -> Array:
        """WDW."""
        dx, dW = self._scatter(D), np.zeros(len(self.x))
        _factor_derivative(*self.shape, self.x, dx)
        _inverse_derivative(*self.shape, self.x, dx, self.selected, dW)
        return -dW[self.places]

    def precondition(self, R: Array) -> Array:
        dW, (dpsi, dl) = self._scatter(R), np.zeros((2, len(self.x)))
        _completion_derivative(*self.shape, self.x, self.selected, self.cliques, dW, dpsi, dl)
        return -dpsi[self.places]

    @cached_property
    def cliques(self) -> Array:
        roots = np.empty(len(self.shape[2]))
        _clique_factors(*self.shape, self.index, self.selected, roots)
        return roots

    def _scatter(self, entries: Array) -> Array:
        values = np.zeros(len(self.x))
        values[self.places] = entries
        return values


@kernel
def _subtract_product(
    slots: np.ndarray, t: int, A: Array, x: Array, top: int, last: int, out: Array
) -> None:
    """out_N −= A_NN x_N, for the clique whose slots begin at t."""
    for a in range(np.uint64(top), np.uint64(last)):
        total, xa = 0.0, x[a]
        for b in range(np.uint64(top), a):
            entry = A[slots[np.uint64(t)]]
            total += entry * x[b]
            out[b] -= entry * xa
            t += 1
        out[a] -= total + A[slots[np.uint64(t)]] * xa
        t += 1


@kernel
def _add_outer(
    slots: np.ndarray, t: int, x: Array, y: Array, top: int, last: int, scale: float, A: Array
) -> None:
    """A_NN += scale · (xyᵀ + yxᵀ)."""
    for a in range(np.uint64(top), np.uint64(last)):
        xa, ya = scale * x[a], scale * y[a]
        for b in range(np.uint64(top), a + np.uint64(1)):
            A[slots[np.uint64(t)]] += xa * y[b] + ya * x[b]
            t += 1


@kernel
def _selected_inverse(
    start: Indices, first_slot: Indices, slots: np.ndarray, x: Array, W: Array
) -> None:
    for v in range(len(start) - 2, -1, -1):
        top, last = start[v], start[v + 1] - 1
        _subtract_product(slots, first_slot[v], W, x, top, last, W)
        W[last] = 1 / x[last]
        for a in range(np.uint64(top), np.uint64(last)):
            W[last] -= x[a] * W[a]


@kernel
def _factor_derivative(
    start: Indices, first_slot: Indices, slots: np.ndarray, x: Array, dx: Array
) -> None:
    """From dΨ to dL and dD, in place. A column took D·llᵀ off its clique."""
    for v in range(len(start) - 1):
        top, last = start[v], start[v + 1] - 1
        for a in range(np.uint64(top), np.uint64(last)):
            dx[a] -= x[a] * dx[last] / 2
        _add_outer(slots, first_slot[v], x, dx, top, last, -1.0, dx)
        for a in range(np.uint64(top), np.uint64(last)):
            dx[a] = (dx[a] - x[a] * dx[last] / 2) / x[last]


@kernel
def _inverse_derivative(
    start: Indices, first_slot: Indices, slots: np.ndarray, x: Array, dx: Array, W: Array, dW: Array
) -> None:
    for v in range(len(start) - 2, -1, -1):
        top, last = start[v], start[v + 1] - 1
        _subtract_product(slots, first_slot[v], dW, x, top, last, dW)
        _subtract_product(slots, first_slot[v], W, dx, top, last, dW)
        dW[last] = -dx[last] / x[last] ** 2
        for a in range(np.uint64(top), np.uint64(last)):
            dW[last] -= dx[a] * W[a] + x[a] * dW[a]


@kernel
def _clique_factors(
    start: Indices, first_slot: Indices, slots: np.ndarray, index: np.ndarray, W: Array, F: Array
) -> None:
    """Each W_NN's Cholesky factor, with its diagonal inverted. A parent's first rows are reused."""
    for v in range(len(start) - 2, -1, -1):
        top, m, t = start[v], start[v + 1] - 1 - start[v], first_slot[v]
        parent, same = index[top + max(m - 1, 0)], 0
        while same < m - 1 and index[top + same] == index[start[parent] + same]:
            same += 1
        for k in range(same * (same + 1) // 2):
            F[t + k] = F[first_slot[parent] + k]
        for a in range(same, m):
            p = t + a * (a + 1) // 2
            for b in range(a + 1):
                q, total = t + b * (b + 1) // 2, W[slots[p + b]]
                for k in range(b):
                    total -= F[p + k] * F[q + k]
                floor = 1e-15 * W[slots[p + a]]
                F[p + b] = total * F[q + b] if b < a else 1 / math.sqrt(max(total, floor))


@kernel
def _solve_clique(F: Array, t: int, top: int, last: int, x: Array) -> None:
    """x_N = W_NN⁻¹ x_N, from the factor that begins at t."""
    for a in range(np.uint64(top), np.uint64(last)):
        total = x[a]
        for b in range(np.uint64(top), a):
            total -= F[np.uint64(t)] * x[b]
            t += 1
        x[a] = total * F[np.uint64(t)]
        t += 1
    for a in range(last - 1, top - 1, -1):
        x[a] = xa = x[a] * F[t - 1]
        t -= a - top + 1
        for b in range(a - top):
            x[np.uint64(top + b)] -= F[np.uint64(t + b)] * xa


@kernel
def _completion_derivative(
    start: Indices, first_slot: Indices, slots: np.ndarray, x: Array, W: Array, F: Array,
    dW: Array, dpsi: Array, dl: Array,
) -> None:  # fmt: skip
    """From dW to dΨ, by way of dl = −W_NN⁻¹(dW_Nv + dW_NN l)."""
    for v in range(len(start) - 1):
        top, last, t = start[v], start[v + 1] - 1, first_slot[v]
        for a in range(np.uint64(top), np.uint64(last)):
            dl[a] = -dW[a]
        _subtract_product(slots, t, dW, x, top, last, dl)
        _solve_clique(F, t, top, last, dl)
        total = dW[last]
        for a in range(np.uint64(top), np.uint64(last)):
            total += dl[a] * W[a] + x[a] * dW[a]
        pivot = -total * x[last] ** 2
        dpsi[last] += pivot
        for a in range(np.uint64(top), np.uint64(last)):
            dpsi[a] += x[last] * dl[a] + pivot * x[a]
            dl[a] = x[last] * dl[a] + pivot * x[a] / 2
        _add_outer(slots, t, x, dl, top, last, 1.0, dpsi)
