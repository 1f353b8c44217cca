"""Fills a dense symmetric matrix with no temporary of its size."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gnc_cvx.base.parallel import in_threads
from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.matrices import Array

_TILE = 512

# From a range of rows and one of columns to that part of a matrix.
Tiles = Callable[[slice, slice], Array]


def by_tiles(d: int, tile: Tiles, dtype: type = np.float64) -> Array:
    """`tile` gives the entries of some rows and columns; it is asked for the upper triangle."""
    matrix: Array = np.empty((d, d), dtype)

    def strip(top: int) -> None:
        rows = slice(top, top + _TILE)
        for left in range(top, d, _TILE):
            tick()
            entries = tile(rows, cols := slice(left, left + _TILE))
            if left == top:
                entries = np.where(np.tri(len(entries), dtype=bool), entries.T, entries)
            matrix[rows, cols], matrix[cols, rows] = entries, entries.T

    in_threads(strip, [(top,) for top in range(0, d, _TILE)])
    return matrix
