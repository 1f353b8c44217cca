"""Counts whose rows were sequenced to different depths, which moves every column at once."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.base.notes import Note, Spell

from .finding import by_name

_LEAST_COLUMNS, _MOST_COLUMNS, _LEAST_ROWS = 10, 200, 20

# Of the rows' totals at the ninth and the first decile; and of four in five pairs of log counts.
_LEAST_RATIO, _LEAST_CORRELATION = 2.0, 0.06


@dataclass(frozen=True)
class SequencingDepth(Note):
    low: float
    high: float

    caution = True

    def words(self, spell: Spell) -> str:
        return (
            f"These look like counts whose row totals vary widely (four rows in five lie between "
            f"{self.low:,.0f} and {self.high:,.0f}), and nearly all columns rise together. If "
            "they are reads, the sequencing depth is a shared cause, which makes false edges. To "
            f"adjust for it, use learn with {spell('hidden', 1)}."
        )


def sequencing_depth(data: Data) -> SequencingDepth | None:
    """A few large columns also make the totals vary, but they do not make all counts correlate."""
    (n, d), X = data.values.shape, data.values
    if d < _LEAST_COLUMNS or n < _LEAST_ROWS or data.summary.least.min() < 0:
        return None
    # Counts vary more than their means, and lean to the right; ratings and marks do not.
    Z, mean, deviation = data.standardised
    if np.median(deviation**2 / mean) < 1.5 or np.any(X[0] % 1 > 0) or np.any(X % 1 > 0):
        return None
    low, high = np.quantile(np.nansum(X, axis=1), [0.1, 0.9])
    if high < _LEAST_RATIO * low or np.mean(Z * Z * Z) < 0.5:
        return None
    some = by_name(data.names)[:: math.ceil(d / _MOST_COLUMNS)]
    logs = replace(data, values=np.log1p(X)).residuals.standardised[0][:, some]
    correlations = (logs.T @ logs / n)[np.triu_indices(len(some), 1)]
    shared = np.quantile(correlations, 0.2) > _LEAST_CORRELATION
    return SequencingDepth(low, high) if shared else None
