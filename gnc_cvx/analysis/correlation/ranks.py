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
    X, weights = data.values, data.study.weights
    if weights is None and not data.has_missing:
        return Streamed(standardise(doubled_ranks(X) / 2, False)[0].T, True)
    if weights is None:  # each pair must be ranked anew on the rows that it shares
        return 2 * np.sin(np.pi / 6 * pd.DataFrame(X).corr(method="spearman").to_numpy())
    if data.has_missing:
        return 2 * np.sin(np.pi / 6 * _weighted_spearman_by_pairs(X, weights))
    Z = standardise(_weighted_shares_below(X, weights), False, weights)[0]
    return Streamed(np.ascontiguousarray(Z.T * np.sqrt(weights)), True)


def _weighted_spearman_by_pairs(X: Array, weights: Array) -> Array:
    ranks, rho = doubled_ranks(X), np.ones((X.shape[1], X.shape[1]))
    for i, j in zip(*np.triu_indices(X.shape[1], 1), strict=True):
        shared = weights * ((ranks[:, i] > 0) & (ranks[:, j] > 0))
        x, y = (_share_below(ranks[:, k], shared) - 0.5 for k in (i, j))  # their means are 0.5
        spread = (shared @ x**2) * (shared @ y**2)
        rho[i, j] = rho[j, i] = shared @ (x * y) / np.sqrt(spread) if spread > 1e-20 else np.nan
    return rho


def _share_below(ranks: Indices, weights: Array) -> Array:
    """For each value, the share of the weight that is on lower ranks, and half of that on ties."""
    totals = np.bincount(ranks, weights)
    return ((totals.cumsum() - totals / 2) / max(totals.sum(), np.finfo(float).tiny))[ranks]


def _weighted_shares_below(X: Array, weights: Array) -> Array:
    shares = [_share_below(ranks, weights * (ranks > 0)) for ranks in doubled_ranks(X).T]
    return np.where(np.isnan(X), np.nan, np.transpose(shares))


def from_normal_scores(data: Data) -> Array | Streamed:
    return pearson(with_normal_scores(data), False)


def with_normal_scores(data: Data) -> Data:
    return replace(data, values=normal_scores(data.values, data.study.weights))


def normal_scores(X: Array, weights: Array | None = None) -> Array:
    """Φ⁻¹(rank / (n + 1)), in each column. With weights, the ranks count weight and not rows."""
    if weights is not None:
        return ndtri((_count(X) * _weighted_shares_below(X, weights) + 0.5) / (_count(X) + 1))
    twice, denominators = doubled_ranks(X), 2 * (_count(X) + 1)
    if len(set(denominators.tolist())) != 1:  # otherwise each rank's score is computed just once
        return ndtri(np.where(twice > 0, twice, np.nan) / denominators)
    return ndtri(np.append(np.nan, np.arange(1, 2 * len(X) + 1)) / denominators[0])[twice]


def normal_scores_among(X: Array, reference: Array, weights: Array) -> Array:
    """The same, ranking each value of X in its column of `reference`, which has these weights."""
    twice, n = np.empty(X.shape), _count(reference)
    for j, order in enumerate(np.argsort(reference, axis=0).T):
        column, below = reference[order, j], np.append(0.0, weights[order].cumsum())
        ends = np.searchsorted(column, X[:, j]), np.searchsorted(column, X[:, j], "right")
        twice[:, j] = (below[ends[0]] + below[ends[1]]) * n[j] / (below[n[j]] or 1.0)
    return ndtri(np.where(np.isnan(X), np.nan, twice + 1) / (2 * (n + 1)))


def _count(X: Array) -> Indices:
    return np.count_nonzero(X == X, axis=0)
