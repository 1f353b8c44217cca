"""Polychoric correlations given covariates and subjects.

Items must keep their levels, so it is their correlations that are adjusted, and not their values.
"""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.study import regression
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
    C = (C - gram(effects.T * np.sqrt(data.study.row_weights)) / len(effects)) / np.outer(
        left, left
    )
    if data.study.subjects is not None and data.has_missing:
        C /= regression.means_attenuation(data.study, ~np.isnan(data.values))
    return C


def latent_scores(data: Data) -> Array:
    """Those of `Margins`, less what the covariates explain, and on the scale of what is left."""
    if data.design is None:
        return data.margins.scores
    fitted, _, left = _effects(data, data.design)
    return ((data.margins.scores.T - fitted) / left).T


def _effects(data: Data, design: Array) -> tuple[Array, Array, Array]:
    """The covariates' part of each score and of each normal variable; the deviations left."""
    study, reliability = data.study, np.maximum(data.margins.reliability, 1e-9)
    fitted = regression.fitted(data.margins.scores.T, design, study)
    effects = (fitted - np.average(fitted, 0, study.weights)) / reliability
    # A subject's mean also holds the mean of its items' noise, which explains nothing.
    noise = (1 / reliability - 1) * study.n_subjects / len(study)
    explained = np.maximum(np.average(effects**2, 0, study.weights) - noise, 0.0)
    excess = np.maximum(explained / np.where(data.items, _MOST_EXPLAINED, 1 - 1e-12), 1.0)
    return fitted, effects / np.sqrt(excess), np.sqrt(1 - explained / excess)
