"""A symmetric matrix C, as the solvers see it: it need not be stored whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnc_cvx.base.compiled import kernel

from .matrices import Array, Indices, SparseSymmetric


class TooDense(Exception):
    """Raised when so many pairs would have to be listed that a dense matrix is cheaper."""


def is_too_dense(n_pairs: float, d: int) -> bool:
    """Whether a dense d × d matrix is cheaper to work with than a list of `n_pairs` pairs.

    That is so past an eighth of all d²/2 pairs, but a list of up to 100,000 is always cheap.
    """
    return n_pairs > max(d * d / 16, 1e5)


class Entries(Protocol):
    """The operations on a symmetric matrix C that do not need all of it in memory."""

    @property
    def diagonal(self) -> Array: ...

    def __len__(self) -> int: ...

    def at(self, rows: Indices, cols: Indices) -> Array:
        """C[rows[e], cols[e]] for each e."""

    def above(self, threshold: float, ahead: float | None = None) -> SparseSymmetric:
        """Every pair i < j with |C_ij| > `threshold`. It may raise `TooDense`.

        `ahead` is a lower threshold that is likely to be asked for next.
        """

    def largest(self) -> float:
        """The largest |C_ij| off the diagonal."""

    def submatrix(self, variables: Indices) -> Entries:
        """The principal submatrix of these variables, which are in rising order."""

    def rows(self, variables: Indices) -> Array:
        """These rows of C, as a dense matrix."""

    def times(self, v: Array) -> Array:
        """The product C·v."""

    def squared_norms(self) -> Array:
        """Σ_j C_ij² for each row i."""

    def isolate(self, variables: Indices) -> Entries:
        """C with these variables' rows and columns replaced by those of the identity matrix.

        This may modify C in place, so do not use `self` afterwards.
        """

    def dense(self) -> Array:
        """The whole matrix, which must not be written to."""


@dataclass(frozen=True, eq=False)
class Stored:
    """The `Entries` of a matrix that is held whole in memory."""

    matrix: Array

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def __len__(self) -> int:
        return len(self.matrix)

    def at(self, rows: Indices, cols: Indices) -> Array:
        return self.matrix[rows, cols]

    def above(self, threshold: float, ahead: float | None = None) -> SparseSymmetric:
        """The diagonal, and every pair i < j with |C_ij| > `threshold`. `ahead` is not needed."""
        rows, cols = find_above(self.matrix, threshold, 0)
        return SparseSymmetric(self.diagonal.copy(), rows, cols, self.matrix[rows, cols])

    def largest(self) -> float:
        """The largest |C_ij| off the diagonal. It reads 256 rows at a time, to save memory."""
        slabs = range(0, len(self), 256)
        return max(float(np.abs(np.triu(self.matrix[k : k + 256], k + 1)).max()) for k in slabs)

    def submatrix(self, variables: Indices) -> Stored:
        """The principal submatrix of these variables, which are distinct and in rising order."""
        return self if len(variables) == len(self) else Stored(principal(self.matrix, variables))

    def rows(self, variables: Indices) -> Array:
        return self.matrix[variables]

    def times(self, v: Array) -> Array:
        return self.matrix @ v

    def squared_norms(self) -> Array:
        return np.einsum("ij,ij->i", self.matrix, self.matrix)

    def isolate(self, variables: Indices) -> Stored:
        """Overwrite these variables' rows and columns with those of the identity, in place."""
        self.matrix[variables] = self.matrix[:, variables] = 0.0
        self.matrix[variables, variables] = 1.0
        return self

    def dense(self) -> Array:
        return self.matrix


def principal(matrix: Array, variables: Indices) -> Array:
    """The principal submatrix matrix[np.ix_(variables, variables)], as a new array."""
    part = np.empty((len(variables),) * 2)
    # Copying by rows stays in the cache. With mode="clip", `take` writes to `out` without a buffer.
    for k, i in enumerate(variables.tolist()):
        matrix[i].take(variables, out=part[k], mode="clip")
    return part


def find_above(tile: np.ndarray, threshold: float, offset: int) -> Indices:
    """The places (i, j) with |tile[i, j]| > `threshold` and j > i + `offset`, as a 2 × n array.

    With `offset` 0 that searches above the diagonal. For a tile cut from a larger matrix, an
    `offset` of its first row minus its first column searches above that matrix's diagonal.
    """
    bar = tile.dtype.type(threshold)
    capacity = 16 * len(tile)  # a guess; if it is too small, the search is repeated once
    while True:
        places = np.empty((2, capacity), np.int64)
        n = _find_above(tile, bar, offset, places)
        if n <= capacity:
            return places[:, :n]
        capacity = n


@kernel
def _find_above(tile: np.ndarray, bar: float, offset: int, places: Indices) -> int:
    """Return the number n of entries with |tile[i, j]| > `bar` and j > i + `offset`.

    Their i and j overwrite places[0, :n] and places[1, :n]. If n exceeds the width of `places`, the
    count is still right but the list is incomplete.
    """
    n = 0
    for i in range(len(tile)):
        first = max(i + offset + 1, 0)
        row = tile[i, first:]
        # Counting vectorises and listing does not, so a row is listed only if it has such entries.
        found = 0
        for j in range(len(row)):
            found += 1 if abs(row[j]) > bar else 0
        if found and n + found <= places.shape[1]:
            for j in range(len(row)):
                if abs(row[j]) > bar:
                    places[0, n], places[1, n] = i, first + j
                    n += 1
        else:
            n += found
    return n
