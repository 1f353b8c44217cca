"""The caller's table as checked numbers with names."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.polychoric import MOST_LEVELS
from gnc_cvx.analysis.options import OF_ROWS, STUDY, TYPES, Options
from gnc_cvx.analysis.splits import Splits
from gnc_cvx.analysis.study import Column, Columns, Study
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.base.notes import Note, Remark
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .covariates import incomplete_rows, with_covariates
from .declarations import declared_study, order_as_given
from .items import may_be_ordinal
from .matching import split_declared
from .notes import MissingValues, MostVariable, Treatment, UnorderedType
from .traps.covariates import inspect_covariates

# Missing values need no warning if they cost no column over this share of its rows.
_FEW_MISSING = 0.05

_GROUPING = ("subject", "cluster")


def names_of(table: Any, d: int) -> tuple[str, ...]:
    if not isinstance(table, pd.DataFrame):
        return tuple(f"x{i}" for i in range(d))
    names = tuple(map(str, np.asarray(table.columns, dtype=object).tolist()))
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"More than one column is named {listing(twice)}. Give each its own name.")
    return names


def check_table(X: Any, options: Options, unused: pd.DataFrame | None = None) -> Data:
    """`unused` has the rows of X, and any columns of its file that are not in it."""
    whole = as_pandas(X)
    X, options = split_declared(X, options)
    covariates, notes = pd.DataFrame(), tuple[Note, ...]()
    if options.covariates is not None:
        covariates, notes = inspect_covariates(options.covariates, options)
    X = as_pandas(X)
    X = X.to_frame() if isinstance(X, pd.Series) else X
    values, names, items = _variables(X, options)
    columns = _declared_columns(whole, names, options)
    kept = np.arange(len(names))
    if options.most_variable and options.most_variable < len(names):
        kept = most_variable(column_variances(values), options.most_variable)
        notes += (MostVariable(len(kept), len(names)),)
        values, items, names = values[:, kept], items[kept], tuple(names[j] for j in kept)
    if isinstance(options.cv, Splits):
        options.cv.check(len(values))
    study, on_rows = _usable_rows(values, names, covariates, options)
    if not np.array_equal(study.row_numbers, np.arange(len(values))):
        values = values[study.row_numbers]
    data = Data(values, names, notes + on_rows, study, np.zeros(len(names), bool), items)
    data = replace(data, columns=columns, unused=_unused_columns(X, unused, columns))
    _check_values(data)
    if isinstance(X, pd.DataFrame) and (categories := _categories(X.dtypes.iloc[kept], data)):
        data = replace(data, notes=(*data.notes, UnorderedType(tuple(categories))))
    if study.subjects is not None:
        data = _varying_within_subjects(data, options)
    if covariates.shape[1]:
        data = with_covariates(data, covariates.iloc[study.row_numbers], options)
    return data


def _variables(X: Any, options: Options) -> tuple[Array, tuple[str, ...], Mask]:
    """The values, their names, and which columns are ordinal by their type or by declaration."""
    if isinstance(X, pd.DataFrame):
        for label in (label for label in X if str(label) in (options.ordinal or ())):
            if X[label].dtype.kind == "O" and X[label].nunique() == 2:  # two need no given order
                X = X.astype({label: pd.Categorical(X[label]).as_ordered().dtype})
        values = frame_values(X, "auto" if options.ordinal else options.correlation)
        typed = [*map(_is_item, X.dtypes)]
    else:
        values, typed = checks.floats("X", X), [getattr(X, "dtype", None) == np.bool_]
    if values.ndim != 2 or values.shape[1] == 0:
        raise InputError(
            f"X must have a row for each observation and a column for each variable; its shape "
            f"is {values.shape}. For one variable, pass X.reshape(-1, 1)."
        )
    names = names_of(X, values.shape[1])
    _refuse_a_network(values)
    items = np.resize(typed, len(names))
    if options.ordinal or options.continuous:
        ordinal, continuous = (
            np.isin(names, each or ()) for each in (options.ordinal, options.continuous)
        )
        items = ordinal | (items & ~continuous)
    return values, names, items


def _declared_columns(X: Any, variables: tuple[str, ...], options: Options) -> Columns:
    """Every column that was given. The types that nobody declared are settled later."""
    given = {name: getattr(options, name) for name in OF_ROWS + TYPES}
    named = {option: tuple(names) for option, names in given.items() if names is not None}
    if not named:
        return Columns(variables)
    special = {
        name: Column(type=kind, declared=True) for kind in TYPES for name in named.get(kind, ())
    }
    for option in OF_ROWS:
        for name in named.get(option, ()):
            before = special.get(name, Column())
            role, kind = (
                option.removesuffix("s"),
                "categorical" if option in _GROUPING else "continuous",
            )
            if before.role != "variable":  # the time may be a covariate too, for instance
                special[name] = before._replace(role=f"{before.role} and {role}")
            else:
                special[name] = (
                    before._replace(role=role)
                    if option == "covariates"
                    else Column(role, kind, True)
                )
    own = names_of(X, np.shape(X)[1]) if np.ndim(X) == 2 else variables
    named.pop("covariates", None)
    return Columns(tuple(dict.fromkeys((*own, *special))), special, named)


def _unused_columns(X: Any, unused: pd.DataFrame | None, columns: Columns) -> pd.DataFrame | None:
    """Those of the file, or else the levels of X's index. Any of them may identify subjects."""
    if unused is None and isinstance(X, pd.DataFrame) and any(X.index.names):
        unused = pd.DataFrame(
            {
                str(name): X.index.get_level_values(k)
                for k, name in enumerate(X.index.names)
                if name is not None
            }
        )
    if unused is None:
        return None
    unused = unused.loc[:, ~unused.columns.isin(columns.names)]
    # A column of labels, in which none repeats, groups no rows.
    unused = unused.loc[:, [not column.is_unique for _, column in unused.items()]]
    return unused if unused.shape[1] else None


def _usable_rows(
    values: Array, names: tuple[str, ...], covariates: pd.DataFrame, options: Options
) -> tuple[Study, tuple[Note, ...]]:
    tables = {name: table for name in STUDY if (table := getattr(options, name)) is not None}
    usable, notes = np.ones(len(values), bool), tuple[Note, ...]()
    for option, table in {"covariates": covariates, **tables}.items():
        lacking, remarks = incomplete_rows(table, option, options.missing)
        usable[lacking], notes = False, notes + remarks
    rows = np.flatnonzero(usable)
    if options.lags and options.time is None:
        tables["time"] = order_as_given(tables, len(values))
    if not (finite := np.isfinite(values).all()) and np.isinf(values).any():
        raise InputError(
            f"X has an infinite value {_first(np.isinf(values), names)}. Replace it with a "
            "finite number, or with NaN to mark it missing."
        )
    values = values if usable.all() else values[rows]
    if not finite and (incomplete := np.isnan(values).any(axis=1)).any():
        notes += (_count_missing(values, names, options.missing),)
        rows = rows[~incomplete] if options.missing == "drop" else rows
    study, remarks = (
        declared_study(tables, rows, bool(options.lags))
        if tables and len(rows)
        else (Study(rows), ())
    )
    if len(study) < 2:
        few = "one row (1 sample)" if len(study) else "no rows"
        dropped = " after dropping those with missing values" if notes else ""
        raise InputError(f"X has {few}{dropped}. A correlation needs at least two rows.")
    return study, notes + remarks


def _check_values(data: Data) -> None:
    distinct = data.summary.distinct
    if constant := list(compress(data.names, distinct == 1)):
        raise InputError(
            f"Constant column {listing(constant)}: a constant has no correlation with anything. "
            "Leave it out."
        )
    if many := list(compress(data.names, data.items & data.is_declared & (distinct > MOST_LEVELS))):
        raise InputError(
            f"Column {listing(many)} is declared ordinal, but has over {MOST_LEVELS} levels. Leave "
            "it out of ordinal; correlation='normal_scores' uses only the order of the values."
        )


def _varying_within_subjects(data: Data, options: Options) -> Data:
    """Without the columns, such as sex, that have one value for each subject."""
    data = replace(data, design=np.ones((len(data.values), 1)))
    if (varies := data.residuals.summary.distinct > 1).all():
        return data
    problem = f"Column {listing(compress(data.names, ~varies))} does not vary within any subject"
    if not varies.any() or options.constraints is not None:
        raise InputError(f"{problem}, so it has no place in the graph within them. Leave it out.")
    note = Remark(f"{problem}, so it was left out of the graph within them.")
    return replace(data.of_columns(np.flatnonzero(varies)), notes=(*data.notes, note))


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
    marked = np.array([getattr(kind, "ordered", None) is False for kind in dtypes])
    return [
        data.names[j]
        for j in np.flatnonzero(marked & ~data.is_declared)
        if data.summary.distinct[j] > 2
    ]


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
                "in words can be an ordered pandas.Categorical or a polars.Enum. A group or a "
                "date can be one of the covariates, and if the column identifies people with "
                f"several rows each, use subject={str(name)!r}."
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
    lost = absent.any(axis=1).mean() if missing == "drop" else absent.mean(axis=0).max()
    treatment: Treatment = "dropped" if missing == "drop" else "pairwise"
    note = MissingValues(*counts, treatment=treatment, are_few=bool(lost <= _FEW_MISSING))
    if missing == "error":
        raise InputError(
            f"X has {note.count}, the first (NaN) {_first(absent, names)}. Use missing='pairwise' "
            "or missing='drop'."
        )
    return note


def _first(cells: np.ndarray, names: tuple[str, ...]) -> str:
    i, j = np.argwhere(cells)[0]
    return f"in column {names[j]!r}, row {i} (counting from 0)"
