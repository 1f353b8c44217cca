"""Codes for categories, such as regions numbered 1 to 4, which are no quantities."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from ...base.errors import listing
from ...correlation import Data
from ...linalg.matrices import Array
from .finding import FALSE_ALARMS, Finding, by_name

_MOST_LEVELS, _LEAST_COUNT = 12, 5

# With more such columns the table is one of items or genotypes. And the columns whose means are
# compared are at most so many.
_MOST_CANDIDATES, _MOST_TARGETS = 300, 200

# What no rising or falling effect can explain must be this share of a column's variance, and this
# share of all that the codes explain. Ordered items bend a little, by the styles of answering.
_OF_VARIANCE, _OF_EFFECT = 0.02, 0.3


def unordered_codes(data: Data) -> list[Finding]:
    distinct = data.summary.distinct
    candidates = np.flatnonzero((distinct >= 3) & (distinct <= _MOST_LEVELS))
    # Among dependent rows, means differ by more than the test allows for.
    if not 0 < len(candidates) <= _MOST_CANDIDATES or data.has_dependent_rows:
        return []
    found = find_unordered(data.values[:, candidates], data.residuals)
    if not found:
        return []
    names = [data.names[candidates[k]] for k in found]
    targets = listing(sorted({*found.values()}), 4)
    return [unordered(names, f"the mean of {targets} neither rises nor falls with them")]


def unordered(names: list[str], evidence: str) -> Finding:
    return Finding(
        "",
        f"The numbers in {listing(names)} seem to be codes for unordered categories: {evidence}. "
        "They were fitted as quantities, which can make false edges.",
        "Leave them out",
        instead=("covariates", names),
    )


def find_unordered(codes: Array, data: Data, most: int = _MOST_LEVELS) -> dict[int, str]:
    """The columns of `codes` with an effect that is not monotone, each with its clearest target."""
    targets = by_name(data.names)[:: math.ceil(len(data.names) / _MOST_TARGETS)]
    Z, present = data.standardised[0][:, targets], ~np.isnan(data.values[:, targets])
    found = {}
    for k, x in enumerate(codes.T):
        levels, counts = np.unique(x[~np.isnan(x)], return_counts=True)
        if not 3 <= len(levels) <= most or (levels % 1).any():
            continue
        members = (levels[counts >= _LEAST_COUNT, None] == x).astype(np.float64)
        if len(members) < 3:
            continue
        rows = np.maximum(members @ present, 1e-9)
        means = members @ Z / rows
        between = np.sum(rows * (means - np.average(means, 0, rows)) ** 2, axis=0)
        bend = np.minimum(*(_not_rising(sign * means, rows) for sign in (1, -1)))
        # The widest level sets the noise, since a rare level may vary more than the rest.
        within = np.max((members @ Z**2 / rows - means**2) * (rows >= _LEAST_COUNT), axis=0)
        chance = chdtri(len(members) - 1, FALSE_ALARMS / (codes.shape[1] * len(targets)))
        least = np.maximum(_OF_VARIANCE * rows.sum(axis=0), _OF_EFFECT * between)
        if (clear := (bend > chance * within) & (bend > least)).any():
            found[k] = data.names[targets[int(np.argmax(bend * clear))]]
    return found


def _not_rising(means: Array, rows: Array) -> Array:
    """The sum of squares that isotonic regression leaves in each column.

    Its value at level i is the largest over a ≤ i of the least over b ≥ i of the mean of a to b.
    """
    sums, counts = (np.vstack((0 * x[0], x.cumsum(axis=0))) for x in (means * rows, rows))
    fitted = np.full(means.shape, -np.inf)
    for a in range(len(means)):
        pooled = (sums[a + 1 :] - sums[a]) / (counts[a + 1 :] - counts[a])
        fitted[a:] = np.maximum(fitted[a:], np.minimum.accumulate(pooled[::-1])[::-1])
    return np.sum(rows * (means - fitted) ** 2, axis=0)
