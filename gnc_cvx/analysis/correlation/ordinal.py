"""Polychoric correlations given covariates.

Items must keep their levels, so it is their correlations that are adjusted, and not their values.
"""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.linalg import least_squares
from gnc_cvx.core.linalg.matrices import Array, gram

from .data import Data
from .polychoric import polychoric

# Noise may put the share of an item's normal variable that the covariates explain past 1.
_MOST_EXPLAINED = 0.99


def from_polychoric(data: Data) -> Array:
    C = polychoric(data.margins)
    if data.design is None:
        return C
    effects, left = _effects(data, data.design)[1:]
    return (C - gram(effects.T) / len(effects)) / np.outer(left, left)


def latent_scores(data: Data) -> Array:
    """Those of `Margins`, less what the covariates explain, and on the scale of what is left."""
    if data.design is None:
        return data.margins.scores
    fitted, _, left = _effects(data, data.design)
    return ((data.margins.scores.T - fitted) / left).T


def _effects(data: Data, design: Array) -> tuple[Array, Array, Array]:
    """The covariates' part of each score and of each normal variable; the deviations left."""
    fitted = design @ least_squares.coefficients(data.margins.scores.T, design)
    effects = (fitted - fitted.mean(axis=0)) / np.maximum(data.margins.reliability, 1e-9)
    most = np.where(data.items, _MOST_EXPLAINED, 1 - 1e-12)
    effects /= np.sqrt(np.maximum(effects.var(axis=0) / most, 1.0))
    return fitted, effects, np.sqrt(1 - effects.var(axis=0))
