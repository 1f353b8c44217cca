"""Rows in order of time: effects of the row before, and correlations that change."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.ranks import with_normal_scores
from gnc_cvx.analysis.study import Study
from gnc_cvx.analysis.study.variance import design_effect
from gnc_cvx.base.notes import FALSE_ALARMS, Note, Spell
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .finding import by_name

# The check for lags reads at most so many rows and columns, and needs so many rows for a column.
_MOST_ROWS, _MOST_COLUMNS, _ROWS_FOR_A_COLUMN = 10_000, 60, 10

# Lags matter if they move a partial correlation by this much, and by so many standard errors.
_LEAST_SHIFT, _SHIFT_IN_ERRORS = 0.05, 3.0

# A correlation clearly changes if it differs by this much before and after some time. The times
# that are tried cut the rows into so many parts, and each side must be worth so many rows.
_LEAST_CHANGE, _PARTS, _LEAST_ROWS = 0.3, 8, 15

_SAME_CLOCK = 0.9  # two orders of the rows that correlate so strongly need only one check


@dataclass(frozen=True)
class LaggedEffects(Note):
    pair: tuple[str, str]
    before: float
    after: float

    caution = True

    def words(self, spell: Spell) -> str:
        return (
            "Each row depends on the row before it, and that changes the graph: given that row, "
            f"the partial correlation of {self.pair[0]!r} and {self.pair[1]!r} is "
            f"{self.after:.2f}, and not {self.before:.2f}. {spell('lags', 1)} gives the graph "
            "given the row before, and the directed effects."
        )


@dataclass(frozen=True)
class Change(Note):
    pair: tuple[str, str]
    before: float
    after: float
    share: float  # of the rows that come before
    whose: str  # the rows that this is a share of

    caution = True

    def words(self, spell: Spell) -> str:
        return (
            f"The correlations change over time: that of {self.pair[0]!r} and {self.pair[1]!r} is "
            f"{self.before:.2f} in the earliest {self.share:.0%} of {self.whose}, and "
            f"{self.after:.2f} afterwards. One graph of all the rows may fit neither period. Split "
            "the rows at that time, and use compare to fit and test both parts."
        )


def with_proposed_lags(data: Data) -> Data:
    """With a note, if the graph given the row before is clearly another.

    Unless the time is declared, the order of the rows may come from sorting. That makes neighbours
    alike in one direction only, or makes rows that lie further apart as alike as neighbours.
    """
    (n, d), study = (len(data.values), len(data.used)), data.study
    is_explained = any(note.caution for note in data.notes)
    has_no_order = study.units is not None and not study.is_timed
    if is_explained or has_no_order or not 2 <= d <= min(_MOST_COLUMNS, n / _ROWS_FOR_A_COLUMN):
        return data
    Z = np.clip(data.residuals.standardised[0][:_MOST_ROWS, data.used], -3, 3)
    now = np.flatnonzero((earlier := study.earlier(1)[: len(Z)]) >= 0)
    if len(now) < _ROWS_FOR_A_COLUMN * d:
        return data
    S, given, chi2 = _given_rows(Z, now, earlier[now])
    evidence = chi2.sum() if study.is_timed else chi2[:-1].sum()
    if evidence < chdtri(d * d, FALSE_ALARMS):
        return data
    far = np.arange(lag := min(max(len(Z) // 25, 4), 50), len(Z))
    if not study.is_timed and evidence < 3 * _given_rows(Z, far, far - lag)[2][:-1].sum():
        return data
    before, after = _partial_correlations(S), _partial_correlations(given)
    shift = np.abs(before - after)
    i, j = np.unravel_index(shift.argmax(), shift.shape)
    # Dependent rows add about Σ ρ² / (1 − ρ²) over d, times 2/n, to the variance of the first.
    error = math.sqrt((1 + 2 * np.mean(np.expm1(chi2 / len(now)))) / len(now))
    if shift[i, j] < max(_LEAST_SHIFT, _SHIFT_IN_ERRORS * error):
        return data
    pair = data.names[data.used[min(i, j)]], data.names[data.used[max(i, j)]]
    return replace(data, notes=(*data.notes, LaggedEffects(pair, before[i, j], after[i, j])))


def _given_rows(Z: Array, now: Indices, earlier: Indices) -> tuple[Array, Array, Array]:
    """The covariance of the rows `now`, alone and given the rows `earlier`; and for each canonical
    correlation ρ between the two, in rising order, its χ² = −n·log(1 − ρ²)."""
    d = Z.shape[1]
    joint = np.cov(np.hstack((Z[now], Z[earlier])).T) + 1e-6 * np.eye(2 * d)
    S, cross = joint[:d, :d], joint[:d, d:]
    given = S - cross @ np.linalg.solve(joint[d:, d:], cross.T)
    left = np.sort(np.linalg.eigvals(np.linalg.solve(S, given)).real)[::-1]
    return S, given, -(len(now) - d - 1) * np.log(np.clip(left, 1e-12, 1))


def _partial_correlations(S: Array) -> Array:
    psi = np.linalg.inv(S)
    return -psi / np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))


def with_check_for_change(data: Data) -> Data:
    """With a note, if some correlation clearly differs before and after some declared time."""
    if not data.study.is_timed or len(data.used) < 2:
        return data
    some = data.used[by_name([data.names[j] for j in data.used])]
    part = data.residuals.of_columns(np.sort(some[:: math.ceil(len(some) / _MOST_COLUMNS)]))
    part = with_normal_scores(part)
    Z, (n, d) = part.weighted[0], part.values.shape
    effect = design_effect(part.study, Z, Z.T @ Z / n, np.ones(d, bool))(slice(None), slice(None))
    rows = data.less_terms(np.minimum.outer(*[part.summary.rows] * 2)) / effect
    Z = Z * np.sqrt(part.study.row_weights)[:, None]
    # Each of the times has a test for each pair.
    splits = _splits_in_time(data.study)
    least, found = -ndtri(FALSE_ALARMS / max(len(splits), 1) / (d * (d - 1))), None
    for whose, is_early in splits:
        before, after, share = (
            _correlations(Z[is_early]),
            _correlations(Z[~is_early]),
            is_early.mean(),
        )
        z = np.abs(np.arctanh(before) - np.arctanh(after)) * np.sqrt(rows * share * (1 - share))
        z *= (np.abs(before - after) >= _LEAST_CHANGE) & (
            rows * min(share, 1 - share) >= _LEAST_ROWS
        )
        varies = (np.ptp(Z[is_early], axis=0) > 0) & (np.ptp(Z[~is_early], axis=0) > 0)
        z *= np.outer(varies, varies)
        i, j = divmod(int(z.argmax()), d)
        if z[i, j] > least:
            least = z[i, j]
            found = Change((part.names[i], part.names[j]), before[i, j], after[i, j], share, whose)
    return data if found is None else replace(data, notes=(*data.notes, found))


def _splits_in_time(study: Study) -> list[tuple[str, Mask]]:
    """The earlier rows, for several times. If subjects start at different times, each one's own
    clock is tried too."""
    assert study.time_ranks is not None
    clocks = {"the rows": pd.Series(study.time_ranks).rank(pct=True)}
    if study.subjects is not None:
        own = clocks["the rows"].groupby(study.subjects).rank(pct=True)
        if own.corr(clocks["the rows"]) < _SAME_CLOCK:
            clocks["each subject's rows"] = own
    splits = [
        (whose, clock.to_numpy() <= time)
        for whose, clock in clocks.items()
        for time in np.unique(np.quantile(clock, np.arange(1, _PARTS) / _PARTS))
    ]
    return [(whose, is_early) for whose, is_early in splits if not is_early.all()]


def _correlations(Z: Array) -> Array:
    centred = Z - Z.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
    return np.clip(centred.T @ centred, -0.999, 0.999)
