"""Section 4: the correlations of the normal variables behind the columns, from their ranks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..linalg.matrices import Array
from ..linalg.streamed import Streamed
from .columns import by_slabs, standardise
from .data import Data
from .kendall import kendall_tau
from .pearson import pearson


def from_kendall(data: Data, *, tau_a: bool) -> Array:
    return np.sin(np.pi / 2 * kendall_tau(data.values, tau_a=tau_a))


def from_spearman(data: Data) -> Array | Streamed:
    X = data.values
    if data.has_missing:  # each pair must be ranked anew on the rows that it shares
        return 2 * np.sin(np.pi / 6 * pd.DataFrame(X).corr(method="spearman").to_numpy())
    ranks = np.empty(X.shape, order="F")
    by_slabs(X.shape, lambda j: np.copyto(ranks[:, j], pd.DataFrame(X[:, j]).rank().to_numpy()))
    return Streamed(standardise(ranks, False)[0].T, True)


def from_normal_scores(data: Data) -> Array | Streamed:
    return pearson(replace(data, values=normal_scores(data.values, data.values)), False)


def normal_scores(X: Array, reference: Array) -> Array:
    """Φ⁻¹(rank / (n + 1)), ranking each value of X among its column of `reference`."""
    scores = np.empty(X.shape)
    for j, column in enumerate(np.sort(reference, axis=0).T):
        known = column[~np.isnan(column)]
        twice = np.searchsorted(known, X[:, j]) + np.searchsorted(known, X[:, j], "right") + 1
        scores[:, j] = ndtri(twice / (2 * len(known) + 2))
    return np.where(np.isnan(X), np.nan, scores)
