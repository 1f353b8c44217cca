"""Normal scores: each value is replaced by the normal quantile of its rank."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from gnc_cvx.core.linalg.matrices import Array, Indices

from .columns import doubled_ranks


def normal_scores(X: Array, weights: Array | None = None) -> Array:
    """Φ⁻¹(rank / (n + 1)), in each column. With weights, the ranks count weight and not rows."""
    if weights is not None:
        return ndtri((_count(X) * weighted_shares_below(X, weights) + 0.5) / (_count(X) + 1))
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


def share_below(ranks: Indices, weights: Array) -> Array:
    """For each value, the share of the weight that is on lower ranks, and half of that on ties."""
    totals = np.bincount(ranks, weights)
    return ((totals.cumsum() - totals / 2) / max(totals.sum(), np.finfo(float).tiny))[ranks]


def weighted_shares_below(X: Array, weights: Array) -> Array:
    shares = [share_below(ranks, weights * (ranks > 0)) for ranks in doubled_ranks(X).T]
    return np.where(np.isnan(X), np.nan, np.transpose(shares))
