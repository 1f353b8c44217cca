"""Heavy tails and skew: no fault in the data, but a few rows then carry a correlation."""

from __future__ import annotations

import math

import numpy as np

from ..base.errors import listing
from ..base.matrices import Array, Mask
from ..correlation import Data
from ..correlation.moments import standardise


def tail_inflation(X: Array, C: Array) -> Array | None:
    """What the tails add to the variance of each correlation; None if they are Gaussian."""
    squares, heavy = _heavy(X)
    if not heavy.any():
        return None
    # For a Gaussian pair, the mean of z_i² z_j² is 1 + 2r².
    ratio = squares.T @ squares / len(X) / (1 + 2 * C**2)
    return np.where(heavy[:, None] | heavy, np.maximum(ratio, 1.0), 1.0)


def tail_note(data: Data) -> tuple[str, ...]:
    data = data.of_columns(np.flatnonzero(~data.aside))
    if not (heavy := np.flatnonzero(_heavy(data.values)[1])).size:
        return ()
    return (
        f"Heavy tails or skew in {listing((data.names[j] for j in heavy), 6)}: where a few rows "
        "carry a correlation, it was counted as resting on fewer rows; without='wild_values' "
        "turns this off. Logarithms, or correlation='normal_scores', may suit such columns better.",
    )


def _heavy(X: Array) -> tuple[Array, Mask]:
    """z², and the columns whose kurtosis is five standard errors high, if more than chance."""
    squares = standardise(X, False)[0] ** 2
    rows = np.maximum(np.count_nonzero(~np.isnan(X), axis=0), 1)
    heavy = np.einsum("ij,ij->j", squares, squares) / rows > 3 + 5 * np.sqrt(24 / rows)
    return squares, heavy & (heavy.sum() >= math.ceil(0.02 * len(heavy)))
