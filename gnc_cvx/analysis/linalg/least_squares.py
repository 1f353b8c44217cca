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


def rank(design: Array) -> int:
    return int(np.linalg.matrix_rank(design, rtol=RANK_TOLERANCE))
