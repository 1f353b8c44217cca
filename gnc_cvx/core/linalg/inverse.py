"""The inverse and log determinant of a sparse positive definite matrix.

Variables with few neighbours are eliminated one by one, LAPACK inverts the dense core
that is left, and the other rows of the inverse follow from Ψ = UDUᵀ by substitution.
A tree costs O(d²) and a dense matrix costs what LAPACK does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gnc_cvx.base.compiled import kernel

from .matrices import Array, Indices, SparseSymmetric
from .simd import popcount


class Inverse(NamedTuple):
    """`permuted[a, b]` is the entry of the inverse for variables `order[a]` and `order[b]`."""

    permuted: Array
    order: Indices
    position: Indices
    log_det: float

    def dense(self) -> Array:
        return self.permuted[np.ix_(self.position, self.position)]


def invert(psi: SparseSymmetric) -> Inverse | None:
    """Ψ⁻¹ and log det Ψ, or None where Ψ is not positive definite."""
    d = len(psi.diagonal)
    order, position = np.empty(d, np.int64), np.empty(d, np.int64)
    adjacent = np.zeros((d, (d + 63) // 64), np.uint64)
    core, fill = _minimum_degree(psi.rows, psi.cols, adjacent, order, position)
    work = np.zeros((d, d))
    factor = np.empty(d, np.int64), np.empty(d, np.int64), np.empty(fill, np.uint32), np.empty(fill)
    log_det = _eliminate(
        psi.diagonal, psi.rows, psi.cols, psi.values, position, core, work, *factor
    )
    if not math.isfinite(log_det):
        return None
    if core:
        upper, failed = lapack.dpotrf(work[:core, :core].T, overwrite_a=True, clean=False)
        if failed:
            return None
        log_det += 2.0 * float(np.log(upper.diagonal()).sum())
        _invert_triangle(upper)
        work[:core, :core] = lapack.dlauum(upper, overwrite_c=True)[0].T
    # Rows go in batches so that Ctrl-C is heard between them.
    for start in range(0, d, 512):
        _substitute(work, core, start, min(start + 512, d), *factor)
    return Inverse(work, order, position, log_det) if math.isfinite(log_det) else None


def _invert_triangle(U: Array) -> None:
    """In place, by halves, since OpenBLAS multiplies triangles far quicker than it inverts them."""
    if (h := len(U) // 2) < 32:
        U[:] = lapack.dtrtri(U)[0]
        return
    _invert_triangle(U[:h, :h])
    _invert_triangle(U[h:, h:])
    corner = blas.dtrmm(-1.0, U[:h, :h], U[:h, h:])
    U[:h, h:] = blas.dtrmm(1.0, U[h:, h:], corner, side=1, overwrite_b=True)


@kernel
def _minimum_degree(
    rows: Indices, cols: Indices, adjacent: np.ndarray, order: Indices, position: Indices
) -> tuple[int, int]:
    """Order the variables, the first to be eliminated last. Return the core's size and fill."""
    d, words = adjacent.shape
    one = np.uint64(1)
    degree = position  # free until the end
    for v in range(d):
        degree[v] = 0
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        adjacent[i, j >> 6] |= one << np.uint64(j & 63)
        adjacent[j, i >> 6] |= one << np.uint64(i & 63)
        degree[i] += 1
        degree[j] += 1
    left, fill, v, least = d, 0, 0, 0
    while left > 0:
        # No degree can fall by more than one in a step, which bounds the search.
        floor, least = least - 1, d
        for u in range(d):
            if degree[u] < least:
                v, least = u, degree[u]
                if least <= floor:
                    break
        if 5 * least > left > 32:  # from here on LAPACK is quicker
            break
        left -= 1
        order[left] = v
        fill += least
        degree[v] = d
        for word in range(words):
            bits = adjacent[v, word]
            while bits:
                u = 64 * word + popcount(~bits & (bits - one))
                bits &= bits - one
                total = 0
                for k in range(words):
                    adjacent[u, k] |= adjacent[v, k]
                    total += popcount(adjacent[u, k])
                adjacent[u, u >> 6] ^= one << np.uint64(u & 63)
                adjacent[u, v >> 6] ^= one << np.uint64(v & 63)
                degree[u] = total - 2
    k = 0
    for u in range(d):
        if degree[u] < d:
            order[k] = u
            k += 1
    for k in range(d):
        position[order[k]] = k
    return left, fill


@kernel
def _eliminate(
    diagonal: Array, rows: Indices, cols: Indices, values: Array, position: Indices, core: int,
    A: Array, first: Indices, last: Indices, index: np.ndarray, multiplier: Array,
) -> float:  # fmt: skip
    """Leave the core's Schur complement in A's lower triangle. Return Σ log pivot, or NaN."""
    d = len(A)
    for i in range(d):
        A[position[i], position[i]] = diagonal[i]
    for e in range(len(rows)):
        i, j = position[rows[e]], position[cols[e]]
        A[max(i, j), min(i, j)] = values[e]
    log_det, end = 0.0, 0
    for v in range(d - 1, core - 1, -1):
        pivot = A[v, v]
        if not pivot > 0.0:
            return math.nan
        log_det += math.log(pivot)
        start = end
        for u in range(v):
            if A[v, u] != 0.0:
                index[end], multiplier[end] = u, A[v, u] / pivot
                end += 1
        first[v], last[v] = start, end
        for a in range(start, end):
            row, scale = index[a], multiplier[a] * pivot
            for b in range(np.uint64(start), np.uint64(a + 1)):
                A[row, index[b]] -= scale * multiplier[b]
    return log_det


@kernel
def _substitute(
    W: Array, core: int, start: int, stop: int,
    first: Indices, last: Indices, index: np.ndarray, multiplier: Array,
) -> None:  # fmt: skip
    """W[v, :v] = −Σ_k U[k, v] W[k, :v], mirrored sixteen rows at a time to spare the cache."""
    row = np.empty(stop)
    for top in range(start, stop, 16):
        bottom = min(top + 16, stop)
        for v in range(max(top, core), bottom):
            for u in range(v):
                row[u] = 0.0
            for a in range(first[v], last[v]):
                k, m = index[a], multiplier[a]
                for u in range(max(top, int(index[a]) + 1), v):
                    W[k, u] = W[u, k]
                for u in range(v):
                    row[u] -= m * W[k, u]
            total = 1.0 / W[v, v]
            for a in range(first[v], last[v]):
                total -= multiplier[a] * row[index[a]]
            for u in range(v):
                W[v, u] = row[u]
            W[v, v] = total
        for u in range(bottom):
            for t in range(np.uint64(max(top, u + 1)), np.uint64(bottom)):
                W[u, t] = W[t, u]
