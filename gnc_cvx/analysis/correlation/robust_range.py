"""The range in which a column's values may lie, judged by its middle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import Array, Indices

from .columns import TAIL, Summary

# No value within this many deviations is called wild.
LIMIT = 6.0


class RobustRange(NamedTuple):
    """Values from `low` to `high` are ordinary. With too few distinct values, all are."""

    centre: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, summary: Summary, n_cells: int) -> RobustRange:
        """From three quantiles of the distinct values, so that a frequent code counts once."""
        count, *_, m, lower, centre, upper, _ = summary
        # Few rows give a noisy spread, so the limit is a t quantile.
        rows, which = np.unique(np.maximum(count, 3), return_inverse=True)
        limit = np.maximum(LIMIT, -stdtrit(0.4 * rows, FALSE_ALARMS / (2 * n_cells)))
        steps = limit[which] / -ndtri(TAIL)
        with np.errstate(all="ignore"):
            # A long tail is drawn out as a log-normal's would be. One column shows its skew only
            # roughly, so it gets at least that of the table.
            skew = np.log((upper - centre) / (centre - lower))
            usual = np.median(skew[m >= 5]) if (m >= 5).any() else 0.0
            sides = np.array([[-1], [1]])
            growth = np.maximum(sides * skew - 1 / np.sqrt(m), np.maximum(sides * usual, 1e-9))
            reach = (upper - lower) / (1 + np.exp(-growth))
            reach *= np.expm1(growth * steps) / np.expm1(growth)
        below, above = np.where(m < 5, np.inf, reach)
        return cls(centre, centre - below, centre + above)

    def reach(self, X: Array, columns: slice | Indices) -> Array:
        """For these columns, each value's signed distance from the centre; ±1 ends the range."""
        distances = np.array(X[:, columns].T, order="C")
        _scale_each_side(distances, *(np.array(ends[columns]) for ends in self))
        return distances.T


@kernel
def _scale_each_side(X: Array, centre: Array, low: Array, high: Array) -> None:
    """In place, with a row for each variable. A missing value gives 0."""
    for j in range(len(X)):
        above, below = high[j] - centre[j], centre[j] - low[j]
        for k in range(X.shape[1]):
            offset = X[j, k] - centre[j]
            distance = offset / (above if offset > 0 else below)
            X[j, k] = distance if distance == distance else 0.0
