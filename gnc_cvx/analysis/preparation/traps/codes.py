"""Numbers such as −99 that stand for a missing value.

A code lies apart from the rest of its column, and is either a customary number or a repeated one. A
single digit must lie past the end of a scale, in three columns unless it is a distant 9. A number
in only one or two cells, such as a count of 97, may be real. It is only named, unless chance would
give that very number in under one table in a thousand.
"""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.robust_range import RobustRange
from gnc_cvx.base.errors import counted, listing
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import Array, Mask

from .finding import Finding

_NINES = [10.0**k - last for k in range(1, 11) for last in (1, 2, 3, 4, 0.1, 0.01)]
_RUNS = [digit * (10**k - 1) / 9 for k in range(2, 9) for digit in (6, 7, 8)]
_CUSTOMARY = np.append(np.outer([1, -1], np.round(_NINES + _RUNS, 2)), [-1, -2, -3, -4, -5])

# A survey may have several codes, such as 97, 98 and 99.
_MOST_CODES = 4

# The weight of evidence that makes a code; a doubtful column gives 1.
_SURE = 3

# A larger share of zeros, or of another uncustomary number, is more likely real.
_MOST_SPIKE = 0.1


def missing_codes(data: Data) -> list[Finding]:
    X, ordinary = data.values, data.ordinary_range
    least, most = data.summary.least, data.summary.most
    suspect = _is_customary(least) | _is_customary(most)
    for end, wild in ((least, least < ordinary.low), (most, most > ordinary.high)):
        if wild.any():  # any other number must be repeated
            suspect[wild] |= np.count_nonzero(X[:, wild] == end[wild], axis=0) >= 3
    # Nothing lies apart in a column whose values are evenly spaced, as those of most scales are.
    suspect &= most - least != (data.summary.distinct - 1) * data.summary.least_gap
    if not suspect.any():
        return []
    found: dict[float, list[int]] = {}
    apart: dict[float, int] = {}
    chances: dict[float, list[float]] = {}  # of each single cell, that it is that number by chance
    n_rivals = np.count_nonzero((most > ordinary.high) & ~_is_customary(most))
    for j in np.flatnonzero(suspect).tolist():
        values, counts = np.unique(X[~np.isnan(X[:, j]), j], return_counts=True)
        codes = _codes(values, counts, ordinary, j)
        for k, weight in codes.items():
            found.setdefault(code := float(values[k]), []).append(j)
            apart[code] = apart.get(code, 0) + weight * (counts[k] >= 3)
            if counts[k] < 3 and abs(code) >= 96 and code in _CUSTOMARY:
                chance = (n_rivals + 1) * _chance(code, np.delete(values, list(codes)))
                chances.setdefault(code, []).extend([min(chance, 1.0)] * counts[k])
    findings = []
    for code in sorted(code for code in apart if apart[code] >= _SURE or code in chances):
        cells = np.zeros(X.shape, bool)
        cells[:, found[code]] = X[:, found[code]] == code
        where = (
            f"{counted(int(cells.sum()), 'cell')} of {listing(data.names[j] for j in found[code])}"
        )
        doubtful = apart[code] < _SURE and np.prod(chances[code]) > FALSE_ALARMS
        if doubtful or (code not in _CUSTOMARY and cells[:, found[code]].mean() > _MOST_SPIKE):
            problem = f"{code:.15g} lies far from the other values, in {where}."
            taken = "It was not taken for a code" if doubtful else "It was taken as real"
            advice = f"{taken}. If it stands for a blank, replace it with NaN there."
            findings.append(Finding("", problem, advice))
            continue
        findings.append(
            Finding(
                "blank_codes",
                f"{code:.15g} is likely a code for a blank: it lies apart from the other values, "
                f"in {where}. The option --na {code:.15g} (na= in read_table) declares it for "
                "every column.",
                "Use that, or replace it with NaN.",
                "Those cells were taken as blank",
                f"In {where}, {code:.15g} was taken as a code for a missing value.",
                cells=cells,
            )
        )
    return findings


def _is_customary(values: Array) -> Mask:
    return (values[:, None] == _CUSTOMARY).any(axis=1)


def _chance(code: float, rest: Array) -> float:
    """Roughly, that a real value lies so far beyond the `rest` and is this very number."""
    if code < 0 <= rest[0]:
        return 0.0
    resolution = min(np.diff(rest).min(initial=1.0), 1.0)
    return float(min(np.ptp(rest) / abs(code), 1.0) * resolution / abs(code))


def _codes(values: Array, counts: np.ndarray, ordinary: RobustRange, j: int) -> dict[int, int]:
    """Which of a column's distinct values, in rising order, look like codes, and how surely."""
    found = np.zeros(len(values), int)
    for side in (np.arange(len(values)), np.arange(len(values))[::-1]):
        for k in range(1, min(_MOST_CODES, len(values) - 2) + 1):
            outer = side[:k]
            if counts[outer[-1]] < 3 and values[outer[-1]] not in _CUSTOMARY:
                break
            rest = np.sort(values[side[k:]][found[side[k:]] == 0])
            if len(rest) < 2:
                break
            nearest, share = values[outer[-1]], counts[outer].sum() / counts.sum()
            gap, step = np.abs(rest - nearest).min(), np.median(np.diff(rest))
            wild = not ordinary.low[j] <= nearest <= ordinary.high[j]
            far = gap >= max(0.75 * np.ptp(rest), 3 * step)
            if not _is_customary(values[outer]).all():
                # Any other number must be a spike, far from a measurement's range.
                weight = _SURE * (wild and counts[outer].min() >= 3 and len(rest) >= 20)
            elif 0 < nearest < 10 and len(rest) < 20:
                # One digit may be a dose or a count. It must lie past the end of a scale, and
                # unless it is a distant 9, do so in several columns.
                past_a_scale = np.ptp(rest) == len(rest) - 1 and gap >= 2 and share < 0.3
                weight = past_a_scale * (_SURE if far and nearest == 9 else 1)
            else:
                only_negative = k == 1 and nearest < 0 <= rest[0] and gap >= 2 * step
                weight = _SURE * (wild or far or (only_negative and len(rest) >= 4))
            found[outer] = np.maximum(found[outer], weight)
    return {k: int(found[k]) for k in np.flatnonzero(found).tolist()}
