"""The sparse factorisation of Ψ, which gives log det Ψ and chosen entries of W = Ψ⁻¹.

There are two factorisations, and the amount of fill decides between them.

- A `Pattern` is for little fill, as in chains and trees. Compiled loops compute Ψ = LDLᵀ entry by
  entry, from a stored index for every multiply-add. That has almost no overhead for a column, and
  `chordal.py` gets Hessian products from it for Newton's method. But the indices' memory grows
  with the square of each column's length.
- `Supernodes` are for much fill, as in lattices. Columns are grouped into dense panels for BLAS,
  which is faster for each multiply-add but costs some Python calls for each panel. They give no
  Hessian products, so the solver uses L-BFGS with them.

W is dense, so its columns are computed a few at a time, and only the wanted entries are kept.
"""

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

# This many columns of W are solved for together. A wider panel reads the factor less often, but
# leaves the cache sooner and has fewer zero rows to skip. BLAS needs a wider one to be efficient.
_PANEL = 32
_SUPERNODAL_PANEL = 256

# A rough allowance for one large entry of W, with its indices and the copies made of them.
_BYTES_PER_LARGE_ENTRY = 100.0

# At a unit diagonal, dropping this much from a solve changes it by far less than its rounding.
# Most of W is that small on a long chain, and would end as slow denormal numbers.
_NEGLIGIBLE = 1e-22


class Factor(NamedTuple):
    """The numerical factorisation of a positive definite Ψ, in the layout of `pattern`."""

    pattern: Pattern | Supernodes
    values: Array  # L below the diagonal, and D on it; or the supernodes' panels
    log_det: float

    @classmethod
    def of(cls, pattern: Pattern | Supernodes, places: Indices, entries: Array) -> Factor | None:
        """Factorise the matrix with `entries` at `places`; None if it is not positive definite."""
        if isinstance(pattern, Pattern):
            values = np.zeros(len(pattern.below))
            values[places] = entries
            log_det = _factorise(pattern.start, pattern.slots, values)
        else:
            values = np.zeros(pattern.offset[-1])
            values[places] = entries
            log_det = pattern.factorise(values)
        return cls(pattern, values, log_det) if math.isfinite(log_det) else None

    def inverse(self, rows: Indices, cols: Indices, least: float) -> SparseSymmetric:
        """W = Ψ⁻¹: its diagonal, these pairs in order, and then all others with |W_ij| > `least`.

        Ranges of W's columns are solved for in parallel, in the factor's order of the variables.
        """
        pattern = self.pattern
        order, position = pattern.order, pattern.position
        d = len(order)
        a, b = position[rows], position[cols]
        by_column = np.argsort(np.minimum(a, b), kind="stable")
        column, row = np.minimum(a, b)[by_column], np.maximum(a, b)[by_column]
        first = np.searchsorted(column, np.arange(d + 1))
        wanted = _Wanted(row, column, first, least, np.empty(d), np.empty(len(a)))
        solve_columns: Callable[[Array, _Wanted, int, int], tuple[Indices, Array]]
        if isinstance(pattern, Pattern):
            solve_columns = partial(_by_entries, pattern)
            width = _PANEL * max(32, d // (16 * _PANEL))  # about 16 tasks, of 32 panels or more
        else:
            solve_columns = partial(_by_supernodes, pattern)
            width = _SUPERNODAL_PANEL
        tasks = [(self.values, wanted, top, min(top + width, d)) for top in range(0, d, width)]
        large = in_threads(solve_columns, tasks)
        i, j = order[np.concatenate([pairs for pairs, _ in large], axis=1)]
        listed = np.empty(len(a))
        listed[by_column] = wanted.listed
        return SparseSymmetric(
            wanted.diagonal[position],
            np.concatenate((rows, np.minimum(i, j))),
            np.concatenate((cols, np.maximum(i, j))),
            np.concatenate((listed, *(values for _, values in large))),
        )


class _Wanted(NamedTuple):
    """Entries of W's lower triangle, sorted by column, and the arrays that receive them."""

    row: Indices
    column: Indices
    first: Indices  # column v's entries are first[v]:first[v + 1]
    least: float  # any other entry that is larger than this is wanted too
    diagonal: Array  # receives W's diagonal
    listed: Array  # receives W at (row, column)

    def check_room(self, n_large: int, n_columns: int) -> None:
        """Raise `TooLarge` unless memory allows `n_large` entries for every `n_columns` of W."""
        needed = _BYTES_PER_LARGE_ENTRY * n_large * len(self.diagonal) / n_columns
        check_bytes(needed, "The inverse's large entries")


def _by_entries(
    pattern: Pattern, values: Array, wanted: _Wanted, begin: int, end: int
) -> tuple[Indices, Array]:
    """Compute W's columns begin:end from the factor `values`, and fill in `wanted` for them.

    Return the other entries below the diagonal that exceed `wanted.least` in absolute value, as a
    2 × n array of indices and their n values.
    """
    tick()
    height = len(pattern.order) - begin
    capacity = 16 * (end - begin)  # a guess; if it is too small, we repeat with the exact number
    while True:
        large_pairs, large = np.empty((2, capacity), np.int64), np.empty(capacity)
        n = _scan_inverse(
            pattern.start, pattern.below, values, begin, end, wanted.first, wanted.row,
            wanted.least, wanted.diagonal, wanted.listed, large_pairs, large,
            np.zeros((height, _PANEL)), np.zeros(height, np.bool_),
        )  # fmt: skip
        if n <= capacity:
            return large_pairs[:, :n], large[:n]
        wanted.check_room(n, end - begin)
        capacity = n


def _by_supernodes(
    pattern: Supernodes, values: Array, wanted: _Wanted, begin: int, end: int
) -> tuple[Indices, Array]:
    """Compute W's columns begin:end from the panels `values`, and fill in `wanted` for them.

    Return the other entries below the diagonal that exceed `wanted.least` in absolute value, as a
    2 × n array of indices and their n values.
    """
    tick()
    W = pattern.inverse_columns(values, begin, end)
    own = slice(wanted.first[begin], wanted.first[end])
    places = wanted.row[own] - begin, wanted.column[own] - begin
    wanted.diagonal[begin:end] = W.diagonal()
    wanted.listed[own] = W[places]
    W[places] = 0.0  # so that a listed entry is not also returned as a large one
    large = find_above(W, wanted.least, -len(W))  # this offset searches all of W
    wanted.check_room(large.shape[1], end - begin)
    large = large[:, large[0] > large[1]]
    return large + begin, W[tuple(large)]


@kernel
def _factorise(start: Indices, slots: np.ndarray, ldl: Array) -> float:
    """Overwrite `ldl`, which holds Ψ in a `Pattern`'s layout, with L and D such that Ψ = LDLᵀ.

    Each column c is divided by its pivot, and ccᵀ/pivot is subtracted from the later entries that
    `slots` lists. Return log det Ψ = Σ log pivot, or NaN if Ψ is not positive definite.
    """
    log_det, t = 0.0, np.uint64(0)
    for v in range(len(start) - 1):
        top, diag = np.uint64(start[v]), np.uint64(start[v + 1] - 1)
        pivot = ldl[diag]
        if not pivot > 0.0:
            return math.nan
        log_det += math.log(pivot)
        for a in range(top, diag):
            entry = ldl[a]
            ldl[a] = entry / pivot
            for b in range(top, a + np.uint64(1)):
                ldl[slots[t]] -= entry * ldl[b]
                t += np.uint64(1)
    return log_det


@kernel
def _solve_panel(
    start: Indices, below: np.ndarray, ldl: Array, top: int, X: Array, nonzero: np.ndarray
) -> None:
    """Overwrite the right-hand sides B in X with rows `top` onwards of Ψ⁻¹B, where Ψ = LDLᵀ.

    X's row 0 is row `top` of the system, and B is zero above it. `start` and `below` give the
    layout of the factor `ldl`, as in `Pattern`. Rows of X that `nonzero` does not mark are zero and
    are skipped; the marks are updated. Negligible entries are set to zero on the way.
    """
    d = len(start) - 1
    for v in range(top, d):  # X ← D⁻¹L⁻¹X
        if nonzero[v - top]:
            row, diag = X[v - top], start[v + 1] - 1
            n_nonzero = 0
            for k in range(len(row)):
                row[k] = row[k] if abs(row[k]) > _NEGLIGIBLE else 0.0
                n_nonzero += 1 if row[k] != 0.0 else 0
            for a in range(start[v], diag if n_nonzero else 0):
                other, multiplier = X[below[a] - top], ldl[a]
                nonzero[below[a] - top] = True
                for k in range(len(row)):
                    other[k] -= multiplier * row[k]
            for k in range(len(row)):
                row[k] /= ldl[diag]
    for v in range(d - 1, top - 1, -1):  # X ← L⁻ᵀX
        for a in range(start[v], start[v + 1] - 1):
            if nonzero[below[a] - top]:
                row, other, multiplier = X[v - top], X[below[a] - top], ldl[a]
                nonzero[v - top] = True
                for k in range(len(row)):
                    row[k] -= multiplier * other[k]
        if nonzero[v - top]:
            row = X[v - top]
            n_nonzero = 0
            for k in range(len(row)):
                row[k] = row[k] if abs(row[k]) > _NEGLIGIBLE else 0.0
                n_nonzero += 1 if row[k] != 0.0 else 0
            nonzero[v - top] = n_nonzero > 0


@kernel
def _scan_inverse(
    start: Indices, below: np.ndarray, ldl: Array, begin: int, end: int,
    first: Indices, row: Indices, least: float, diagonal: Array, listed: Array,
    large_pairs: Indices, large: Array, X: Array, nonzero: np.ndarray,
) -> int:  # fmt: skip
    """Compute columns begin:end of W = Ψ⁻¹ from the factor `ldl`, and keep these entries:

    - W_vv goes to diagonal[v].
    - For e in first[v]:first[v + 1], the entry of column v in row[e] goes to listed[e].
    - Any other entry below the diagonal that is NaN or exceeds `least` in absolute value goes to
      `large`, and its column and row go to `large_pairs`, as long as those have room.

    Return the number of entries of the third kind, stored or not. `start` and `below` are the
    factor's column pointers and row indices, and each row[e] lies below the diagonal. X and
    `nonzero` are scratch space, and are zero before and after: X[u, k] is W[top + u, top + k].
    """
    d, n = len(start) - 1, 0
    for top in range(begin, end, _PANEL):
        width = min(_PANEL, end - top)
        for k in range(width):
            X[k, k], nonzero[k] = 1.0, True
        _solve_panel(start, below, ldl, top, X, nonzero)
        for k in range(width):
            diagonal[top + k] = X[k, k]
            for e in range(first[top + k], first[top + k + 1]):
                listed[e] = X[row[e] - top, k]
                X[row[e] - top, k] = 0.0
        for u in range(d - top):
            if nonzero[u]:
                for k in range(min(width, u)):
                    if not abs(X[u, k]) <= least:
                        if n < len(large):
                            large_pairs[0, n], large_pairs[1, n] = top + k, top + u
                            large[n] = X[u, k]
                        n += 1
                for k in range(_PANEL):
                    X[u, k] = 0.0
                nonzero[u] = False
    return n
