"""Ψ = LDLᵀ on a sparse pattern, and the columns of W = Ψ⁻¹, which pass by and are not stored."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.memory import check_bytes
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.base.progress import tick

from .entries import find_above
from .matrices import Array, Indices, SparseSymmetric
from .pattern import Pattern
from .supernodes import Supernodes

# Columns of W that are computed together: entry by entry, and by supernodes.
_PANEL, _WIDE_PANEL = 32, 256

# At a unit diagonal, dropping this much from a solve changes it by far less than its rounding.
# Most of W is that small on a long chain, and would end as slow denormal numbers.
_NEGLIGIBLE = 1e-22


class Factor(NamedTuple):
    pattern: Pattern | Supernodes
    values: Array  # L below the diagonal, and D on it; or the supernodes' panels
    log_det: float

    @classmethod
    def of(cls, pattern: Pattern | Supernodes, places: Indices, entries: Array) -> Factor | None:
        """Of the matrix with these entries; None if it is not positive definite."""
        if isinstance(pattern, Pattern):
            (values := np.zeros(len(pattern.below)))[places] = entries
            log_det = _factorise(pattern.start, pattern.slots, values)
        else:
            (values := np.zeros(pattern.offset[-1]))[places] = entries
            log_det = pattern.factorise(values)
        return cls(pattern, values, log_det) if math.isfinite(log_det) else None

    def inverse(self, rows: Indices, cols: Indices, least: float) -> SparseSymmetric:
        """W at these pairs, in their order, and then at all others where |W_ij| > `least`."""
        pattern, order, position = self.pattern, self.pattern.order, self.pattern.position
        d, a, b = len(order), position[rows], position[cols]
        by_column = np.argsort(np.minimum(a, b), kind="stable")
        column, row = np.minimum(a, b)[by_column], np.maximum(a, b)[by_column]
        first = np.searchsorted(column, np.arange(d + 1))
        wanted = _Wanted(row, column, first, least, np.empty(d), np.empty(len(a)))
        columns: Callable[[Array, _Wanted, int, int], tuple[Indices, Array]]
        if isinstance(pattern, Pattern):
            columns, step = partial(_by_entries, pattern), _PANEL * max(32, d // (16 * _PANEL))
        else:
            columns, step = partial(_by_supernodes, pattern), _WIDE_PANEL
        tasks = [(self.values, wanted, top, min(top + step, d)) for top in range(0, d, step)]
        found = in_threads(columns, tasks)
        i, j = order[np.concatenate([ends for ends, _ in found], axis=1)]
        (listed := np.empty(len(a)))[by_column] = wanted.listed
        return SparseSymmetric(
            wanted.diagonal[position],
            np.concatenate((rows, np.minimum(i, j))),
            np.concatenate((cols, np.maximum(i, j))),
            np.concatenate((listed, *(values for _, values in found))),
        )


class _Wanted(NamedTuple):
    """Entries of W's lower triangle, sorted by column, and the arrays that receive them."""

    row: Indices
    column: Indices
    first: Indices  # of each column's entries
    least: float  # any other entry that is larger than this is wanted too
    diagonal: Array
    listed: Array

    def check_room(self, n_large: int, n_columns: int) -> None:
        check_bytes(100.0 * n_large * len(self.diagonal) / n_columns, "The inverse's large entries")


def _by_entries(
    pattern: Pattern, values: Array, wanted: _Wanted, begin: int, end: int
) -> tuple[Indices, Array]:
    """Fill in `wanted` for these columns, and return their other large entries."""
    tick()
    height, capacity = len(pattern.order) - begin, 16 * (end - begin)
    while True:
        ends, large = np.empty((2, capacity), np.int64), np.empty(capacity)
        n = _panels(
            pattern.start, pattern.below, values, begin, end, wanted.first, wanted.row,
            wanted.least, wanted.diagonal, wanted.listed, ends, large,
            np.zeros((height, _PANEL)), np.zeros(height, np.bool_),
        )  # fmt: skip
        if n <= capacity:
            return ends[:, :n], large[:n]
        wanted.check_room(capacity := n, end - begin)


def _by_supernodes(
    pattern: Supernodes, values: Array, wanted: _Wanted, begin: int, end: int
) -> tuple[Indices, Array]:
    tick()
    W, own = pattern.inverse_columns(values, begin, end), slice(*wanted.first[[begin, end]])
    places = wanted.row[own] - begin, wanted.column[own] - begin
    wanted.diagonal[begin:end], wanted.listed[own], W[places] = W.diagonal(), W[places], 0.0
    large = find_above(W, wanted.least, -len(W))
    wanted.check_room(large.shape[1], end - begin)
    large = large[:, large[0] > large[1]]
    return large + begin, W[tuple(large)]


@kernel
def _factorise(start: Indices, slots: np.ndarray, x: Array) -> float:
    """In place. Return log det, or NaN."""
    log_det, t = 0.0, np.uint64(0)
    for v in range(len(start) - 1):
        top, last = np.uint64(start[v]), np.uint64(start[v + 1] - 1)
        pivot = x[last]
        if not pivot > 0.0:
            return math.nan
        log_det += math.log(pivot)
        for a in range(top, last):
            entry = x[a]
            x[a] = entry / pivot
            for b in range(top, a + np.uint64(1)):
                x[slots[t]] -= entry * x[b]
                t += np.uint64(1)
    return log_det


@kernel
def _solve_panel(
    start: Indices, index: np.ndarray, x: Array, top: int, X: Array, live: np.ndarray
) -> None:
    """Turn the right-hand sides in X into the solutions' rows from `top` on, which is X's row 0.

    Rows that are not `live` are zero, and cost nothing.
    """
    d = len(start) - 1
    for v in range(top, d):
        if live[v - top]:
            row, last, kept = X[v - top], start[v + 1] - 1, 0
            for k in range(len(row)):
                row[k] = row[k] if abs(row[k]) > _NEGLIGIBLE else 0.0
                kept += row[k] != 0.0
            for a in range(start[v], last if kept else 0):
                other, multiplier = X[index[a] - top], x[a]
                live[index[a] - top] = True
                for k in range(len(row)):
                    other[k] -= multiplier * row[k]
            for k in range(len(row)):
                row[k] /= x[last]
    for v in range(d - 1, top - 1, -1):
        for a in range(start[v], start[v + 1] - 1):
            if live[index[a] - top]:
                row, other, multiplier = X[v - top], X[index[a] - top], x[a]
                live[v - top] = True
                for k in range(len(row)):
                    row[k] -= multiplier * other[k]
        if live[v - top]:
            row, kept = X[v - top], 0
            for k in range(len(row)):
                row[k] = row[k] if abs(row[k]) > _NEGLIGIBLE else 0.0
                kept += row[k] != 0.0
            live[v - top] = kept > 0


@kernel
def _panels(
    start: Indices, index: np.ndarray, x: Array, begin: int, end: int, first: Indices,
    row: Indices, least: float, diagonal: Array, listed: Array, ends: Indices, values: Array,
    X: Array, live: np.ndarray,
) -> int:  # fmt: skip
    """Read off W's lower triangle in these columns. Return the number of large entries."""
    d, n = len(start) - 1, 0
    for top in range(begin, end, _PANEL):
        width = min(_PANEL, end - top)
        for k in range(width):
            X[k, k], live[k] = 1.0, True
        _solve_panel(start, index, x, top, X, live)
        for k in range(width):
            diagonal[top + k] = X[k, k]
            for e in range(first[top + k], first[top + k + 1]):
                listed[e], X[row[e] - top, k] = X[row[e] - top, k], 0.0
        for u in range(d - top):
            if live[u]:
                for k in range(min(width, u)):
                    if not abs(X[u, k]) <= least:
                        if n < len(values):
                            ends[0, n], ends[1, n], values[n] = top + k, top + u, X[u, k]
                        n += 1
                for k in range(_PANEL):
                    X[u, k] = 0.0
                live[u] = False
    return n
