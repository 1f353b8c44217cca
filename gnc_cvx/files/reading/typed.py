"""Columns that are not variables, as what they hold: numbers, dates or text."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .cells import is_date, number_text
from .grid import Grid

# How whole numbers write a date, by the least of them.
_NUMERIC_DATES = {19000101: "%Y%m%d", 180001: "%Y%m"}


def typed_columns(grid: Grid, columns: Iterable[int], dates: Iterable[int] = ()) -> pd.DataFrame:
    """`dates` are known to be such, even if they are written as numbers."""
    cells = {j: (rows, texts, units) for j, rows, texts, units in grid.by_column()}
    typed = {}
    for j in columns:
        rows, texts, units = cells.get(j, ([], [], []))
        column = pd.Series(grid.values[:, j], copy=True)
        if None in units or grid.name(j) in grid.categories:
            column = column.map(number_text, na_action="ignore").astype(object)
            column[rows] = texts
            column = _as_dates(column)
        elif (
            j in dates
            and grid.name(j) not in grid.roles
            and (form := next((f for k, f in _NUMERIC_DATES.items() if column.min() >= k), None))
        ):
            column = pd.to_datetime(column.map(number_text, "ignore"), format=form, errors="coerce")
        typed[grid.name(j)] = column
    return pd.DataFrame(typed, pd.RangeIndex(len(grid.values)))


def _as_dates(texts: pd.Series) -> pd.Series:
    """If all are dates in one format, with the month before the day unless that cannot be."""
    known = texts.dropna()
    if known.empty or not all(map(is_date, known.iloc[:100])):
        return texts
    for options in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            dates = pd.to_datetime(texts, errors="coerce", utc=True, **options)  # type: ignore[call-overload]
        if np.array_equal(dates.isna(), texts.isna()):
            return pd.Series(dates)
    return texts
