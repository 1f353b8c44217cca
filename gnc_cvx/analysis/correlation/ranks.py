"""Section 4: the correlations of the normal variables behind the columns, from their ranks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.core.linalg.matrices import Array

from .columns import doubled_ranks, standardise
from .data import Data
from .kendall import kendall_tau
from .pearson import pearson
from .scores import normal_scores, share_below, weighted_shares_below


def from_kendall(data: Data, *, tau_a: bool) -> Array:
    return np.sin(np.pi / 2 * kendall_tau(data.values, tau_a=tau_a))


def from_spearman(data: Data) -> Array | Streamed:
    X, weights = data.values, data.study.weights
    if weights is None and not data.has_missing:
        return Streamed(standardise(doubled_ranks(X) / 2, False)[0].T, True)
    if weights is None:  # each pair must be ranked anew on the rows that it shares
        return 2 * np.sin(np.pi / 6 * pd.DataFrame(X).corr(method="spearman").to_numpy())
    if data.has_missing:
        return 2 * np.sin(np.pi / 6 * _weighted_spearman_by_pairs(X, weights))
    Z = standardise(weighted_shares_below(X, weights), False, weights)[0]
    return Streamed(np.ascontiguousarray(Z.T * np.sqrt(weights)), True)


def _weighted_spearman_by_pairs(X: Array, weights: Array) -> Array:
    ranks, rho = doubled_ranks(X), np.ones((X.shape[1], X.shape[1]))
    for i, j in zip(*np.triu_indices(X.shape[1], 1), strict=True):
        shared = weights * ((ranks[:, i] > 0) & (ranks[:, j] > 0))
        x, y = (share_below(ranks[:, k], shared) - 0.5 for k in (i, j))  # their means are 0.5
        spread = (shared @ x**2) * (shared @ y**2)
        rho[i, j] = rho[j, i] = shared @ (x * y) / np.sqrt(spread) if spread > 1e-20 else np.nan
    return rho


def from_normal_scores(data: Data) -> Array | Streamed:
    return pearson(with_normal_scores(data), False)


def with_normal_scores(data: Data) -> Data:
    return replace(data, values=normal_scores(data.values, data.study.weights))
