"""The inverse and log determinant of a sparse positive definite matrix.

Variables with few neighbours are eliminated one by one, LAPACK inverts the dense core
that is left, and the other rows of the inverse follow from Ψ = UDUᵀ by substitution.
U is unit upper triangular, since the variables are eliminated from the last to the first.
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

# LAPACK is quicker than elimination once every variable left is adjacent to over one in this many
# of them, unless so few are left that the cost of calling it dominates.
_DENSE_ONE_IN = 5
_MIN_CORE = 32

_ROWS_PER_CALL = 512  # Python can respond to Ctrl-C only between calls to a kernel.
_PANEL = 16  # Rows are copied to columns this many at a time, to use whole cache lines.


class Inverse(NamedTuple):
    """`permuted[a, b]` is the entry of the inverse for variables `order[a]` and `order[b]`."""

    permuted: Array
    order: Indices
    position: Indices  # the inverse permutation of `order`
    log_det: float  # of Ψ, not of its inverse

    def dense(self) -> Array:
        """Ψ⁻¹, with the variables in their original order."""
        return self.permuted[np.ix_(self.position, self.position)]


def invert(psi: SparseSymmetric) -> Inverse | None:
    """Ψ⁻¹ and log det Ψ, or None where Ψ is not positive definite.

    Sparse elimination leaves a dense core, whose inverse from LAPACK is the leading block of the
    permuted Ψ⁻¹. Substitution with the sparse factor then gives the other rows.
    """
    d = len(psi.diagonal)
    order, position = np.empty(d, np.int64), np.empty(d, np.int64)
    adjacent = np.zeros((d, (d + 63) // 64), np.uint64)
    n_core, n_entries = _minimum_degree(psi.rows, psi.cols, adjacent, order, position)
    work = np.zeros((d, d))
    first, last = np.empty(d, np.int64), np.empty(d, np.int64)
    factor = first, last, np.empty(n_entries, np.uint32), np.empty(n_entries)
    log_det = _eliminate(
        psi.diagonal, psi.rows, psi.cols, psi.values, position, n_core, work, *factor
    )
    if not math.isfinite(log_det):
        return None
    if n_core:
        # The core is RᵀR for an upper triangular R, so its inverse is R⁻¹R⁻ᵀ, which dlauum forms.
        upper, failed = lapack.dpotrf(work[:n_core, :n_core].T, overwrite_a=True, clean=False)
        if failed:
            return None
        log_det += 2.0 * float(np.log(upper.diagonal()).sum())
        _invert_triangle(upper)
        work[:n_core, :n_core] = lapack.dlauum(upper, overwrite_c=True)[0].T
    for start in range(0, d, _ROWS_PER_CALL):
        _substitute(work, n_core, start, min(start + _ROWS_PER_CALL, d), *factor)
    return Inverse(work, order, position, log_det) if math.isfinite(log_det) else None


def _invert_triangle(U: Array) -> None:
    """Invert an upper triangular U in place, by [A B; 0 D]⁻¹ = [A⁻¹ −A⁻¹BD⁻¹; 0 D⁻¹].

    The recursion pays on all but small blocks, since OpenBLAS multiplies triangular matrices far
    more quickly than it inverts them.
    """
    half = len(U) // 2
    if half < 32:
        U[:] = lapack.dtrtri(U)[0]
        return
    _invert_triangle(U[:half, :half])
    _invert_triangle(U[half:, half:])
    corner = blas.dtrmm(-1.0, U[:half, :half], U[:half, half:])
    U[:half, half:] = blas.dtrmm(1.0, U[half:, half:], corner, side=1, overwrite_b=True)


@kernel
def _minimum_degree(
    rows: Indices, cols: Indices, adjacent: np.ndarray, order: Indices, position: Indices
) -> tuple[int, int]:
    """Order the graph with edges (rows[e], cols[e]) by minimum degree, until what is left is dense.

    This fills `order` and its inverse `position`. The dense core comes first, and the first
    variable to be eliminated comes last. `adjacent` is zeroed workspace, in which row v is the
    bit set of v's neighbours. Return the core's size, and the number of off-diagonal entries that
    the eliminated variables have in the factor.
    """
    d, n_words = adjacent.shape
    one = np.uint64(1)
    degree = position  # The degrees borrow this array, which is not filled until the end.
    for v in range(d):
        degree[v] = 0
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        adjacent[i, j >> 6] |= one << np.uint64(j & 63)
        adjacent[j, i >> 6] |= one << np.uint64(i & 63)
        degree[i] += 1
        degree[j] += 1
    n_left = d
    n_entries = v = least_degree = 0
    while n_left > 0:
        # An elimination lowers no degree by more than one, so the search for v can stop early.
        lower_bound = least_degree - 1
        least_degree = d
        for u in range(d):
            if degree[u] < least_degree:
                v, least_degree = u, degree[u]
                if least_degree <= lower_bound:
                    break
        if _DENSE_ONE_IN * least_degree > n_left > _MIN_CORE:
            break
        n_left -= 1
        order[n_left] = v
        n_entries += least_degree
        degree[v] = d  # This marks v as eliminated.
        # Each neighbour u gains all of v's neighbours. That union has u and v, which are removed.
        for word in range(n_words):
            bits = adjacent[v, word]
            while bits:
                u = 64 * word + popcount(~bits & (bits - one))  # the lowest bit that is set
                bits &= bits - one
                union_size = 0
                for k in range(n_words):
                    adjacent[u, k] |= adjacent[v, k]
                    union_size += popcount(adjacent[u, k])
                adjacent[u, u >> 6] ^= one << np.uint64(u & 63)
                adjacent[u, v >> 6] ^= one << np.uint64(v & 63)
                degree[u] = union_size - 2
    k = 0
    for u in range(d):
        if degree[u] < d:
            order[k] = u
            k += 1
    for k in range(d):
        position[order[k]] = k
    return n_left, n_entries


@kernel
def _eliminate(
    diagonal: Array, rows: Indices, cols: Indices, values: Array, position: Indices, n_core: int,
    A: Array, first: Indices, last: Indices, index: np.ndarray, multiplier: Array,
) -> float:  # fmt: skip
    """Gaussian elimination towards Ψ = UDUᵀ, from the last variable down to number `n_core`.

    The first four arrays are Ψ, which is copied to the lower triangle of the zeroed A, with
    variable i at `position[i]`. Eliminating v subtracts A_vi·A_vk / A_vv from each A_ik, i, k < v.
    That leaves the core's Schur complement in A[:n_core, :n_core], and the pivot D_v in A[v, v].
    U is written as U[index[a], v] = multiplier[a], for first[v] ≤ a < last[v].
    Return Σ log D_v, or NaN if a pivot is not positive.
    """
    d = len(A)
    for i in range(d):
        A[position[i], position[i]] = diagonal[i]
    for e in range(len(rows)):
        i, j = position[rows[e]], position[cols[e]]
        A[max(i, j), min(i, j)] = values[e]
    log_det = 0.0
    end = 0
    for v in range(d - 1, n_core - 1, -1):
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
    W: Array, n_core: int, start: int, stop: int,
    first: Indices, last: Indices, index: np.ndarray, multiplier: Array,
) -> None:  # fmt: skip
    """Extend W = Ψ⁻¹ in place from its leading `start` rows and columns to the leading `stop`.

    Here Ψ = UDUᵀ, with U[index[a], v] = multiplier[a] for first[v] ≤ a < last[v]. Rows before
    `n_core` are already known in the lower triangle. For each later v, W[v, v] holds D_v, and

        W[v, :v] = −Σ_{k<v} U[k, v]·W[k, :v],    W[v, v] = 1/D_v − Σ_{k<v} U[k, v]·W[v, k].
    """
    row = np.empty(stop)
    for top in range(start, stop, _PANEL):
        bottom = min(top + _PANEL, stop)
        for v in range(max(top, n_core), bottom):
            for u in range(v):
                row[u] = 0.0
            for a in range(first[v], last[v]):
                k, U_kv = index[a], multiplier[a]
                # Row k lacks this panel's columns, which are copied for all rows only at its end.
                for u in range(max(top, int(index[a]) + 1), v):
                    W[k, u] = W[u, k]
                for u in range(v):
                    row[u] -= U_kv * W[k, u]
            diagonal = 1.0 / W[v, v]
            for a in range(first[v], last[v]):
                diagonal -= multiplier[a] * row[index[a]]
            for u in range(v):
                W[v, u] = row[u]
            W[v, v] = diagonal
        for u in range(bottom):
            for t in range(np.uint64(max(top, u + 1)), np.uint64(bottom)):
                W[u, t] = W[t, u]
