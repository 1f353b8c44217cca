"""Finds small sets of columns that satisfy a linear equation, exactly or up to rounding.

Forward selection proposes a few columns, and their equation is then checked on the rows that have
all of them. It must fit too well to be due to chance among so many columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import betainc, gammaln

from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.linalg.regressions import forward_selection
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

# The share of a column's variance that a relation leaves: if it is exact; if it counts whatever
# the digits; and at most, if rounding explains it. Only a plain mean may leave more.
_EXACT, _CLOSE, ROUNDED = 1e-8, 5e-5, 0.02

# Weights count as equal up to this ratio, where coarse rounding blurs their estimates.
_ROUGHLY_EQUAL = 1.1

# The parts of a relation are distinct if the others leave each this share of its variance.
_DISTINCT = 0.05

# With fewer rows than columns, relations are sought up to this size.
MOST_TERMS = 24


class CompleteRows(NamedTuple):
    """Some columns, on the rows that have them all. From a matrix, there are no `values`."""

    C: Array
    n: int
    rounding: Array  # each column's variance from rounding, as a share of its own
    scale: Array  # each column's deviation
    values: Array | None = None


class Relation(NamedTuple):
    columns: Indices
    weights: Array  # of the standardised columns
    unexplained: float
    is_rounded: bool = False  # whether the rounding of the values accounts for what is left
    weight_ratio: float = math.inf  # see `_weight_ratio`; it is 1 for a total or a mean
    has_distinct_parts: bool = False  # whether it has several, and they are far from collinear

    @property
    def is_exact(self) -> bool:
        return self.unexplained <= _EXACT

    @property
    def is_plain(self) -> bool:
        """Whether it looks like a total, a mean, a difference, a copy or a set of dummies."""
        return self.is_surely_plain or (self.weight_ratio < _ROUGHLY_EQUAL and self.is_rounded)

    @property
    def is_surely_plain(self) -> bool:
        """The same, even in a spectrum, where a column is close to the mean of its neighbours."""
        equal = min(1.001 + 2 * math.sqrt(self.unexplained), _ROUGHLY_EQUAL)  # allows for noise
        return self.weight_ratio < equal and (self.is_exact or self.has_distinct_parts)


def from_rounding(weights: Array, rounding: Array) -> Array:
    """The most variance that rounding gives a weighted sum; the columns' errors may agree."""
    return 2 * (np.abs(weights) @ np.sqrt(rounding)) ** 2


def own_rounding(rounding: Array) -> Array:
    """What a mean may leave when it alone was rounded."""
    return np.minimum(1.5 * rounding, 0.4)


def suspects(C: Array, rounding: Array) -> Mask:
    """With more rows than columns: those that all the others explain, up to rounding."""
    factor, indefinite = lapack.dpotrf(C + 1e-11 * np.eye(len(C)))
    if indefinite:
        values, vectors = np.linalg.eigh(C)
        psi = (vectors / np.maximum(values, 1e-11)) @ vectors.T
    else:
        psi = lapack.dpotri(factor)[0]
        psi += np.triu(psi, 1).T
    allowed = from_rounding(psi, rounding) / psi.diagonal() ** 2
    return 1 / psi.diagonal() <= np.maximum(
        np.clip(allowed, _CLOSE, ROUNDED), own_rounding(rounding)
    )


def least_gain(d: int, n: int) -> float:
    """The share of a variance that the best of d columns explains by chance."""
    return -math.expm1(-2 * math.log(d) / n)


def propose(
    C: Array, j: int, allowed: Mask, n: int, rounding: Array, missing: Array, *, tall: bool
) -> Indices | None:
    """Column j, then those that forward selection takes to explain it; None if it falls short.

    `missing` is each column's share of such values, which keeps C from showing a relation exactly.
    """
    most = min(len(C) - 1 if tall else MOST_TERMS, n - 3)
    if most < 1:
        return None
    chosen = np.empty(most, np.int64)
    gain = least_gain(len(C), n)
    goal = max(ROUNDED, float(own_rounding(rounding[j])))
    size, left = forward_selection(C, j, allowed, gain, goal if tall else math.inf, chosen)
    terms = np.append(j, chosen[:size])
    slack = min(5 * missing[terms].max(), 0.6)
    if left <= ROUNDED + slack:
        return terms
    if not size or left > goal + slack:
        return None
    # Only a plain mean may leave this much, so the first few must do it with equal weights.
    parts = terms[1 : 2 * MOST_TERMS]
    variances = C[np.ix_(parts, parts)].cumsum(axis=0).cumsum(axis=1).diagonal()
    explained = C[j, parts].cumsum() / np.sqrt(variances)
    best = int(explained.argmax())
    return terms[: best + 4] if best and 1 - explained[best] ** 2 <= goal + slack else None


def confirm(
    columns: Indices, complete_rows: Callable[[Indices], CompleteRows], d: int
) -> Relation | None:
    """The relation of the first column to the fewest of the others, if it is beyond chance."""
    while len(columns) > 1:
        C, n, _, scale, values = sample = complete_rows(columns)
        if (spare := n - len(columns)) < 2:  # missing values leave too few rows for so many
            columns = columns[:-1]
            continue
        inverse = np.linalg.pinv(C[1:, 1:], rcond=1e-13, hermitian=True)
        beta = inverse @ C[1:, 0]
        left = max(1 - float(beta @ C[1:, 0]), 1e-14)
        # Leave out the column that helps least, unless its t² shows that it belongs.
        t2 = spare * beta**2 / inverse.diagonal() / max(left, _EXACT / 100)
        if not t2.min() >= 10 + 2 * math.log(d):
            columns = np.delete(columns, 1 + t2.argmin())
            continue
        # Measurements fall this near a plane with the first chance; coarse values fall on one
        # with the second.
        commonest = 0.0 if values is None else min(map(_commonest, values.T))
        chance = max(betainc(spare / 2, len(beta) / 2, min(left, 1)), commonest**spare)
        sets = gammaln(d + 1) - gammaln(len(columns) + 1) - gammaln(d - len(columns) + 1)
        if chance > FALSE_ALARMS * math.exp(-min(sets, 700)):
            return None
        weights, unbiased = np.append(1.0, -beta), left * (n - 1) / spare
        is_rounded = _within_rounding(weights, unbiased, sample)
        distinct = len(beta) > 1 and bool(1 / inverse.diagonal().max() > _DISTINCT)
        ratio = _weight_ratio(weights / scale)
        relation = Relation(columns, weights, left, is_rounded, ratio, distinct)
        return relation if is_rounded or unbiased <= _CLOSE else None
    return None


def _commonest(column: Array) -> float:
    return float(np.unique(column, return_counts=True)[1].max() / len(column))


def _weight_ratio(weights: Array) -> float:
    """The largest size over the smallest, once the odd one out (that of a mean) is left out."""
    sizes = np.sort(np.abs(weights))
    return float(min(sizes[-1] / sizes[1], sizes[-2] / sizes[0]))


def _within_rounding(weights: Array, left: float, sample: CompleteRows) -> bool:
    """Rounding errors are bounded, which tells them from the noise in a strong correlation."""
    k, n = len(weights), sample.n
    small = bool(left <= min(from_rounding(weights, sample.rounding), ROUNDED * max(weights**2)))
    if (X := sample.values) is None:
        return small
    Z, _, scale = standardise(X, False)
    half_steps = np.sqrt(3 * sample.rounding)
    if small:
        from_estimating = 4 * math.sqrt(left * k / n)
        return bool(np.abs(Z @ weights).max() <= np.abs(weights) @ half_steps + from_estimating)
    off_the_mean = np.abs(X[:, 0] - X[:, 1:].mean(axis=1)).max()
    return bool(k > 2 and n >= 30 and off_the_mean <= 1.001 * half_steps[0] * scale[0])
