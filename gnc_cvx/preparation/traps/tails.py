"""Heavy tails and skew: no fault in the data, but a few rows then carry a correlation."""

from __future__ import annotations

import math

import numpy as np

from ...correlation import Data
from ...linalg.matrices import Array, Mask
from ...linalg.tiles import Tiles


def tail_inflation(data: Data, C: Array, ordinal: bool) -> Tiles | None:
    """What the tails add to the variance of each correlation, by tiles; None if nothing.

    If the items are taken as `ordinal`, their skew is allowed for elsewhere.
    """
    if not (heavy := _heavy(data, ordinal)).any():
        return None
    squares = data.residuals.standardised[0] ** 2

    def tile(i: slice, j: slice) -> Array:
        # For a Gaussian pair, the mean of z_i² z_j² is 1 + 2r².
        ratio = squares[:, i].T @ squares[:, j] / len(squares) / (1 + 2 * C[i, j] ** 2)
        return np.where(heavy[i, None] | heavy[j], np.maximum(ratio, 1.0), 1.0)

    return tile


def heavy_tailed(data: Data, ordinal: bool) -> tuple[str, ...]:
    """The names of the columns that `tail_inflation` allows for."""
    return tuple(data.names[j] for j in np.flatnonzero(_heavy(data, ordinal)))


def _heavy(data: Data, ordinal: bool) -> Mask:
    """The columns with long tails, if there are more than chance would give."""
    used = ~data.isolated & ~(data.items & ordinal)
    heavy = data.residuals.heavy_tailed & used
    return heavy & (heavy.sum() >= math.ceil(0.02 * used.sum()))
