"""What each column is like by itself. A wide table is read once, a few columns at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.core.linalg.matrices import Array, Indices

# The share of a column's distinct values that lies beyond each of its outer quantiles.
TAIL = 0.15

# Cells that stay in the cache together, and the number of such slabs in one thread's task.
_SLAB, _TASK = 2**15, 32


class Summary(NamedTuple):
    """A number for each column. Missing values are left out."""

    rows: Array
    least: Array
    most: Array
    differing: Array  # how many differ from the median
    least_gap: Array  # between two values, beyond rounding
    monotone: Array  # 1 if the table is sorted by it
    distinct: Array
    lower: Array  # these three are quantiles of the distinct values
    centre: Array
    upper: Array
    kurtosis: Array


def by_slabs(shape: tuple[int, ...], visit: Callable[[slice], object]) -> None:
    n, d = shape
    width = max(_SLAB // max(n, 1), 8)

    def task(first: int) -> None:
        for left in range(first, min(first + _TASK * width, d), width):
            visit(slice(left, left + width))

    in_threads(task, [(first,) for first in range(0, max(d, 1), _TASK * width)])


def summarise(X: Array) -> Summary:
    table = np.empty((X.shape[1], len(Summary._fields)))

    def visit(columns: slice) -> None:
        given = np.array(X[:, columns].T, order="C")
        _summarise(given, np.sort(given), table[columns])

    by_slabs(X.shape, visit)
    return Summary(*table.T)


def standardise(
    X: Array, assume_centered: bool, weights: Array | None = None
) -> tuple[Array, Array, Array]:
    """X at mean 0 and variance 1 (divisor n) with 0 for missing, its means and its deviations.

    Each column is contiguous, whatever X's layout, so that rounding is the same for all inputs.
    """
    Z, (mean, scale) = np.empty(X.shape[::-1]), np.empty((2, X.shape[1]))

    def visit(columns: slice) -> None:
        Z[columns] = X[:, columns].T
        _standardise(Z[columns], bool(assume_centered), mean[columns], scale[columns])

    by_slabs(X.shape, visit)
    if weights is not None:
        present = ~np.isnan(X.T)
        totals = np.maximum(present @ weights, np.finfo(float).tiny)
        shift = np.zeros(len(Z)) if assume_centered else Z @ weights / totals
        Z -= shift[:, None] * present
        deviations = np.sqrt(Z**2 @ weights / totals)
        Z /= np.where(deviations > 0, deviations, 1.0)[:, None]
        mean, scale = mean + scale * shift, scale * deviations
    return Z.T, mean, scale


def doubled_ranks(X: Array) -> np.ndarray:
    """Twice each value's mean rank in its column, which is a whole number; 0 if it is missing."""
    twice = np.empty(X.shape[::-1], np.int32)

    def visit(columns: slice) -> None:
        given = np.array(X[:, columns].T, order="C")
        # NumPy's quick sort is not used on NaN.
        _rank(given, np.argsort(np.fmin(given, np.inf)), twice[columns])

    by_slabs(X.shape, visit)
    return twice.T


@kernel
def _rank(given: Array, order: Indices, twice: np.ndarray) -> None:
    for j in range(len(given)):
        first, n = 0, given.shape[1]
        for k in range(n):
            x = given[j, order[j, k]]
            if k + 1 == n or given[j, order[j, k + 1]] != x:
                for tied in range(first, k + 1):
                    twice[j, order[j, tied]] = first + k + 2 if x == x else 0
                first = k + 1


@kernel
def _standardise(Z: Array, centred: bool, mean: Array, scale: Array) -> None:
    n = Z.shape[1]
    for j in range(len(Z)):
        # Removing one of the values first is exact, so a large offset costs no digits.
        origin, count, total, squares = 0.0, 0, 0.0, 0.0
        for k in range(0 if centred else n):
            if Z[j, k] == Z[j, k]:
                origin = Z[j, k]
                break
        for k in range(n):
            Z[j, k] -= origin
        for k in range(n):
            count += Z[j, k] == Z[j, k]
            total += Z[j, k] if Z[j, k] == Z[j, k] else 0.0
        count += count == 0
        shift = 0.0 if centred else total / count
        for k in range(n):
            Z[j, k] = Z[j, k] - shift if Z[j, k] == Z[j, k] else 0.0
            squares += Z[j, k] * Z[j, k]
        mean[j], scale[j] = origin + shift, math.sqrt(squares / count)
        deviation = scale[j] if scale[j] > 0 else 1.0
        for k in range(n):
            Z[j, k] /= deviation


@kernel
def _summarise(given: Array, ordered: Array, table: Array) -> None:
    """Fill a row of `table` with `Summary`'s fields for each row of `given`."""
    for j in range(len(given)):
        n = given.shape[1]
        while n > 1 and ordered[j, n - 1] != ordered[j, n - 1]:
            n -= 1
        least, most, usual = ordered[j, 0], ordered[j, n - 1], ordered[j, n // 2]
        noise = 1e-12 * (most if most > -least else -least)
        mean, second, fourth, unit = 0.0, 0.0, 0.0, 1 / (most - least)
        for k in range(n):
            mean += (ordered[j, k] - least) * unit / n
        for k in range(n):
            square = ((ordered[j, k] - least) * unit - mean) ** 2
            second, fourth = second + square, fourth + square * square
        table[j, 10] = n * fourth / (second * second) if second > 0 else 0.0
        differing, gap, m, before = 0, math.inf, 1, least
        for k in range(n):
            x = ordered[j, k]
            differing += x != usual
            if x > before:
                gap = x - before if noise < x - before < gap else gap
                ordered[j, m], before = x, x
                m += 1
        rises, falls, before = False, False, math.nan
        for k in range(given.shape[1]):
            x = given[j, k]
            rises, falls = rises or x > before, falls or x < before
            before = x if x == x else before
            if rises and falls:
                break
        cut, known = math.ceil(TAIL * (m - 1)), least == least
        table[j, 0], table[j, 1], table[j, 2] = n * known, least, most
        table[j, 3], table[j, 4] = differing * known, gap
        table[j, 5], table[j, 6] = not (rises and falls), m * known
        table[j, 7], table[j, 9] = ordered[j, cut], ordered[j, m - 1 - cut]
        table[j, 8] = ordered[j, (m - 1) // 2] / 2 + ordered[j, m // 2] / 2
