"""Correlations of the normal variables behind ordinal items, by Olsson's two steps.

Each column alone gives its thresholds, or its mean and deviation. Each pair's ρ then maximises
the likelihood of the rows that have both.

In a 2 × 2 table with one empty cell, that cell gets half a row and the margins are kept, as in
lavaan. Nothing is added to a larger table. If no two rows are in opposite order, the likelihood
rises all the way to ±1, and the answer is ±0.999; lavaan may stop sooner.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gnc_cvx.base.compiled import kernel, subroutine
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .columns import standardise

MOST_LEVELS = 50

_LARGEST = 0.999

# A rarer cell counts as this likely, which is also where differences of Φ₂ run out of digits.
_RAREST = 2.0**-26

# With no discordant rows the likelihood rises all the way to ±1, though ever more slowly.
_FLAT = 1e-9

# The Gauss–Legendre rules of 6, 2 and 1 nodes, one after another.
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(k) for k in (6, 2, 1)])

# Products of rows and pairs in one thread's task.
_TASK = 5_000_000


class Margins(NamedTuple):
    """Step one. Variables are in rows here, so that each is contiguous."""

    levels: Indices  # 0 for a measurement
    codes: np.ndarray  # an item's level from 0; a missing value is one past the last
    below: Array  # the share of an item's rows under each threshold, from 0 to 1
    thresholds: Array
    scores: Array  # a measurement's z, or an item's E[z | level]; NaN if missing
    weights: Array  # of the rows
    reliability: Array  # the variance of the scores

    @classmethod
    def of(cls, X: Array, items: Mask, weights: Array | None = None) -> Margins:
        X, d = np.array(X.T, order="C"), X.shape[1]
        codes, counts = np.zeros(X.shape, np.uint8), np.zeros((d, MOST_LEVELS + 1))
        row_weights = np.ones(X.shape[1]) if weights is None else weights
        _encode(X, row_weights, np.flatnonzero(items), codes, counts)
        levels = np.count_nonzero(counts, axis=1)
        below = counts[:, : levels.max() + 1].cumsum(axis=1)
        below /= np.maximum(below[:, -1:], np.finfo(float).tiny)
        thresholds, shares = ndtri(below), np.diff(below)
        density = np.exp(-(thresholds**2) / 2) / math.sqrt(2 * math.pi)
        means = np.zeros(below.shape)
        np.divide(-np.diff(density), shares, out=means[:, :-1], where=shares > 0)
        scores = means.take(codes + below.shape[1] * np.arange(d)[:, None])
        scores[~items] = standardise(X[~items].T, False, weights)[0].T
        scores[np.isnan(X)] = np.nan
        reliability = np.where(items, (shares * means[:, :-1] ** 2).sum(axis=1), 1.0)
        return cls(levels, codes, below, thresholds, scores, row_weights, reliability)


@kernel
def _encode(X: Array, weights: Array, items: Indices, codes: np.ndarray, counts: Array) -> None:
    """Fill the items' codes, and add up the weight of each level one place further on."""
    values = np.empty(MOST_LEVELS)
    for j in items:
        m = 0
        for x in X[j]:
            seen = x != x
            for k in range(m):
                seen |= values[k] == x
            if not seen and m < MOST_LEVELS:
                values[m], m = x, m + 1
        for t in range(X.shape[1]):
            code = m
            for k in range(m):
                code -= values[k] >= X[j, t]
            codes[j, t] = code
            if code < m:
                counts[j, code + 1] += weights[t]


def polychoric(margins: Margins) -> Array:
    """Polyserial where one of a pair is an item, and Pearson where neither is. NaN if undefined."""
    d, n = margins.scores.shape
    # The scores' own correlations, freed of their attenuation, are a close start.
    scores = np.nan_to_num(margins.scores) / np.maximum(margins.reliability, 1e-9)[:, None] ** 0.85
    C = np.clip(scores @ scores.T / n, -0.9, 0.9)

    def some_rows(first: int, stride: int) -> None:
        for i in range(first, d, stride):
            _fill_row(i, *margins[:6], C[i])
            tick()

    tasks = min(1 + n * d * d // (2 * _TASK), d)
    in_threads(some_rows, [(first, tasks) for first in range(tasks)])
    return np.where(np.tri(d, dtype=bool), C.T, C)


@kernel
def _fill_row(
    i: int, levels: Indices, codes: np.ndarray, below: Array, thresholds: Array, scores: Array,
    weights: Array, row: Array,
) -> None:  # fmt: skip
    """Replace the starts right of the diagonal by the roots of their scores."""
    size = below.shape[1]
    counts, cdf, density = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    for j in range(i + 1, len(row)):
        a, b = (i, j) if levels[i] else (j, i)  # if there is an item, a is one
        r, c, h, k = levels[a], levels[b], thresholds[a], thresholds[b]
        if not (_varies(scores[a], scores[b]) and _varies(scores[b], scores[a])):
            row[j] = math.nan
            continue
        if c:
            perfect = _tabulate(codes[a], codes[b], weights, r, c, counts)
            if perfect != 0:
                row[j] = perfect
                continue
            for x in range(r + 1):
                for y in range(c + 1):
                    cdf[x, y], density[x, y] = below[a, x] * below[b, y], 0.0
        largest = _LARGEST if r else 1.0
        rho, last, last_score, low, high = row[j], 0.0, 0.0, -largest, largest
        for step in range(100):
            if c:
                _move(last, rho, h, k, r, c, cdf)
                score, curvature = _polychoric_score(rho, h, k, r, c, counts, cdf, density)
            elif r:
                score, curvature = _polyserial_score(rho, h, r, codes[a], scores[b], weights)
            else:
                score, curvature = _pearson_score(rho, scores[a], scores[b], weights)
            # Secant steps, kept within a bracket of the maximum.
            if step > 0 and (last_score - score) * (rho - last) > 0:
                curvature = (last_score - score) / (rho - last)
            low, high = (rho, high) if score > 0 else (low, rho)
            last, last_score = rho, score
            if r and abs(rho) > 0.9 and abs(score) + curvature < _FLAT:
                rho = math.copysign(largest, rho)
                break
            # Short steps find the nearest maximum, and not one that writes off a rare cell.
            rho += min(max(score / curvature, -0.3 * (1 + rho)), 0.3 * (1 - rho)) if score else 0.0
            if not low <= rho <= high:
                rho = (low + high) / 2
            if abs(rho - last) < (1e-7 if r else 1e-14):
                break
        row[j] = rho


@subroutine
def _varies(x: Array, other: Array) -> bool:
    """In the rows that have both."""
    first = math.nan
    for t in range(len(x)):
        if x[t] == x[t] and other[t] == other[t]:
            if first == first and x[t] != first:
                return True
            first = x[t]
    return False


@subroutine
def _tabulate(x: np.ndarray, y: np.ndarray, weights: Array, r: int, c: int, counts: Array) -> float:
    """Fill `counts`. Return ±1 if one item repeats the other, and otherwise 0."""
    for a in range(r + 1):
        for b in range(c + 1):
            counts[a, b] = 0.0
    for t in range(len(x)):
        counts[x[t], y[t]] += weights[t]
    off_rising, off_falling, empty, sign = 0.0, 0.0, 0, 0.0
    for a in range(r):
        for b in range(c):
            off_rising += counts[a, b] * (a != b)
            off_falling += counts[a, b] * (a + b != r - 1)
            if counts[a, b] == 0:
                empty, sign = empty + 1, 1.0 if a == b else -1.0
    if r == c and not (off_rising and off_falling):
        return -1.0 if off_rising else 1.0
    if r == c == 2 and empty == 1:
        # One empty cell would put ρ at ±1. It gets half a row, and the margins are kept.
        losing = min(counts[0, 1], counts[1, 0]) if sign > 0 else min(counts[0, 0], counts[1, 1])
        half = min(losing, 1.0) / 2  # with weights, a cell may hold less than a row
        for a in range(2):
            for b in range(2):
                counts[a, b] += sign * (half if a == b else -half)
    return 0.0


@subroutine
def _move(start: float, end: float, h: Array, k: Array, r: int, c: int, cdf: Array) -> None:
    """Take Φ₂(h, k; ρ) from one ρ to another by Plackett's ∂Φ₂/∂ρ = φ₂, with ρ = sin θ."""
    theta, goal = math.asin(start), math.asin(end)
    while theta != goal:
        # Panels shrink towards the pole at π/2.
        reach = 0.3 * (math.pi / 2 - abs(theta))
        stop = min(max(goal, theta - reach), theta + reach)
        half = (stop - theta) / 2
        size = abs(half) / reach  # the last steps to a root are short, and need fewer nodes
        first, last = (0, 6) if size > 5e-3 else (6, 8) if size > 1e-4 else (8, 9)
        for node in range(first, last):
            rho = math.sin(theta + half * (1 + _NODES[node]))
            weight, rate = half * _WEIGHTS[node] / (2 * math.pi), -0.5 / (1 - rho * rho)
            for a in range(1, r):
                for b in range(1, c):
                    form = h[a] * h[a] + k[b] * k[b] - 2 * rho * h[a] * k[b]
                    cdf[a, b] += weight * math.exp(rate * form)
        theta = stop


@subroutine
def _polychoric_score(
    rho: float, h: Array, k: Array, r: int, c: int, counts: Array, cdf: Array, density: Array
) -> tuple[float, float]:
    """The log-likelihood's slope in ρ, and the sum of its rows' squared slopes."""
    left = 1 - rho * rho
    for a in range(1, r):
        for b in range(1, c):
            form = h[a] * h[a] + k[b] * k[b] - 2 * rho * h[a] * k[b]
            density[a, b] = math.exp(-0.5 * form / left) / (2 * math.pi * math.sqrt(left))
    score, curvature = 0.0, 0.0
    for a in range(r):
        for b in range(c):
            chance = cdf[a + 1, b + 1] - cdf[a, b + 1] - cdf[a + 1, b] + cdf[a, b]
            if chance > _RAREST:
                rise = density[a + 1, b + 1] - density[a, b + 1] - density[a + 1, b] + density[a, b]
                score += counts[a, b] * rise / chance
                curvature += counts[a, b] * (rise / chance) ** 2
    return score, curvature


@subroutine
def _polyserial_score(
    rho: float, h: Array, r: int, codes: np.ndarray, z: Array, weights: Array
) -> tuple[float, float]:
    deviation, score, curvature = math.sqrt(1 - rho * rho), 0.0, 0.0
    for t in range(len(z)):
        if codes[t] == r or z[t] != z[t]:
            continue
        chance, rise = 0.0, 0.0
        # Mirrored in the upper tail, so that the difference keeps its digits.
        side = -1.0 if h[codes[t]] > rho * z[t] else 1.0
        for end in range(2):
            sign, threshold = 2.0 * end - 1, h[codes[t] + end]
            u = (threshold - rho * z[t]) / deviation
            chance += sign * side * 0.5 * math.erfc(-side * u / math.sqrt(2))
            if abs(threshold) < math.inf:
                rise += sign * math.exp(-0.5 * u * u) * (rho * threshold - z[t])
        if chance > _RAREST:
            slope = rise / (math.sqrt(2 * math.pi) * deviation**3 * chance)
            score, curvature = score + weights[t] * slope, curvature + weights[t] * slope * slope
    return score, curvature


@subroutine
def _pearson_score(rho: float, x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """With no missing values its root is Pearson's r. Both are scaled by (1 − ρ²)²."""
    n, products, squares = 0.0, 0.0, 0.0
    for t in range(len(x)):
        if x[t] == x[t] and y[t] == y[t]:
            n += weights[t]
            products += weights[t] * x[t] * y[t]
            squares += weights[t] * (x[t] ** 2 + y[t] ** 2)
    return n * rho * (1 - rho**2) + (1 + rho**2) * products - rho * squares, n * (1 + rho**2)
