"""The design effect: how many times more a correlation varies than on independent Gaussian rows.

A pair's effective sample size is its number of rows divided by its design effect.
"""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.linalg.tiles import Tiles
from gnc_cvx.core.linalg.matrices import Array, Mask

from .rows import Study


def design_effect(study: Study, Z: Array, C: Array, heavy: Mask) -> Tiles:
    """For each pair of columns of the standardised table Z, whose correlations are C.

    It allows for a series, and for the tails of the columns that are marked as `heavy`.
    """
    squares = Z**2 if heavy.any() else None

    def tile(i: slice, j: slice) -> Array:
        effect = np.ones(C[i, j].shape)
        if (rho := study.autocorrelation) is not None:
            effect *= serial_effect(rho[:, i], rho[:, j])
        if squares is not None:
            # For a Gaussian pair, the mean of z_i² z_j² is 1 + 2r².
            ratio = squares[:, i].T @ squares[:, j] / len(squares) / (1 + 2 * C[i, j] ** 2)
            effect *= np.where(heavy[i, None] | heavy[j], np.maximum(ratio, 1.0), 1.0)
        return effect

    return tile


def serial_effect(rho: Array, others: Array) -> Array:
    """Bartlett's 1 + 2 Σ_k ρ_i(k) ρ_j(k), from two sets of columns' autocorrelations."""
    return 1 + 2 * rho.T @ others
