"""Are the columns so far from Gaussian that normal scores find the graph better than they do?

A column's departure is the share of its variance that a straight line in its normal scores leaves
unexplained, which is 1 minus Shapiro and Francia's statistic. The mean over the columns must exceed
its value for Gaussian data, both by `_LEAST_DEPARTURE` and by six standard errors. Outliers and
items are not counted. If covariates add to the skewed columns and do not multiply them, Pearson's
correlations are kept, because ranking would make their effect nonlinear.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.scores import normal_scores
from gnc_cvx.core.linalg.matrices import Array

from .items import stays_with_pearson

# The mean share of a column's variance that its normal scores must leave unexplained.
_LEAST_DEPARTURE = 0.006

_LEAST_ROWS, _MOST_COLUMNS = 20, 300


def far_from_gaussian(data: Data) -> tuple[str, ...]:
    """The columns that are, the farthest first; none unless normal scores would pay.

    What a column has beyond a straight line in its scores acts as noise, which hides weak edges and
    makes false ones beside strong edges. Ranking adds noise too, as much as chance leaves here.
    """
    left = data.residuals
    usable = np.flatnonzero(~data.with_items().items & (data.summary.rows >= _LEAST_ROWS))
    if not len(usable) or stays_with_pearson(data):
        return ()
    by_tails = usable[np.argsort(left.summary.kurtosis[usable], kind="stable")]
    columns = by_tails[:: -math.ceil(len(usable) / _MOST_COLUMNS)]
    # A few wild values are no shape of the column, and have a remedy of their own.
    ordinary = np.abs(left.ordinary_range.reach(left.values, columns)) <= 1
    # Nor is a wild row, even in the columns where it happens to lie within the range.
    far_cells = np.count_nonzero(~ordinary & ~np.isnan(left.values[:, columns]), axis=1)
    ordinary[far_cells > max(2, len(columns) / 4)] = False
    X = np.where(ordinary, left.values[:, columns], np.nan)
    n = np.maximum(ordinary.sum(axis=0), 3)
    # For Gaussian rows, n times the departure has about this mean, and a deviation of 0.8.
    excess = _departure(X) - (np.log(np.log(n)) - 0.2) / n
    error = 0.8 / n
    if excess.mean() <= max(_LEAST_DEPARTURE, 6 * math.sqrt(np.mean(error**2) / len(n))):
        return ()
    if _covariates_add(data.of_columns(np.sort(columns))):
        return ()
    far = np.argsort(-excess)[: max(np.count_nonzero(excess > 6 * error), 1)]
    return tuple(data.names[j] for j in columns[far])


def _covariates_add(data: Data) -> bool:
    """Whether they shift the columns and leave their spread. Ranking would bend such an effect, so
    that the regression no longer removed it. One that multiplies, as is usual, it straightens."""
    if data.design is None:
        return False
    left, n = data.residuals.values, len(data.values)
    explained = 1 - np.nanvar(left, axis=0) / np.nanvar(data.values, axis=0)
    fitted, spread = (standardise(X, False)[0] for X in (data.values - left, np.abs(left)))
    chi2 = np.sum(fitted * spread, axis=0) ** 2 / n
    return bool(explained.mean() > 0.02 + data.n_terms / n and np.median(chi2) < 2)


def _departure(X: Array) -> Array:
    """One less the statistic of Shapiro and Francia, for each column."""
    x, z = (standardise(values, False)[0] for values in (X, normal_scores(X)))
    return 1 - (np.sum(x * z, axis=0) / np.maximum(np.sum(~np.isnan(X), axis=0), 1)) ** 2
