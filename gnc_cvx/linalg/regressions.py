"""Regressions of variable i on a few others, from C alone, by a partial Cholesky factor."""

from __future__ import annotations

import math

import numpy as np

from ..base.compiled import kernel
from .matrices import Array, Indices, Mask

# A neighbour may not leave less of a variance than this, for the likelihood would be unbounded.
_LEAST_VARIANCE = 1e-9


@kernel
def _condition(
    C: Array, i: int, p: int, m: int, F: Array, variance: Array, covariance: Array
) -> None:
    """Make p the factor's pivot m: take it out of each variance, and each covariance with i."""
    d = len(C)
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


@kernel
def regress(C: Array, i: int, neighbours: Indices, r2: Array) -> None:
    """Fill row i of r², with −1 for a variable that would make the regression singular."""
    d, size = len(C), len(neighbours)
    F = np.empty((size, d))  # rows of C's Cholesky factor, the neighbours being its pivots
    pivots = np.empty(size, np.int64)
    variance, covariance = np.empty(d), np.empty(d)  # of each variable, and with i, given those
    for j in range(d):
        variance[j], covariance[j] = 1.0, C[i, j]
    m = 0
    for p in neighbours:
        if min(variance[p], variance[i] - covariance[p] ** 2 / variance[p]) > _LEAST_VARIANCE:
            _condition(C, i, p, m, F, variance, covariance)
            pivots[m] = p
            m += 1
    for j in range(d):
        explained = covariance[j] ** 2 / max(variance[j], _LEAST_VARIANCE)
        usable = min(variance[j], variance[i] - explained) > _LEAST_VARIANCE
        r2[j] = explained / variance[i] if usable else -1.0
    # Dropping a neighbour adds β² / (C_NN⁻¹)_pp to the residual variance.
    x = np.empty(size)
    for a in range(m):
        beta, precision = 0.0, 0.0
        for b in range(a, m):
            total = 1.0 if b == a else 0.0
            for q in range(a, b):
                total -= F[q, pivots[b]] * x[q]
            x[b] = total / F[b, pivots[b]]
            beta += x[b] * F[b, i]
            precision += x[b] ** 2
        r2[pivots[a]] = beta**2 / (beta**2 + precision * variance[i])


@kernel
def forward_selection(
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
        _condition(C, i, p, m, F, variance, covariance)
        chosen[m] = p
    return len(chosen), variance[i]
