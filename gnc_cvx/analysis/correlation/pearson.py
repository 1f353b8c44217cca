"""Pearson's correlation, on all rows or on those that each pair shares."""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.linalg.tiles import by_tiles
from gnc_cvx.core.linalg.matrices import Array

from .columns import standardise
from .data import Data


def pearson(data: Data, assume_centered: bool) -> Array | Streamed:
    weights = data.study.weights
    if not (assume_centered or data.has_missing or weights is not None):
        return data.streamed
    Z = (standardise(data.values, True, weights) if assume_centered else data.weighted)[0]
    root = np.sqrt(data.study.row_weights)[:, None]
    if data.has_missing:
        return _pairwise(Z, root * ~np.isnan(data.values), assume_centered)
    return Streamed(np.ascontiguousarray((root * Z).T))


def _pairwise(Z: Array, present: Array, assume_centered: bool) -> Array:
    """Each pair's correlation on the rows that have both.

    `present` has the square root of a row's weight where there is a value, and otherwise 0.
    """
    values = present * Z
    squares = values * Z

    def tile(i: slice, j: slice) -> Array:
        def over_shared_rows(A: Array) -> tuple[Array, Array]:
            """The weighted sums of A's columns i, and of its columns j."""
            first = A[:, i].T @ present[:, j]
            return first, first.T if i == j else present[:, i].T @ A[:, j]

        C, sums_of_squares = values[:, i].T @ values[:, j], over_shared_rows(squares)
        if assume_centered:
            return C / np.sqrt(sums_of_squares[0] * sums_of_squares[1])
        sums, count = over_shared_rows(values), present[:, i].T @ present[:, j]
        C -= sums[0] * sums[1] / count
        for total, square in zip(sums, sums_of_squares, strict=True):
            centred = square - total**2 / count
            C /= np.sqrt(np.where(centred > 1e-12 * square, centred, np.nan))
        return C

    return by_tiles(Z.shape[1], tile)
