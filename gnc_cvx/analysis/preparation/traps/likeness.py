"""Are the rows that share a value of some column alike in the other columns?

That is so if the column identifies subjects, sites or batches. The test is a one-way analysis of
variance, pooled over the other columns, so the order of the rows plays no part in it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import fdtrc, ndtri

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import Array, Indices

from .finding import by_name

# A column with more values than this is proposed as the subject, and not as a covariate.
MOST_CATEGORIES = 12

# The columns whose means are compared: at most so many, and fewer where the tests of all the
# candidates would read over so many cells.
_MOST_TARGETS, _LEAST_TARGETS, _MOST_CELLS = 200, 6, 2e8

_LEAST_SPARE_ROWS = 10  # beyond one for each value

# A false edge needs two columns that differ between the groups. With m rows in a group and
# intraclass correlations ρ_1 ≥ ρ_2, its χ² grows by about m·ρ_1·ρ_2. The groups matter if that
# reaches the first number, or if ρ_2 reaches the second.
_HARMFUL_CHI2, _HARMFUL_SHARE = 1.0, 0.1

# The means at a measurement's values lie on a smooth curve, and those at an identifier's do not. So
# at least this share of their variance must be roughness. For an identifier, it is about 1.
_LEAST_ROUGHNESS = 0.4

_OVERLAP = 35 / 18  # Overlapping second differences have this many times fewer degrees of freedom.


class Targets(NamedTuple):
    """Some of a table's columns, standardised, and clipped so that no outlier decides a test."""

    Z: Array
    squares: Array
    names: pd.Index
    redundancy: float  # how many of them are worth one independent column
    level: float  # of each candidate's test

    @classmethod
    def of(cls, data: Data, n_candidates: int) -> Targets:
        n, d = data.values.shape
        count = np.clip(_MOST_CELLS / n / n_candidates, _LEAST_TARGETS, _MOST_TARGETS)
        some = by_name(data.names)[:: math.ceil(d / count)]
        Z = np.clip(data.residuals.standardised[0][:, some], -3, 3)
        Z = np.ascontiguousarray((Z - Z.mean(axis=0)) / np.maximum(Z.std(axis=0), 1e-12))
        redundancy = max(np.sum((Z.T @ Z / n) ** 2) / len(some) - len(some) / n, 1.0)
        names = pd.Index([data.names[j] for j in some])
        return cls(Z, Z**2, names, float(redundancy), FALSE_ALARMS / n_candidates)


def likeness(name: str, codes: Indices, targets: Targets, *, is_quantity: bool) -> float:
    """The targets' mean intraclass correlation, if it is beyond chance and matters; otherwise 0.

    `codes` numbers the groups from 0, and is −1 for a row that is in none. If they are the rising
    values of a column that `is_quantity`, then a smooth effect of those values does not count.
    """
    sizes, others = np.bincount(codes[codes >= 0]), targets.names != name
    rows = np.flatnonzero(codes >= 0)
    members = sparse.csr_array((np.ones(len(rows)), (codes[rows], rows)), (len(sizes), len(codes)))
    members, sizes = members[sizes > 1], sizes[sizes > 1]  # a row by itself shows no likeness
    n, k = int(sizes.sum()), len(sizes)
    if k < (3 if is_quantity else 2) or n - k < _LEAST_SPARE_ROWS or others.sum() < 2:
        return 0.0
    means, squares = (
        (members @ Z)[:, others] / sizes[:, None] for Z in (targets.Z, targets.squares)
    )
    # Each group counts equally here, as it does in the other mean squares. So unequal variances,
    # such as those of counts, do not pass for unequal means.
    within = (sizes / (sizes - 1)) @ (squares - means**2) / k
    between = sizes @ (means - sizes @ means / n) ** 2 / (k - 1)
    signal, dof = _roughness(means, sizes) if is_quantity else (between, k - 1)
    independent = max(others.sum() / targets.redundancy, 1.0)
    F = signal.sum() / max(within.sum(), 1e-12)
    if fdtrc(dof * independent, k * k / np.sum(1 / (sizes - 1)) * independent, F) > targets.level:
        return 0.0
    shares, whole = (signal - within) * k / len(codes), (between - within) * k / len(codes)
    second, first = np.maximum(np.sort(shares)[-2:], 0.0)
    matters = second >= _HARMFUL_SHARE or n / k * first * second >= _HARMFUL_CHI2
    return (
        float(whole.mean())
        if matters and shares.sum() >= _LEAST_ROUGHNESS * whole.sum() > 0
        else 0.0
    )


def _roughness(means: Array, sizes: Indices) -> tuple[Array, float]:
    """The mean square of the means' distances from a smooth trend, and its degrees of freedom.

    It is scaled so that, if the true means follow the trend, it estimates the variance within
    groups. With few groups the trend is a line. With many, it is the line through each group's two
    neighbours. The groups are placed at their normal scores, which straightens a skewed quantity.
    """
    x, k = ndtri((sizes.cumsum() - sizes / 2) / sizes.sum()), len(sizes)
    if k <= MOST_CATEGORIES:
        x, centred = x - np.average(x, 0, sizes), means - np.average(means, 0, sizes)
        distances = centred - np.outer(x, (sizes * x) @ centred / (sizes @ x**2))
        return sizes @ distances**2 / (k - 2), k - 2
    after = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    distances = means[1:-1] - (1 - after[:, None]) * means[:-2] - after[:, None] * means[2:]
    variances = 1 / sizes[1:-1] + (1 - after) ** 2 / sizes[:-2] + after**2 / sizes[2:]
    return np.mean(distances**2 / variances[:, None], axis=0), (k - 2) / _OVERLAP


def is_whole(x: Array) -> bool:
    """Whether all the values that are not missing are whole numbers."""
    return not (x[:8] % 1 > 0).any() and not (x % 1 > 0).any()


def codes_of(column: Array | pd.Series) -> Indices:
    """Numbers get theirs in rising order. A missing value gets −1."""
    return np.asarray(pd.factorize(column, sort=column.dtype.kind in "iuf")[0], np.int64)
