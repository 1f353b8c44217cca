"""The caller's table as checked numbers with names."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.splits import Splits
from gnc_cvx.analysis.study import Study
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.base.notes import Note
from gnc_cvx.core.linalg.matrices import Array, Indices

from .covariates import incomplete_rows, with_covariates
from .items import may_be_ordinal
from .matching import split_covariates
from .notes import MissingValues, MostVariable
from .traps.covariates import inspect_covariates
from .traps.unordered import unordered


def names_of(table: Any, d: int) -> tuple[str, ...]:
    if not isinstance(table, pd.DataFrame):
        return tuple(f"x{i}" for i in range(d))
    names = tuple(map(str, np.asarray(table.columns, dtype=object).tolist()))
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"More than one column is named {listing(twice)}. Give each its own name.")
    return names


def check_table(X: Any, options: Options) -> Data:
    covariates, notes = pd.DataFrame(), tuple[Note, ...]()
    if options.covariates is not None:
        X, covariates = split_covariates(X, options.covariates)
        covariates, notes = inspect_covariates(covariates, options)
    X = as_pandas(X)
    X = X.to_frame() if isinstance(X, pd.Series) else X
    if isinstance(X, pd.DataFrame):
        values, items = frame_values(X, options.correlation), [*map(_is_item, X.dtypes)]
    else:
        values, items = checks.floats("X", X), [getattr(X, "dtype", None) == np.bool_]
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(
            f"X must have a row for each observation and a column for each variable; its shape "
            f"is {values.shape}. For one variable, pass X.reshape(-1, 1)."
        )
    names = names_of(X, values.shape[1])
    _refuse_a_network(values)
    kept = np.arange(len(names))
    if options.most_variable and options.most_variable < len(names):
        kept = most_variable(column_variances(values), options.most_variable)
        notes += (MostVariable(len(kept), len(names)),)
        values, items = values[:, kept], np.resize(items, len(names))[kept].tolist()
        names = tuple(names[j] for j in kept)
    if isinstance(options.cv, Splits):
        options.cv.check(len(values))
    unadjustable, unmatched = incomplete_rows(covariates, options.missing)
    notes += unmatched
    rows = np.delete(np.arange(len(values)), unadjustable)
    if not (finite := np.isfinite(values).all()) and np.isinf(values).any():
        raise InputError(
            f"X has an infinite value {_first(np.isinf(values), names)}. Replace it with a "
            "finite number, or with NaN to mark it missing."
        )
    values = values[rows] if len(unadjustable) else values
    if not finite and (incomplete := np.isnan(values).any(axis=1)).any():
        notes += (_count_missing(values, names, options.missing),)
        if options.missing == "drop":
            rows, values = rows[~incomplete], values[~incomplete]
    if len(values) < 2:
        few = "one row (1 sample)" if len(values) else "no rows"
        dropped = " after dropping those with missing values" if notes else ""
        raise InputError(f"X has {few}{dropped}. A correlation needs at least two rows.")
    data = Data(
        values, names, notes, Study(rows), np.zeros(len(names), bool), np.resize(items, len(names))
    )
    constant = np.flatnonzero(data.summary.distinct == 1)
    if len(constant):
        raise InputError(
            f"Constant column {listing(names[j] for j in constant)}: a constant has no "
            "correlation with anything. Leave it out."
        )
    if isinstance(X, pd.DataFrame) and (categories := _categories(X.dtypes.iloc[kept], data)):
        note = unordered(categories, "their type is an unordered Categorical").note(options)
        data = replace(data, notes=(*data.notes, note))
    return with_covariates(data, covariates.iloc[rows]) if covariates.shape[1] else data


def column_variances(values: Array) -> Array:
    return standardise(values, False)[2] ** 2


def most_variable(variances: Array, count: int) -> Indices:
    """In the order of the table. A variance that overflows stays, so that it is refused by name."""
    return np.sort(np.argsort(-np.nan_to_num(variances, nan=np.inf), kind="stable")[:count])


def _refuse_a_network(values: Array) -> None:
    """A node with no edges may have lost its column, as a constant, and kept its row."""
    n, d = values.shape
    if not 4 <= d <= n <= 2 * d or abs(values[0, 0]) > 0:
        return
    A = np.nan_to_num(values)
    A = A if n == d else A[A.any(axis=1)]
    if len(A) == d and not A.diagonal().any() and A.any() and np.allclose(A, A.T):
        raise InputError(
            "The table is square and symmetric with a zero diagonal, so it looks like a network's "
            "edge weights, or distances, and not like observations. Give the rows of data that it "
            "came from, or their correlation matrix."
        )


def _categories(dtypes: pd.Series, data: Data) -> list[str]:
    """With only two, the order makes no difference."""
    marked = [getattr(kind, "ordered", None) is False for kind in dtypes]
    return [data.names[j] for j in np.flatnonzero(marked) if data.summary.distinct[j] > 2]


def _is_item(dtype: Any) -> bool:
    return bool(dtype.kind == "b" or getattr(dtype, "ordered", False))


def frame_values(frame: pd.DataFrame, correlation: str) -> Array:
    """For items, even the numbers of an ordered categorical follow the order that it declares."""
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    values, ordinal = np.empty(frame.shape), may_be_ordinal(correlation)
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
                "in words can be an ordered pandas.Categorical or a polars.Enum, and a group or a "
                "date can be one of the covariates."
            ) from None
    return values


def _by_position(categories: pd.Index, ordinal: bool) -> bool:
    """Whether an ordered categorical counts from 0, and not by its own numbers."""
    try:
        numbers = categories.astype(object).astype(float)
    except (TypeError, ValueError):
        return True
    return ordinal and not numbers.is_monotonic_increasing


def _count_missing(values: Array, names: tuple[str, ...], missing: str) -> MissingValues:
    absent = np.isnan(values)
    if (empty := np.flatnonzero(absent.all(axis=0))).size:
        raise InputError(f"Column {listing(names[j] for j in empty)} has no values. Leave it out.")
    counts = int(absent.sum()), int(absent.any(axis=1).sum()), len(values)
    note = MissingValues(*counts, treatment="dropped" if missing == "drop" else "pairwise")
    if missing == "error":
        raise InputError(
            f"X has {note.count}, the first (NaN) {_first(absent, names)}. Use missing='pairwise' "
            "or missing='drop'."
        )
    return note


def _first(cells: np.ndarray, names: tuple[str, ...]) -> str:
    i, j = np.argwhere(cells)[0]
    return f"in column {names[j]!r}, row {i} (counting from 0)"
