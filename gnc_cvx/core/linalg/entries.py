"""A symmetric matrix C, as the solvers see it: it need not be stored whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnc_cvx.base.compiled import kernel

from .matrices import Array, Indices, SparseSymmetric


class TooDense(Exception):
    """So many pairs matter that only dense matrices will do."""


def is_too_dense(n_pairs: float, d: int) -> bool:
    """Past an eighth of all pairs, listing them costs more than the dense matrix does."""
    return n_pairs > max(d * d / 16, 1e5)


class Entries(Protocol):
    @property
    def diagonal(self) -> Array: ...

    def __len__(self) -> int: ...

    def at(self, rows: Indices, cols: Indices) -> Array: ...

    def above(self, threshold: float, ahead: float | None = None) -> SparseSymmetric:
        """Every pair i < j with |C_ij| > `threshold`. It may raise `TooDense`.

        `ahead` is a lower threshold that is likely to be asked for next.
        """

    def largest(self) -> float:
        """The largest |C_ij| off the diagonal."""

    def among(self, variables: Indices) -> Entries:
        """The principal submatrix of these variables, which are in rising order."""

    def rows(self, variables: Indices) -> Array: ...

    def times(self, v: Array) -> Array: ...

    def squared_norms(self) -> Array:
        """Of the rows."""

    def isolate(self, variables: Indices) -> Entries:
        """With no correlation between these and any other. `self` is spent."""

    def dense(self) -> Array:
        """The whole matrix, which must not be written to."""


@dataclass(frozen=True, eq=False)
class Stored:
    matrix: Array

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def __len__(self) -> int:
        return len(self.matrix)

    def at(self, rows: Indices, cols: Indices) -> Array:
        return self.matrix[rows, cols]

    def above(self, threshold: float, ahead: float | None = None) -> SparseSymmetric:
        rows, cols = find_above(self.matrix, threshold, 0)
        return SparseSymmetric(self.diagonal.copy(), rows, cols, self.matrix[rows, cols])

    def largest(self) -> float:
        slabs = range(0, len(self), 256)
        return max(float(np.abs(np.triu(self.matrix[k : k + 256], k + 1)).max()) for k in slabs)

    def among(self, variables: Indices) -> Stored:
        return self if len(variables) == len(self) else Stored(principal(self.matrix, variables))

    def rows(self, variables: Indices) -> Array:
        return self.matrix[variables]

    def times(self, v: Array) -> Array:
        return self.matrix @ v

    def squared_norms(self) -> Array:
        return np.einsum("ij,ij->i", self.matrix, self.matrix)

    def isolate(self, variables: Indices) -> Stored:
        self.matrix[variables] = self.matrix[:, variables] = 0.0
        self.matrix[variables, variables] = 1.0
        return self

    def dense(self) -> Array:
        return self.matrix


def principal(matrix: Array, variables: Indices) -> Array:
    part = np.empty((len(variables),) * 2)
    for k, i in enumerate(variables.tolist()):  # by rows, to stay in the cache
        matrix[i].take(variables, out=part[k], mode="clip")
    return part


def find_above(tile: np.ndarray, threshold: float, offset: int) -> Indices:
    """The (2, k) places with |entry| > `threshold` whose column exceeds their row + `offset`."""
    bar, capacity = tile.dtype.type(threshold), 16 * len(tile)
    while True:
        places = np.empty((2, capacity), np.int64)
        if (n := _find_above(tile, bar, offset, places)) <= capacity:
            return places[:, :n]
        capacity = n


@kernel
def _find_above(tile: np.ndarray, bar: float, offset: int, places: Indices) -> int:
    n = 0
    for i in range(len(tile)):
        first = max(i + offset + 1, 0)
        row, found = tile[i, first:], 0
        for j in range(len(row)):
            found += abs(row[j]) > bar
        if found and n + found <= places.shape[1]:
            for j in range(len(row)):
                if abs(row[j]) > bar:
                    places[0, n], places[1, n] = i, first + j
                    n += 1
        else:
            n += found
    return n
