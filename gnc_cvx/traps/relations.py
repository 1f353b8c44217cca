"""Finds small sets of columns that satisfy a linear equation, exactly or up to rounding."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaln

from ..base.compiled import kernel
from ..base.matrices import Array, Indices, Mask
from .finding import FALSE_ALARMS

# The share of a column's variance that a relation may leave: always, and if rounding explains it.
_EXACT, _ROUNDED = 1e-8, 0.02

# With fewer rows than columns, relations are sought up to this size.
_MOST_TERMS = 24


class Sample(NamedTuple):
    """Some columns, on the rows that have them all."""

    C: Array
    n: int
    rounding: Array  # each column's variance from rounding, as a share of its own
    commonest: Array  # the share of the rows that have a column's commonest value


class Relation(NamedTuple):
    columns: Indices
    weights: Array  # of the standardised columns
    unexplained: float

    @property
    def is_exact(self) -> bool:
        return self.unexplained <= _EXACT


def from_rounding(weights: Array, rounding: Array) -> Array:
    """The most variance that rounding gives a weighted sum; the columns' errors may agree."""
    return 2 * (np.abs(weights) @ np.sqrt(rounding)) ** 2


def suspects(C: Array, rounding: Array) -> Mask:
    """With more rows than columns: those that all the others explain, up to rounding."""
    values, vectors = np.linalg.eigh(C)
    psi = (vectors / np.maximum(values, 1e-12)) @ vectors.T
    allowed = from_rounding(psi, rounding) / psi.diagonal() ** 2
    return 1 / psi.diagonal() <= np.clip(allowed, _EXACT, _ROUNDED)


def proposal(
    C: Array, j: int, allowed: Mask, n: int, blanks: Array, *, tall: bool
) -> Indices | None:
    """Column j, then those that forward selection takes to explain it; None if it falls short.

    `blanks` is each column's share of them, which keeps C from showing a relation exactly.
    """
    most = min(len(C) - 1 if tall else _MOST_TERMS, n - 3)
    if most < 1:
        return None
    chosen = np.empty(most, np.int64)
    least_gain = -math.expm1(-2 * math.log(len(C)) / n)
    size, left = _forward(C, j, allowed, least_gain, _ROUNDED if tall else math.inf, chosen)
    terms = np.append(j, chosen[:size])
    return terms if left <= min(_ROUNDED + 5 * blanks[terms].max(), 0.7) else None


def confirmed(columns: Indices, sample_of: Callable[[Indices], Sample], d: int) -> Relation | None:
    """The relation of the first column to the fewest of the others, if it is beyond chance."""
    while len(columns) > 1:
        C, n, rounding, commonest = sample_of(columns)
        if (spare := n - len(columns)) < 2:  # blanks leave too few rows for so many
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
        weights = np.append(1.0, -beta)
        allowed = np.clip(from_rounding(weights, rounding), _EXACT, _ROUNDED * max(weights**2))
        # Measurements fall this near a plane with the first chance; coarse values fall on one
        # with the second.
        chance = max(betainc(spare / 2, len(beta) / 2, min(left, 1)), commonest.min() ** spare)
        sets = gammaln(d + 1) - gammaln(len(columns) + 1) - gammaln(d - len(columns) + 1)
        if left * (n - 1) / spare > allowed or chance > FALSE_ALARMS * math.exp(-min(sets, 700)):
            return None
        return Relation(columns, weights, left)
    return None


@kernel
def _forward(
    C: Array, i: int, allowed: Mask, least_gain: float, until: float, chosen: Indices
) -> tuple[int, float]:
    """Fill `chosen`, and return their number and the variance left.

    Once no more than `until` is left, it stops at a step that gains under `least_gain` of that.
    """
    d = len(C)
    F = np.empty((len(chosen), d))
    variance, covariance = np.empty(d), np.empty(d)
    for j in range(d):
        variance[j], covariance[j] = 1.0, C[i, j]
    for m in range(len(chosen)):
        p, gain = -1, 0.0
        for j in range(d):
            if covariance[j] ** 2 > gain * variance[j] and variance[j] > 1e-10:  # noqa: SIM102
                if allowed[j] and j != i:
                    p, gain = j, covariance[j] ** 2 / variance[j]
        left = variance[i]
        if p < 0 or left < 1e-11 or (left <= until and gain < least_gain * left):
            return m, left
        for j in range(d):
            F[m, j] = C[p, j]
        for q in range(m):
            multiplier = F[q, p]
            for j in range(d):
                F[m, j] -= multiplier * F[q, j]
        scale = 1 / math.sqrt(variance[p])
        own = F[m, i] * scale
        for j in range(d):
            F[m, j] *= scale
            variance[j] -= F[m, j] ** 2
            covariance[j] -= own * F[m, j]
        chosen[m] = p
    return len(chosen), variance[i]
