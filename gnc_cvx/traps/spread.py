"""The range in which a column's values may lie, judged by its middle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..base.matrices import Array
from .finding import FALSE_ALARMS

# No value within this many deviations is called wild.
LIMIT = 6.0

_TAIL = 0.15


class Spread(NamedTuple):
    """Values from `low` to `high` are ordinary. With too few distinct values, all are."""

    centre: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, X: Array) -> Spread:
        """From three quantiles of the distinct values, so that a frequent code counts once."""
        distinct = np.sort(X, axis=0)
        distinct[1:][distinct[1:] == distinct[:-1]] = np.nan
        distinct.sort(axis=0)
        m, columns = np.count_nonzero(~np.isnan(distinct), axis=0), np.arange(X.shape[1])
        cut = np.minimum(np.ceil(_TAIL * (m - 1)).astype(int), m // 2)
        lower, upper = distinct[cut, columns], distinct[m - 1 - cut, columns]
        centre = distinct[(m - 1) // 2, columns] / 2 + distinct[m // 2, columns] / 2
        # Few rows give a noisy spread, so the limit is a t quantile.
        rows = np.maximum(np.count_nonzero(~np.isnan(X), axis=0), 3)
        limit = np.maximum(LIMIT, -stdtrit(0.4 * rows, FALSE_ALARMS / (2 * X.size)))
        steps = limit / -ndtri(_TAIL)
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

    def reach(self, X: Array) -> Array:
        """Each value's distance from the centre, where 1 is the end of the range."""
        with np.errstate(all="ignore"):
            offset = X - self.centre
            return np.nan_to_num(offset / (np.where(offset < 0, self.low, self.high) - self.centre))
