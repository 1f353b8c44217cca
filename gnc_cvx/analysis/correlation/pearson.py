"""Pearson's correlation, on all rows or on those that each pair shares."""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.linalg.tiles import by_tiles
from gnc_cvx.core.linalg.matrices import Array

from .columns import standardise
from .data import Data


def pearson(data: Data, assume_centered: bool) -> Array | Streamed:
    if not (assume_centered or data.has_missing):
        return data.streamed
    Z = (standardise(data.values, True) if assume_centered else data.standardised)[0]
    return _pairwise(Z, data.values, assume_centered) if data.has_missing else Streamed(Z.T)


def _pairwise(Z: Array, X: Array, assume_centered: bool) -> Array:
    """Each pair's correlation on the rows in which X has both."""
    present, squares = 1.0 - np.isnan(X), Z * Z

    def tile(i: slice, j: slice) -> Array:
        def over_shared_rows(A: Array) -> tuple[Array, Array]:
            """The sums of A's columns i, and of its columns j."""
            first = A[:, i].T @ present[:, j]
            return first, first.T if i == j else present[:, i].T @ A[:, j]

        C, sums_of_squares = Z[:, i].T @ Z[:, j], over_shared_rows(squares)
        if assume_centered:
            return C / np.sqrt(sums_of_squares[0] * sums_of_squares[1])
        sums, count = over_shared_rows(Z), present[:, i].T @ present[:, j]
        C -= sums[0] * sums[1] / count
        for total, square in zip(sums, sums_of_squares, strict=True):
            centred = square - total**2 / count
            C /= np.sqrt(np.where(centred > 1e-12 * square, centred, np.nan))
        return C

    return by_tiles(Z.shape[1], tile)
