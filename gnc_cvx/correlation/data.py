"""The caller's table as checked numbers with names."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base import checks
from ..base.errors import InputError, listing
from ..linalg.matrices import Array, Indices, Mask, fields_only
from .columns import Summary, standardise, summarise
from .polychoric import MOST_LEVELS, Margins

# The most levels of an item that is known as one by its values alone.
_FEW_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Data:
    values: Array  # (n, d), NaN where missing; it may be the caller's memory
    names: tuple[str, ...]
    notes: tuple[str, ...]
    row_numbers: Indices  # in the caller's table
    isolated: Mask  # the columns that are to have no edges
    items: Mask  # the columns that are ordinal: at first, those whose type says so
    autocorrelation: Array | None = None  # (lags, d), if the rows are dependent
    differenced: bool = False  # whether each row is now the step from the one before
    scale_factor: Array | None = (
        None  # of each column's deviation, by wild values that were blanked
    )
    traps: frozenset[str] = frozenset()  # the remedies that were called for, and not applied

    __getstate__ = fields_only

    @cached_property
    def has_missing(self) -> bool:
        return bool(np.isnan(self.values.min(initial=0.0)))

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.values)

    @cached_property
    def standardised(self) -> tuple[Array, Array, Array]:
        return standardise(self.values, False)

    @property
    def heavy_tailed(self) -> Mask:
        """The columns whose kurtosis is five standard errors high."""
        return self.summary.kurtosis > 3 + 5 * np.sqrt(24 / np.maximum(self.summary.rows, 1))

    @property
    def looks_gaussian(self) -> bool:
        """Whether the rows are complete and independent, with no sign of items or long tails."""
        if (
            self.has_missing
            or self.autocorrelation is not None
            or self.traps
            or not self.values.size
        ):
            return False
        overall = self.summary.kurtosis.mean() > 3.05 + 4 * math.sqrt(24 / self.values.size)
        coarse = self.summary.distinct <= min(_FEW_LEVELS, len(self.values) / 2)
        return not (overall or coarse.any() or self.heavy_tailed.mean() >= 0.02)

    @cached_property
    def margins(self) -> Margins:
        return Margins.of(self.values, self.items)

    def with_items(self) -> Data:
        """With the columns that have only a few values marked as items too."""
        distinct, rows = self.summary.distinct, self.summary.rows
        most = np.where(self.items, MOST_LEVELS, np.minimum(_FEW_LEVELS, rows / 2))
        return replace(self, items=distinct <= most)

    def of_rows(self, rows: Indices) -> Data:
        return replace(self, values=self.values[rows], row_numbers=self.row_numbers[rows])

    def of_columns(self, columns: Indices) -> Data:
        """`columns` is in rising order."""
        if len(columns) == len(self.names):
            return self
        return replace(
            self,
            values=self.values[:, columns],
            names=tuple(self.names[j] for j in columns),
            isolated=self.isolated[columns],
            items=self.items[columns],
            scale_factor=None if self.scale_factor is None else self.scale_factor[columns],
            autocorrelation=None
            if self.autocorrelation is None
            else self.autocorrelation[:, columns],
        )


def names_of(table: Any, d: int) -> tuple[str, ...]:
    if not hasattr(table, "columns"):
        return tuple(f"x{i}" for i in range(d))
    names = tuple(map(str, np.asarray(table.columns, dtype=object).tolist()))
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"More than one column is named {listing(twice)}. Give each its own name.")
    return names


def checked_data(X: Any, missing: str, *, modelled: bool = False, ordinal: bool = False) -> Data:
    """`modelled` says that the remedy for blanks is on, for the note on them.

    With `ordinal`, even the numbers of an ordered categorical follow the order that it declares.
    """
    if isinstance(X, pd.Series):
        X = X.to_frame()
    if isinstance(X, pd.DataFrame):
        values, items = frame_values(X, ordinal), [*map(_is_item, X.dtypes)]
    else:
        values, items = checks.floats("X", X), [getattr(X, "dtype", None) == np.bool_]
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(
            f"X must have a row for each observation and a column for each variable; its shape "
            f"is {values.shape}. For one variable, pass X.reshape(-1, 1)."
        )
    names = names_of(X, values.shape[1])
    notes: tuple[str, ...] = ()
    rows = np.arange(len(values))
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            raise InputError(
                f"X has an infinite value {_first(np.isinf(values), names)}. Replace it with a "
                "finite number, or with NaN to mark it missing."
            )
        notes = (_missing_note(values, names, missing, modelled),)
        if missing == "drop":
            rows = rows[~np.isnan(values).any(axis=1)]
            values = values[rows]
    if len(values) < 2:
        few = "one row (1 sample)" if len(values) else "no rows"
        dropped = " after dropping those with missing values" if notes else ""
        raise InputError(f"X has {few}{dropped}. A correlation needs at least two rows.")
    data = Data(
        values, names, notes, rows, np.zeros(len(names), bool), np.resize(items, len(names))
    )
    constant = np.flatnonzero(data.summary.distinct == 1)
    if len(constant):
        raise InputError(
            f"Constant column {listing(names[j] for j in constant)}: a constant has no "
            "correlation with anything. Leave it out."
        )
    return data


def _is_item(dtype: Any) -> bool:
    return bool(dtype.kind == "b" or getattr(dtype, "ordered", False))


def frame_values(frame: pd.DataFrame, ordinal: bool) -> Array:
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.empty(frame.shape)
    for j, (name, column) in enumerate(frame.items()):
        if getattr(column.dtype, "ordered", False) and _by_position(column.cat.categories, ordinal):
            values[:, j] = np.where(column.isna(), np.nan, column.cat.codes)
            continue
        try:
            if column.dtype.kind in "cMm":
                raise TypeError(f"its type is {column.dtype}")
            values[:, j] = column.astype(object).where(column.notna(), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Column {name!r} is not numeric ({error}). Leave it out or convert it; answers "
                "in words can be an ordered pandas.Categorical."
            ) from None
    return values


def _by_position(categories: pd.Index, ordinal: bool) -> bool:
    """Whether an ordered categorical counts from 0, and not by its own numbers."""
    try:
        numbers = categories.astype(object).astype(float)
    except (TypeError, ValueError):
        return True
    return ordinal and not numbers.is_monotonic_increasing


def _missing_note(values: Array, names: tuple[str, ...], missing: str, modelled: bool) -> str:
    absent = np.isnan(values)
    if (empty := np.flatnonzero(absent.all(axis=0))).size:
        raise InputError(f"Column {listing(names[j] for j in empty)} has no values. Leave it out.")
    incomplete = absent.any(axis=1)
    counted = (
        f"{absent.sum()} missing value{'s' * int(absent.sum() > 1)} in {incomplete.sum()} of "
        f"{len(values)} rows"
    )
    if missing == "error":
        raise InputError(
            f"X has {counted}, the first (NaN) {_first(absent, names)}. Use missing='pairwise' "
            "or missing='drop'."
        )
    if missing == "drop":
        return f"{counted}: those rows were dropped."
    if modelled:
        return (
            f"{counted}: they were taken to be missing at random, and each pair was judged by the "
            "rows that have both its variables; without='blanks' turns this off."
        )
    return f"{counted}: each correlation uses the rows that have both its variables."


def _first(cells: np.ndarray, names: tuple[str, ...]) -> str:
    i, j = np.argwhere(cells)[0]
    return f"in column {names[j]!r}, row {i} (counting from 0)"
