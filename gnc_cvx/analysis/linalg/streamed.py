"""A correlation matrix that is computed from the data a tile at a time, and never stored.

The tiles are computed in single precision. A pair that comes within rounding of the threshold is
computed again in double precision, and listed. Any other entry is computed when it is needed. A fit
then holds the standardised table in place of C.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from gnc_cvx.base.memory import check_bytes, check_memory
from gnc_cvx.base.parallel import distribute
from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.entries import Stored, TooDense, find_above, is_too_dense
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric, fields_only
from gnc_cvx.core.linalg.products import inner_products

_TILE = 1024

# Rows of C that are counted beforehand, and what a listed pair comes to cost in bytes.
_SAMPLE, _PAIR = 64, 150.0

_FEW_EACH = 100  # the pairs for each variable, in a list that is cheap to make


@dataclass(eq=False)
class Streamed:
    """C_ij is the mean product of rows i and j of Z, or for Spearman's ρ, 2·sin(πρ/6) of it."""

    Z: Array  # (d, n); a row has mean square 1, or less if it is shrunk, or 0 if it is constant
    spearman: bool = False
    # The pairs above the lowest threshold so far, as positions and values; and for a submatrix,
    # its variables there.
    screened: tuple[float, sparse.csr_array, Array] | None = field(default=None, repr=False)
    within: Indices | None = None

    __getstate__ = fields_only

    def __len__(self) -> int:
        return len(self.Z)

    @cached_property
    def diagonal(self) -> Array:
        return np.ones(len(self))

    def at(self, rows: Indices, cols: Indices) -> Array:
        return self._correlations(inner_products(self.Z, rows, cols))

    def above(self, threshold: float, ahead: float | None = None) -> SparseSymmetric:
        if self.screened is None or threshold < self.screened[0]:
            self._screen(threshold if ahead is None else ahead)
        assert self.screened is not None
        _, numbers, values = self.screened
        listed = (numbers if self.within is None else numbers[self.within][:, self.within]).tocoo()
        values = values[listed.data - 1]
        kept = np.abs(values) > threshold
        rows, cols = (ends[kept].astype(np.int64) for ends in listed.coords)
        return SparseSymmetric(self.diagonal, rows, cols, values[kept])

    def is_sparse_above(self, threshold: float) -> bool:
        """Whether so few pairs seem to pass it that listing them costs less than a pass."""
        sample = self.rough_rows(np.arange(0, len(self), math.ceil(len(self) / _SAMPLE)))
        return bool(np.count_nonzero(np.abs(sample) > threshold) <= _FEW_EACH * len(sample))

    def largest(self) -> float:
        if self.screened is None or not len(self.above(self.screened[0]).values):
            peak = (
                max(distribute(_peak, self.Z.astype(np.float32), self._strips())) / self.Z.shape[1]
            )
            self._screen(max(peak - 2 * self._rounding, 0.0))
        assert self.screened is not None
        return float(np.abs(self.above(self.screened[0]).values).max(initial=0.0))

    def submatrix(self, variables: Indices) -> Streamed:
        if len(variables) == len(self):
            return self
        within = variables if self.within is None else self.within[variables]
        return Streamed(self.Z[variables], self.spearman, self.screened, within)

    def rows(self, variables: Indices) -> Array:
        rows = self._correlations(self.Z[variables] @ self.Z.T)
        rows[np.arange(len(rows)), variables] = 1.0
        return rows

    def rough_rows(self, variables: Indices) -> np.ndarray:
        """The same in single precision, which takes half the time."""
        if self.spearman:
            return self.rows(variables).astype(np.float32)
        rows = self.single[variables] @ self.single.T
        rows[np.arange(len(rows)), variables] = 1.0
        return rows

    def times(self, v: Array) -> Array:
        if self.spearman:
            return self.dense() @ v
        return self.Z @ (v @ self.Z) / self.Z.shape[1] + v * self._lacking

    def squared_norms(self) -> Array:
        if self.spearman:
            return Stored(self.dense()).squared_norms()
        Z = self.Z
        return (
            np.einsum("ij,ij->i", Z @ (Z.T @ Z), Z) / Z.shape[1] ** 2 + 1 - (1 - self._lacking) ** 2
        )

    def isolate(self, variables: Indices) -> Streamed:
        (Z := self.Z.copy())[variables] = 0.0
        return Streamed(Z, self.spearman)

    def shrink(self, ridge: float) -> Streamed:
        """With the mean products off the diagonal multiplied by 1 − `ridge`."""
        return Streamed(self.Z * math.sqrt(1 - ridge), self.spearman)

    def dense(self) -> Array:
        check_memory(len(self), 1)
        C = self._correlations(self.Z @ self.Z.T)
        np.fill_diagonal(C, 1.0)
        return C

    def _screen(self, threshold: float) -> None:
        """Single precision finds the candidates, with a margin; double precision decides."""
        d = len(self)
        product = (
            6 / math.pi * math.asin(np.clip(threshold, -2, 2) / 2) if self.spearman else threshold
        )
        Z, bar = self.Z.astype(np.float32), self.Z.shape[1] * (product - self._rounding)
        if d > 4 * _TILE:
            sample = Z[:: d // _SAMPLE]
            each = np.count_nonzero(np.abs(sample @ Z.T) > bar) / len(sample) - 1
            _check_pair_count(0.7 * each * d / 2, d)  # less a margin for the sample's error
        strips = distribute(_candidates, Z, [(top, bar) for (top,) in self._strips()])
        _check_pair_count(sum(strip.shape[1] for strip in strips), d)
        rows, cols = np.concatenate(strips, axis=1)
        values = self.at(rows, cols)
        numbers = sparse.csr_array((np.arange(1, len(rows) + 1), (rows, cols)), (d, d))
        self.screened, self.within = (threshold, numbers, values), None

    def _strips(self) -> list[tuple[int]]:
        return [(top,) for top in range(0, len(self), _TILE)]

    @cached_property
    def single(self) -> np.ndarray:
        """Z with rows of length 1, in single precision."""
        return (self.Z / math.sqrt(self.Z.shape[1])).astype(np.float32)

    @cached_property
    def _lacking(self) -> Array:
        """What each row's mean square lacks of 1, which C's diagonal has all the same."""
        return 1 - np.einsum("ij,ij->i", self.Z, self.Z) / self.Z.shape[1]

    @property
    def _rounding(self) -> float:
        """Twice the most by which a mean product errs in single precision."""
        return (self.Z.shape[1] + 4) * 2.0**-23

    def _correlations(self, products: Array) -> Array:
        products /= self.Z.shape[1]
        if self.spearman:
            products *= math.pi / 6
            np.sin(products, out=products)
            products *= 2
        return np.clip(products, -1, 1, out=products)


def _check_pair_count(n_pairs: float, d: int) -> None:
    if is_too_dense(n_pairs, d):
        raise TooDense
    check_bytes(_PAIR * n_pairs, f"{n_pairs:,.0f} or more strong correlations")


def _tiles(Z: np.ndarray, top: int) -> Iterator[tuple[int, np.ndarray]]:
    """A strip of C from its diagonal on, each tile with its first column. They share memory."""
    strip, space = Z[top : top + _TILE], np.empty(_TILE**2, Z.dtype)
    for left in range(top, len(Z), _TILE):
        tick()
        others = Z[left : left + _TILE]
        tile = space[: len(strip) * len(others)].reshape(len(strip), -1)
        yield left, np.matmul(strip, others.T, out=tile)


def _candidates(Z: np.ndarray, top: int, threshold: float) -> Indices:
    found, count = [], 0
    for left, tile in _tiles(Z, top):
        found.append(find_above(tile, threshold, top - left) + np.array([[top], [left]]))
        # One strip may be denser than the rest, but not by any amount.
        if (count := count + found[-1].shape[1]) > max(_TILE * len(Z) / 4, 2e6):
            raise TooDense
    check_bytes(20.0 * count, "The strong correlations")
    return np.concatenate(found, axis=1)


def _peak(Z: np.ndarray, top: int) -> float:
    peak = 0.0
    for left, tile in _tiles(Z, top):
        if left == top:
            np.fill_diagonal(tile, 0)
        peak = max(peak, float(tile.max()), -float(tile.min()))
    return peak
