"""From the user's `subject`, `cluster`, `time` and `sample_weight` to a checked `Study`."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.design import as_numbers
from gnc_cvx.analysis.study import Study
from gnc_cvx.analysis.study.rows import LEAST_UNITS
from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.base.notes import Note, Remark, Spell
from gnc_cvx.core.linalg.matrices import Array, Indices

Tables = Mapping[str, pd.DataFrame]  # for each option that was given, a row for each of X's

_LEAP = 10**9  # steps of time, which no lag spans


def declared_study(tables: Tables, rows: Indices, has_lags: bool) -> tuple[Study, tuple[Note, ...]]:
    """The study of these rows of the caller's table, sorted by cluster, subject and time.

    `tables` has no missing value in them. Rows that can tell nothing are left out, with a note.
    """
    notes = list[Note]()
    if "sample_weight" in tables:
        zero = checked_weights(tables["sample_weight"], rows) == 0
        rows = _leave_out(rows, zero, "a weight of 0", notes)
    if "subject" in tables:
        codes = group_codes(tables["subject"].iloc[rows])
        if (alone := np.bincount(codes)[codes] == 1).all():
            raise InputError(
                f"Each value of {listing(tables['subject'])} has only one row, so nothing varies "
                "within subjects. Leave out subject, and that column. To compare two visits of "
                "each subject, use paired=True."
            )
        rows = _leave_out(rows, alone, "no other row of the same subject", notes)
    if not len(rows):
        raise InputError("Every row has a weight of 0. Correct sample_weight.")
    subjects, clusters = (
        group_codes(tables[option].iloc[rows]) if option in tables else None
        for option in ("subject", "cluster")
    )
    times = [
        _times(str(name), column.iloc[rows]) for name, column in tables.get("time", {}).items()
    ]
    if times and (subjects is not None or clusters is None or has_lags):
        _check_times(tables, rows, clusters if subjects is None else subjects, times)
    units = _units(tables, rows, subjects, clusters)
    weights = checked_weights(tables["sample_weight"], rows) if "sample_weight" in tables else None
    if weights is not None and np.ptp(weights) == 0:
        weights = None
    keys = [key for key in (clusters, subjects, *times) if key is not None]
    order = np.lexsort(keys[::-1]) if keys else np.arange(len(rows))
    study = Study(rows, weights, subjects, units).of_rows(order)
    if times:
        positions = _positions([key[order] for key in keys])
        ranks = np.unique(np.transpose(times)[order], axis=0, return_inverse=True)[1].ravel()
        study = replace(study, positions=positions, time_ranks=ranks)
    return study, tuple(notes)


def order_as_given(tables: Tables, n: int) -> pd.DataFrame:
    """A time that counts each subject's rows, or all rows, in the order of the table."""
    table = tables.get("subject", tables.get("cluster"))
    subjects = np.zeros(n) if table is None else group_codes(table)
    return pd.Series(subjects).groupby(subjects).cumcount().to_frame("row")


def _positions(keys: list[np.ndarray]) -> Indices:
    """For rows that are sorted by these keys, of which the last is the finest measure of time.

    One step is the lower quartile of the intervals, and an interval counts as the nearest whole
    number of steps. So months of unequal length are no gaps, while a missed occasion is one.
    """
    intervals, is_leap = np.diff(keys[-1]), np.zeros(len(keys[-1]) - 1, bool)
    for key in keys[:-1]:
        is_leap |= np.diff(key) != 0
    usual = intervals[~is_leap & (intervals > 0)]
    step = np.quantile(usual, 0.25, method="lower") if len(usual) else 1.0
    steps = np.where(is_leap, _LEAP, np.clip(np.floor(intervals / step + 0.5), 1, _LEAP))
    return np.append(0, steps.astype(np.int64).cumsum())


def _leave_out(rows: Indices, gone: np.ndarray, reason: str, notes: list[Note]) -> Indices:
    if gone.any():
        what = f"{counted(int(gone.sum()), 'row')} with {reason}"
        notes.append(Remark(f"Left out {what}.", f"We left out {what}.", routine=gone.mean() < 0.5))
    return rows[~gone]


def group_codes(table: pd.DataFrame) -> Indices:
    """A number for each distinct row. They follow the sorted labels, and so not the rows' order."""
    each = []
    for name, column in table.items():
        if column.dtype.kind == "f" and column.abs().max() >= 2**53:
            raise InputError(
                f"The numbers in {name!r} are too long to be told apart as floating-point numbers. "
                "Give them as text, for instance with a letter before each."
            )
        try:
            each.append(pd.factorize(column, sort=True)[0])
        except TypeError:  # labels of several types have no order
            each.append(pd.factorize(column.map(repr), sort=True)[0])
    return np.unique(np.transpose(each), axis=0, return_inverse=True)[1].ravel()


def checked_weights(table: pd.DataFrame, rows: Indices) -> Array:
    """As shares of the largest, so that no sum overflows."""
    column = table.iloc[rows, 0]
    if table.shape[1] != 1 or column.dtype.kind in "Mm" or (weights := as_numbers(column)) is None:
        raise InputError(f"sample_weight must be one column of numbers; got {listing(table)}.")
    if len(bad := np.flatnonzero((weights < 0) | np.isinf(weights))):
        raise InputError(
            f"A weight cannot be negative or infinite, but {table.columns[0]!r} is "
            f"{weights[bad[0]]:g} in row {rows[bad[0]]} (counting from 0). Correct it, or use 0 to "
            "leave the row out."
        )
    return weights / (weights.max(initial=0.0) or 1.0)


def _times(name: str, column: pd.Series) -> Array:
    """Numbers, dates, durations, ordered categories, or text such as 2024-01-31 or 08:30."""
    if getattr(column.dtype, "ordered", False):
        return column.cat.codes.to_numpy(np.float64)
    if (numbers := as_numbers(column.astype(object).infer_objects())) is not None:
        return numbers
    for form in ("ISO8601", "%H:%M", "%H:%M:%S"):
        with suppress(ValueError):
            return np.asarray(as_numbers(pd.to_datetime(column.astype(str), format=form, utc=True)))
    raise InputError(
        f"The time {name!r} holds text such as {listing(column.iloc[:1])}, whose order is unknown. "
        "Give numbers, dates, or an ordered pandas.Categorical."
    )


def _check_times(
    tables: Tables, rows: Indices, subjects: Indices | None, times: list[Array]
) -> None:
    keys = pd.DataFrame(dict(enumerate(times if subjects is None else [subjects, *times])))
    if not (repeated := keys.duplicated().to_numpy()).any():
        return
    row = rows[repeated.argmax()]
    when = f"{listing(tables['time'])} is {listing(tables['time'].iloc[row])} in more than one row"
    if "subject" not in tables:
        raise InputError(
            f"The time {when}. If those are different people or series, name them in subject. "
            "Otherwise add a finer column to time, such as the beep within the day."
        )
    raise InputError(
        f"The time {when} of subject {listing(tables['subject'].iloc[row])}. Keep one of those "
        "rows, or give time two columns, such as the day and the beep within it."
    )


def _units(
    tables: Tables, rows: Indices, subjects: Indices | None, clusters: Indices | None
) -> Indices | None:
    if clusters is None:
        return subjects if subjects is not None and subjects.max() + 1 >= LEAST_UNITS else None
    name, count = listing(tables["cluster"]), int(clusters.max()) + 1
    if count < LEAST_UNITS:
        raise InputError(
            f"{name} has {counted(count, 'value')}, and the variation between clusters can be "
            f"estimated only from {LEAST_UNITS} or more. Adjust for so few groups instead, with "
            f"categorical={list(tables['cluster'])!r}."
        )
    if subjects is not None:
        one_of = np.empty(subjects.max() + 1, np.int64)
        one_of[subjects] = clusters
        if len(crossing := np.flatnonzero(one_of[subjects] != clusters)):
            raise InputError(
                f"Subject {listing(tables['subject'].iloc[rows[crossing[0]]])} has rows in more "
                f"than one cluster of {name}. If each cluster numbers its own subjects, use "
                f"subject={[*tables['cluster'], *tables['subject']]!r}."
            )
    return clusters


@dataclass(frozen=True)
class StudyNote(Note):
    """What was done for the declarations, and how many independent rows the table is worth."""

    steps: tuple[str, ...]
    n_rows: int
    n_effective: float

    routine = True

    @classmethod
    def of(cls, data: Data, n_effective: float) -> StudyNote:
        study, steps = data.study, []
        named = {option: listing(names) for option, names in data.columns.declarations.items()}
        if "subject" in named:
            steps.append(
                f"The graph describes variation within subjects: the mean of each of the "
                f"{counted(study.n_subjects, 'subject')} ({named['subject']}) was removed."
            )
        if study.units is not None and "cluster" in named:
            count = counted(int(study.units.max()) + 1, "cluster")
            steps.append(f"The uncertainty was estimated from {count} ({named['cluster']}).")
        elif study.units is not None:
            steps.append("The uncertainty was estimated from the variation between the subjects.")
        elif study.is_series:
            order = f"the order of {named['time']}" if "time" in named else "the order given"
            steps.append(f"The rows were taken as a time series, in {order}.")
        if "sample_weight" in named:
            steps.append(f"The rows were weighted by {named['sample_weight']}.")
        return cls(tuple(steps), len(study), n_effective)

    def words(self, spell: Spell) -> str:
        worth = (
            f"The {self.n_rows:,} rows are worth about {self.n_effective:,.0f} independent ones."
        )
        return " ".join((*self.steps, worth)) if self.steps else ""

    @property
    def methods(self) -> str:
        size = f"The effective sample size was {self.n_effective:,.0f}, averaged over the pairs."
        return " ".join((*self.steps, size)) if self.steps else ""
