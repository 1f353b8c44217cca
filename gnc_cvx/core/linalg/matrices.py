"""Compact storage for symmetric matrices, so that four stages do not cost eight d × d arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.base.memory import check_memory

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
A = TypeVar("A", bound=NDArray[Any])

# Past this many variables, a dense matrix is formed, or written out, only where one is needed.
LARGE = 2000


def read_only(array: A) -> A:
    array.flags.writeable = False
    return array


def fields_only(result: Any) -> dict[str, Any]:
    """A `__getstate__` without the cached dense matrices, which would come back writable."""
    return {field.name: getattr(result, field.name) for field in fields(result)}


@dataclass(frozen=True, eq=False)
class SparseSymmetric:
    """A diagonal, and the nonzero entries above it."""

    diagonal: Array
    rows: Indices
    cols: Indices
    values: Array

    @classmethod
    def from_diagonal(cls, diagonal: Array) -> SparseSymmetric:
        nowhere = np.empty(0, np.int64)
        return cls(diagonal, nowhere, nowhere, np.empty(0))

    @classmethod
    def from_dense(cls, matrix: Array) -> SparseSymmetric:
        rows, cols = np.nonzero(np.triu(matrix != 0, 1))
        return cls(matrix.diagonal().copy(), rows.copy(), cols.copy(), matrix[rows, cols])

    def dense(self) -> Array:
        check_memory(len(self.diagonal), 1, "This result", "Use sparse_precision or edges.")
        matrix = np.diag(self.diagonal)
        matrix[self.rows, self.cols] = matrix[self.cols, self.rows] = self.values
        return matrix

    def csr(self) -> sparse.csr_array:
        nodes = np.arange(len(self.diagonal))
        rows = np.concatenate((nodes, self.rows, self.cols))
        cols = np.concatenate((nodes, self.cols, self.rows))
        return sparse.csr_array((np.concatenate((self.diagonal, *[self.values] * 2)), (rows, cols)))

    def by_rows(self) -> tuple[np.ndarray, np.ndarray, Array]:
        """Both triangles as compressed rows, for kernels: starts, columns and values."""
        size = len(self.diagonal) + 2 * len(self.values)
        rows = np.ones(len(self.diagonal) + 1, np.uint32), np.empty(size, np.uint32), np.empty(size)
        _compress(self.diagonal, self.rows, self.cols, self.values, *rows)
        return rows

    def codes(self) -> Indices:
        """One whole number for each entry's position."""
        return self.rows * len(self.diagonal) + self.cols

    def at(self, rows: Indices, cols: Indices, otherwise: float = 0.0) -> Array:
        """The entries at these pairs i < j."""
        if not len(self.values):
            return np.full(len(rows), otherwise)
        codes, wanted = self.codes(), rows * len(self.diagonal) + cols
        order = codes.argsort()
        places = order.take(np.searchsorted(codes[order], wanted), mode="clip")
        return np.where(codes[places] == wanted, self.values[places], otherwise)

    def where(self, kept: Mask) -> SparseSymmetric:
        return SparseSymmetric(self.diagonal, self.rows[kept], self.cols[kept], self.values[kept])

    def rescale(self, factor: Array) -> SparseSymmetric:
        """diag(factor) · self · diag(factor)."""
        values = self.values * (factor[self.rows] * factor[self.cols])
        return SparseSymmetric(self.diagonal * factor**2, self.rows, self.cols, values)


@lean_kernel
def _compress(
    diagonal: Array, rows: Indices, cols: Indices, values: Array,
    start: np.ndarray, index: np.ndarray, data: Array,
) -> None:  # fmt: skip
    d = len(diagonal)
    start[d] = 0
    for e in range(len(rows)):
        start[rows[e]] += 1
        start[cols[e]] += 1
    for i in range(d):
        start[i + 1] += start[i]
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        start[i] -= 1
        start[j] -= 1
        index[start[i]], data[start[i]] = j, values[e]
        index[start[j]], data[start[j]] = i, values[e]
    for i in range(d):
        start[i] -= 1
        index[start[i]], data[start[i]] = i, diagonal[i]


def all_pairs(*matrices: SparseSymmetric) -> tuple[Indices, Indices]:
    """The pairs that any of these lists, by rows."""
    codes = np.sort(np.concatenate([matrix.codes() for matrix in matrices]))
    return np.divmod(codes[np.diff(codes, prepend=-1) > 0], len(matrices[0].diagonal))


def unit_scale(variances: Array) -> Array:
    """The factor for each entry that takes these variances to 1. One of zero is left alone."""
    inverse = np.where(variances > 0, variances, 1.0) ** -0.5
    return np.outer(inverse, inverse)


def gram(A: Array) -> Array:
    """AAᵀ, exactly symmetric."""
    product = A @ A.T
    return (product + product.T) / 2


@dataclass(frozen=True, eq=False)
class Weights:
    """A stage's weights: those of stage 1 (`base`), and the pairs that differ from them.

    A number as `base` stands for that weight off the diagonal and zero on it.
    """

    size: int
    base: float | Array
    rows: Indices
    cols: Indices
    values: Array

    @staticmethod
    def of(size: int, base: float | Array) -> Weights:
        nowhere = np.empty(0, np.int64)
        return Weights(size, base, nowhere, nowhere, np.empty(0))

    def base_at(self, rows: Indices, cols: Indices) -> float | Array:
        return self.base[rows, cols] if isinstance(self.base, np.ndarray) else self.base

    @property
    def diagonal(self) -> Array:
        return self.base.diagonal() if isinstance(self.base, np.ndarray) else np.zeros(self.size)

    @property
    def own(self) -> SparseSymmetric:
        """The diagonal, and the pairs that differ from the base."""
        return SparseSymmetric(self.diagonal.copy(), self.rows, self.cols, self.values)

    def at(self, rows: Indices, cols: Indices) -> Array:
        """The weights of these pairs i < j."""
        values = self.own.at(rows, cols, np.nan)
        return np.where(np.isnan(values), self.base_at(rows, cols), values)

    def dense(self) -> Array:
        check_memory(self.size, 1)
        if isinstance(self.base, np.ndarray):
            matrix = self.base.copy()
        else:
            matrix = np.full((self.size, self.size), self.base, dtype=np.float64)
            matrix.flat[:: self.size + 1] = 0.0
        matrix[self.rows, self.cols] = matrix[self.cols, self.rows] = self.values
        return matrix

    def split_common(self) -> tuple[float, SparseSymmetric]:
        """The weight that most pairs have; and the diagonal, with all the other pairs."""
        if not isinstance(self.base, np.ndarray):
            return self.base, self.own
        L = self.dense()
        values, counts = np.unique(L[:: 1 + self.size // 100], return_counts=True)
        rows, cols = np.nonzero(np.triu((usual := values[counts.argmax()]) != L, 1))
        return float(usual), SparseSymmetric(self.diagonal, rows, cols, L[rows, cols])

    def by_rows(self) -> tuple[Array, np.ndarray, np.ndarray, Array]:
        """The base, as one row if it is a number; and each row's diagonal and own weights."""
        if isinstance(self.base, np.ndarray):
            return self.base, *self.own.by_rows()
        return np.full((1, self.size), self.base), *self.own.by_rows()

    def rescale(self, factor: Array) -> Weights:
        """diag(factor) · self · diag(factor)."""
        base, values = self.base, self.values * (factor[self.rows] * factor[self.cols])
        if isinstance(base, np.ndarray) or 0 < base < np.inf:
            base = Weights.of(self.size, base).dense() * np.outer(factor, factor)
        return Weights(self.size, base, self.rows, self.cols, values)

    def all_zero(self) -> bool:
        if self.values.any():
            return False
        if isinstance(self.base, np.ndarray):
            return not (np.count_nonzero(self.base) > 2 * len(self.values) or self.dense().any())
        return self.base == 0 or 2 * len(self.values) == self.size * (self.size - 1)

    def same_pairs(self, other: Weights) -> bool:
        """Whether two stages with one base have equal weights."""
        return (
            np.array_equal(self.values, other.values)
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.cols, other.cols)
        )
