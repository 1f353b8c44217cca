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
# At this size one takes 32 MB. The exact value is not critical.
LARGE = 2000


def read_only(array: A) -> A:
    array.flags.writeable = False
    return array


def fields_only(result: Any) -> dict[str, Any]:
    """A dataclass's fields by name, without its cached properties. It serves as `__getstate__`.

    The cached dense matrices are left out because unpickling would make them writable.
    """
    return {field.name: getattr(result, field.name) for field in fields(result)}


@dataclass(frozen=True, eq=False)
class SparseSymmetric:
    """A symmetric matrix, as its diagonal and a list of entries above the diagonal.

    Entry (rows[e], cols[e]) is values[e], with rows[e] < cols[e]. Pairs that are not listed are 0.
    """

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
        """The whole matrix, with both triangles, in SciPy's compressed sparse row format."""
        nodes = np.arange(len(self.diagonal))
        rows = np.concatenate((nodes, self.rows, self.cols))
        cols = np.concatenate((nodes, self.cols, self.rows))
        values = np.concatenate((self.diagonal, self.values, self.values))
        return sparse.csr_array((values, (rows, cols)))

    def by_rows(self) -> tuple[np.ndarray, np.ndarray, Array]:
        """The whole matrix as the arrays (start, index, data) of compressed rows, for kernels.

        Row i has the values data[start[i]:start[i + 1]], in the columns given by the same slice of
        `index`. Its diagonal entry comes first, and the rest are not sorted.
        """
        size = len(self.diagonal) + 2 * len(self.values)
        start = np.ones(len(self.diagonal) + 1, np.uint32)
        index = np.empty(size, np.uint32)
        data = np.empty(size)
        _compress(self.diagonal, self.rows, self.cols, self.values, start, index, data)
        return start, index, data

    def flat_indices(self) -> Indices:
        """The flat index i·d + j of each listed pair, by which pairs can be sorted and matched."""
        return self.rows * len(self.diagonal) + self.cols

    def at(self, rows: Indices, cols: Indices, otherwise: float = 0.0) -> Array:
        """The entries at the pairs rows[e] < cols[e], with `otherwise` for a pair not listed."""
        if not len(self.values):
            return np.full(len(rows), otherwise)
        codes = self.flat_indices()
        wanted = rows * len(self.diagonal) + cols
        order = codes.argsort()
        places = order.take(np.searchsorted(codes[order], wanted), mode="clip")
        return np.where(codes[places] == wanted, self.values[places], otherwise)

    def where(self, kept: Mask) -> SparseSymmetric:
        """The same diagonal, with only the listed pairs for which `kept` is true."""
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
    """Convert a symmetric matrix to compressed rows, by a counting sort.

    The matrix has this `diagonal`, and values[e] at (rows[e], cols[e]) and at its mirror image.
    `start` must hold d + 1 ones, which count the diagonal entries. It is overwritten, as are
    `index` and `data`, so that slice start[i]:start[i + 1] of those holds row i's columns and
    values.
    """
    d = len(diagonal)
    start[d] = 0
    for e in range(len(rows)):
        start[rows[e]] += 1
        start[cols[e]] += 1
    for i in range(d):
        start[i + 1] += start[i]
    # Now start[i] is the end of row i. Each row is filled backwards, which moves it to the start.
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        start[i] -= 1
        start[j] -= 1
        index[start[i]], data[start[i]] = j, values[e]
        index[start[j]], data[start[j]] = i, values[e]
    for i in range(d):
        start[i] -= 1
        index[start[i]], data[start[i]] = i, diagonal[i]


def union_of_pairs(*matrices: SparseSymmetric) -> tuple[Indices, Indices]:
    """The rows and columns of the union of these matrices' listed pairs, in row-major order."""
    codes = np.sort(np.concatenate([matrix.flat_indices() for matrix in matrices]))
    return np.divmod(codes[np.diff(codes, prepend=-1) > 0], len(matrices[0].diagonal))


def unit_scale(variances: Array) -> Array:
    """The matrix 1/√(v_i·v_j), which scales a matrix with diagonal v entrywise to a unit diagonal.

    A variance v_i that is not positive is treated as 1.
    """
    inverse = np.where(variances > 0, variances, 1.0) ** -0.5
    return np.outer(inverse, inverse)


def gram(A: Array) -> Array:
    """AAᵀ, exactly symmetric."""
    product = A @ A.T
    return (product + product.T) / 2


@dataclass(frozen=True, eq=False)
class Weights:
    """A stage's weight matrix L: the weights of stage 1 (`base`), and the pairs that differ.

    A number as `base` stands for that weight off the diagonal and zero on it. The pair rows[e] <
    cols[e] has the weight values[e] instead of its base weight. `size` is d.
    """

    size: int
    base: float | Array
    rows: Indices
    cols: Indices
    values: Array

    @staticmethod
    def of(size: int, base: float | Array) -> Weights:
        """The `size` × `size` weights that equal `base` everywhere."""
        nowhere = np.empty(0, np.int64)
        return Weights(size, base, nowhere, nowhere, np.empty(0))

    def base_at(self, rows: Indices, cols: Indices) -> float | Array:
        """Stage 1's weights at these pairs i < j, or one number if they are all the same."""
        return self.base[rows, cols] if isinstance(self.base, np.ndarray) else self.base

    @property
    def diagonal(self) -> Array:
        return self.base.diagonal() if isinstance(self.base, np.ndarray) else np.zeros(self.size)

    @property
    def overrides(self) -> SparseSymmetric:
        """The diagonal, and the pairs that differ from the base."""
        return SparseSymmetric(self.diagonal.copy(), self.rows, self.cols, self.values)

    def at(self, rows: Indices, cols: Indices) -> Array:
        """The weights of these pairs i < j."""
        values = self.overrides.at(rows, cols, np.nan)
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
        """The most common weight, and a matrix that lists the diagonal and the other pairs.

        If `base` is a number, it is taken to be that weight. Otherwise up to 100 rows are sampled.
        """
        if not isinstance(self.base, np.ndarray):
            return self.base, self.overrides
        L = self.dense()
        values, counts = np.unique(L[:: 1 + self.size // 100], return_counts=True)
        usual = values[counts.argmax()]
        rows, cols = np.nonzero(np.triu(usual != L, 1))
        return float(usual), SparseSymmetric(self.diagonal, rows, cols, L[rows, cols])

    def by_rows(self) -> tuple[Array, np.ndarray, np.ndarray, Array]:
        """The weights as arrays for kernels: (base, start, index, data).

        `base` is d × d, or a single row that serves for all rows if it is a number. The other three
        are compressed rows of the entries that override it: the diagonal, and the pairs that
        differ.
        """
        if isinstance(self.base, np.ndarray):
            return self.base, *self.overrides.by_rows()
        return np.full((1, self.size), self.base), *self.overrides.by_rows()

    def rescale(self, factor: Array) -> Weights:
        """diag(factor) · self · diag(factor)."""
        values = self.values * (factor[self.rows] * factor[self.cols])
        base = self.base
        # Scaling does not change a base of 0 or infinity, so that can remain a number.
        if isinstance(base, np.ndarray) or 0 < base < np.inf:
            base = Weights.of(self.size, base).dense() * np.outer(factor, factor)
        return Weights(self.size, base, self.rows, self.cols, values)

    def all_zero(self) -> bool:
        """Whether every weight is zero, so that the stage has no penalty."""
        if self.values.any():
            return False
        if isinstance(self.base, np.ndarray):
            # If the base has more nonzeros than the listed pairs can override, L need not be built.
            return not (np.count_nonzero(self.base) > 2 * len(self.values) or self.dense().any())
        every_pair_listed = 2 * len(self.values) == self.size * (self.size - 1)
        return self.base == 0 or every_pair_listed

    def same_pairs(self, other: Weights) -> bool:
        """Whether two stages with one base have equal weights."""
        return (
            np.array_equal(self.values, other.values)
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.cols, other.cols)
        )
