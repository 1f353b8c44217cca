"""Least squares of many columns, each with its own missing values, on one design matrix."""

from __future__ import annotations

import numpy as np

from gnc_cvx.core.linalg.matrices import Array

# Relative to the largest, a singular value under this is rounding.
RANK_TOLERANCE = 1e-9


def coefficients(Y: Array, design: Array) -> Array:
    """A column for each of Y's, from the rows that it has; the shortest, if several fit as well."""
    absent = np.isnan(Y)
    B = np.linalg.pinv(design, RANK_TOLERANCE) @ np.where(absent, 0.0, Y)
    for j in np.flatnonzero(absent.any(axis=0)):
        rows = ~absent[:, j]
        B[:, j] = np.linalg.lstsq(design[rows], Y[rows, j], RANK_TOLERANCE)[0]
    return B


def residuals(Y: Array, design: Array) -> Array:
    """`design` spans the constants. A column that it explains up to rounding comes out as zeros."""
    centred = Y - np.nan_to_num(np.fmax.reduce(Y, initial=np.nan))  # an offset would cost digits
    left = centred - design @ coefficients(centred, design)
    size, before = (np.fmax.reduce(np.abs(X), initial=0.0) for X in (left, centred))
    left[:, size < 1e-11 * before] *= 0.0
    return left


def rank(design: Array) -> int:
    return int(np.linalg.matrix_rank(design, rtol=RANK_TOLERANCE))
