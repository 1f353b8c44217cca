"""Section 4: the correlations of the normal variables behind the columns, from their ranks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.core.linalg.matrices import Array, Indices

from .columns import doubled_ranks, standardise
from .data import Data
from .kendall import kendall_tau
from .pearson import pearson


def from_kendall(data: Data, *, tau_a: bool) -> Array:
    return np.sin(np.pi / 2 * kendall_tau(data.values, tau_a=tau_a))


def from_spearman(data: Data) -> Array | Streamed:
    X = data.values
    if data.has_missing:  # each pair must be ranked anew on the rows that it shares
        return 2 * np.sin(np.pi / 6 * pd.DataFrame(X).corr(method="spearman").to_numpy())
    return Streamed(standardise(doubled_ranks(X) / 2, False)[0].T, True)


def from_normal_scores(data: Data) -> Array | Streamed:
    return pearson(replace(data, values=normal_scores(data.values)), False)


def normal_scores(X: Array) -> Array:
    """Φ⁻¹(rank / (n + 1)), in each column."""
    twice, denominators = doubled_ranks(X), 2 * (_count(X) + 1)
    if len(set(denominators.tolist())) != 1:  # otherwise each rank's score is computed just once
        return ndtri(np.where(twice > 0, twice, np.nan) / denominators)
    return ndtri(np.append(np.nan, np.arange(1, 2 * len(X) + 1)) / denominators[0])[twice]


def normal_scores_among(X: Array, reference: Array) -> Array:
    """The same, ranking each value of X among its column of `reference`."""
    twice = np.empty(X.shape)
    for j, column in enumerate(np.sort(reference, axis=0).T):
        twice[:, j] = np.searchsorted(column, X[:, j]) + np.searchsorted(column, X[:, j], "right")
    return ndtri(np.where(np.isnan(X), np.nan, twice + 1) / (2 * (_count(reference) + 1)))


def _count(X: Array) -> Indices:
    return np.count_nonzero(X == X, axis=0)
