"""The rule by which `fit` takes a covariate's whole numbers as codes for categories.

It is narrower than the test in `likeness`, and stays as it is because `fit` keeps its results.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .finding import by_name

_MOST_LEVELS, _LEAST_COUNT = 100, 5

_MOST_TARGETS = 200  # the columns whose means are compared

# What no rising or falling effect can explain must be this share of a column's variance, and this
# share of all that the codes explain. Ordered items bend a little, by the styles of answering.
_OF_VARIANCE, _OF_EFFECT = 0.02, 0.3


def has_unordered_effect(x: Array, data: Data) -> bool:
    """Whether the mean of some column of `data` neither rises nor falls with the codes x."""
    codes, most = x[:, None], _MOST_LEVELS
    targets = by_name(data.names)[:: math.ceil(len(data.names) / _MOST_TARGETS)]
    Z, present = data.standardised[0][:, targets], ~np.isnan(data.values[:, targets])
    levels = np.empty(codes.shape[::-1], np.int64)
    _number_levels(np.array(codes.T, order="C"), most, levels)
    n_levels = levels.max(axis=1) + 1
    if not n_levels.any():
        return False
    totals = np.zeros((n_levels.max(), len(levels), 3 * len(targets)))
    _add_by_level(np.array(Z, order="C"), np.array(present, order="C"), levels, totals)
    sums, squares, rows = np.split(totals, 3, axis=2)  # by level, column of codes, and target
    means = sums / (rows := np.maximum(rows, 1e-9))
    between = np.sum(rows * (means - np.average(means, 0, rows)) ** 2, axis=0)
    bend = np.minimum(*(_not_rising(sign * means, rows) for sign in (1, -1)))
    # The widest level sets the noise, since a rare level may vary more than the rest.
    within = np.max((squares / rows - means**2) * (rows >= _LEAST_COUNT), axis=0)
    chance = chdtri(np.maximum(n_levels - 1, 1), FALSE_ALARMS / (len(levels) * len(targets)))
    least = np.maximum(_OF_VARIANCE * rows.sum(axis=0), _OF_EFFECT * between)
    return bool(np.any((bend > chance[:, None] * within) & (bend > least)))


@kernel
def _number_levels(codes: Array, most: int, levels: Indices) -> None:
    """For each row of `codes`: the rank of each value among those that are common, or else −1.

    All are −1 unless there are at most so many values, all whole, and three of them are common.
    """
    values, counts = np.empty(most + 1), np.empty(most + 1, np.int64)
    for k in range(len(codes)):
        x, level, m = codes[k], levels[k], 0
        for i in range(len(x)):
            place = m if x[i] == x[i] and m <= most else -1
            for v in range(m):
                place = v if values[v] == x[i] else place
            if place == m:
                values[m], counts[m], m = x[i], 0, m + 1
            counts[place] += place >= 0
            level[i] = place
        n_common, whole, ranks = 0, m <= most, np.full(m + 1, -1)
        for v in range(m):
            whole = whole and values[v] % 1 == 0
            if counts[v] >= _LEAST_COUNT:
                n_common, ranks[v] = n_common + 1, 0
                for u in range(m):
                    ranks[v] += counts[u] >= _LEAST_COUNT and values[u] < values[v]
        for i in range(len(x)):
            level[i] = ranks[level[i]] if whole and n_common >= 3 else -1


@kernel
def _add_by_level(Z: Array, present: Mask, levels: Indices, totals: Array) -> None:
    """Of each target: its sum, its sum of squares, and its rows."""
    d = Z.shape[1]
    terms = np.empty(3 * d)
    for i in range(len(Z)):
        for t in range(d):
            terms[t], terms[d + t], terms[2 * d + t] = Z[i, t], Z[i, t] ** 2, present[i, t]
        for k in range(len(levels)):
            if levels[k, i] >= 0:
                total = totals[levels[k, i], k]
                for t in range(3 * d):
                    total[t] += terms[t]


def _not_rising(means: Array, rows: Array) -> Array:
    """The sum of squares that isotonic regression leaves in each column.

    Its value at level i is the largest over a ≤ i of the least over b ≥ i of the mean of a to b.
    """
    sums, counts = (np.concatenate((0 * x[:1], x.cumsum(axis=0))) for x in (means * rows, rows))
    fitted = np.full(means.shape, -np.inf)
    for a in range(len(means)):
        pooled = (sums[a + 1 :] - sums[a]) / (counts[a + 1 :] - counts[a])
        fitted[a:] = np.maximum(fitted[a:], np.minimum.accumulate(pooled[::-1])[::-1])
    return np.sum(rows * (means - fitted) ** 2, axis=0)
