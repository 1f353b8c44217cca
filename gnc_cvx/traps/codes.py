"""Numbers such as −99 that stand for a blank."""

from __future__ import annotations

import numpy as np

from ..base.errors import counted, listing
from ..base.matrices import Array, Mask
from ..correlation import Data
from .finding import Finding
from .spread import Spread

_NINES = [10.0**k - last for k in range(1, 11) for last in (1, 2, 3, 4, 0.1, 0.01)]
_RUNS = [digit * (10**k - 1) / 9 for k in range(2, 9) for digit in (6, 7, 8)]
_CUSTOMARY = np.append(np.outer([1, -1], np.round(_NINES + _RUNS, 2)), [-1, -2, -3, -4, -5])

# A survey may have several codes, such as 97, 98 and 99.
_MOST_CODES = 4


def blank_codes(data: Data) -> list[Finding]:
    X, spread = data.values, Spread.of(data.values)
    least, most = np.fmin.reduce(X), np.fmax.reduce(X)
    suspect = np.isin([least, most], _CUSTOMARY).any(axis=0)
    suspect |= (least < spread.low) | (most > spread.high)
    found: dict[float, list[int]] = {}
    sure: set[float] = set()
    for j in np.flatnonzero(suspect).tolist():
        values, counts = np.unique(X[~np.isnan(X[:, j]), j], return_counts=True)
        for k in np.flatnonzero(_codes(values, counts, spread, j)):
            found.setdefault(float(values[k]), []).append(j)
            if counts[k] >= 3 or (abs(values[k]) >= 96 and values[k] in _CUSTOMARY):
                sure.add(float(values[k]))
    findings = []
    for code in sorted(sure):
        cells = np.zeros(X.shape, bool)
        cells[:, found[code]] = X[:, found[code]] == code
        names = listing(data.names[j] for j in found[code])
        findings.append(
            Finding(
                "blank_codes",
                f"{code:.15g} is likely a code for a blank: it lies apart from the other values, "
                f"in {counted(int(cells.sum()), 'cell')} of {names}. The option "
                f"--na {code:.15g} (na= in read_table) declares it.",
                "Use that, or replace it with NaN.",
                "Those cells were taken as blank",
                cells=cells,
            )
        )
    return findings


def _codes(values: Array, counts: np.ndarray, spread: Spread, j: int) -> Mask:
    """Which of a column's distinct values, in rising order, look like codes."""
    found = np.zeros(len(values), bool)
    for side in (np.arange(len(values)), np.arange(len(values))[::-1]):
        for k in range(1, min(_MOST_CODES, len(values) - 2) + 1):
            outer, rest = side[:k], np.sort(values[side[k:]][~found[side[k:]]])
            if len(rest) < 2:
                break
            nearest, share = values[outer[-1]], counts[outer].sum() / counts.sum()
            gap, step = np.abs(rest - nearest).min(), np.median(np.diff(rest))
            wild = not spread.low[j] <= nearest <= spread.high[j]
            if np.isin(values[outer], _CUSTOMARY).all():
                far = gap >= max(0.75 * np.ptp(rest), 3 * step)
                # One digit is as likely a dose or a count, unless the rest is a scale.
                if 0 < nearest < 10:
                    far &= share < 0.3 and np.ptp(rest) == len(rest) - 1
                only_negative = k == 1 and nearest < 0 <= rest[0] and gap >= 2 * step
                found[outer] |= wild or far or (only_negative and len(rest) >= 4)
            else:  # any other number must be a spike, far from a measurement's range
                found[outer] |= wild and counts[outer].min() >= 3 and len(rest) >= 20
    return found
