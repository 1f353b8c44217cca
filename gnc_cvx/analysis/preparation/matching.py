"""From the `covariates` option to a table of them, with a row for each of X's."""

from __future__ import annotations

import numbers
import reprlib
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.base.labels import rows_by_label

_FORM = "Give a list of X's columns, or a table with a row for each of X's."


def is_table(covariates: Any) -> bool:
    """Otherwise it names columns: by one name, or by a list of names or of places."""
    if isinstance(covariates, np.ndarray):
        return covariates.ndim > 0
    return hasattr(as_pandas(covariates), "shape") and not isinstance(
        covariates, pd.Index | np.generic
    )


def has_labels(X: Any, covariates: Any) -> bool:
    """Whether this table of covariates has a row for each of X's labels."""
    labelled = isinstance(X, pd.DataFrame) and isinstance(covariates, pd.DataFrame | pd.Series)
    return labelled and bool(X.index.to_flat_index().isin(covariates.index.to_flat_index()).all())


def find_columns(covariates: Any, labels: list[Any]) -> list[int]:
    """The places of these columns. A whole number that is no column's label is a place."""
    wanted = (
        list(covariates)
        if np.iterable(covariates) and not isinstance(covariates, str)
        else [covariates]
    )
    places = {str(label): j for j, label in enumerate(labels)}
    found = []
    for name in wanted:
        if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
            raise InputError(
                f"covariates holds {reprlib.repr(name)}, which names no column. {_FORM}"
            )
        if str(name) not in places and not isinstance(name, str) and 0 <= int(name) < len(labels):
            name = labels[int(name)]
        checks.choice("covariate", str(name), places, ", or pass a table of covariates")
        found.append(places[str(name)])
    if len(set(found)) < len(found):
        raise InputError(
            "covariates names a column more than once. If the list holds values, one for each "
            "row, pass it as a pandas.Series."
        )
    if len(found) == len(labels):
        raise InputError("Every column is a covariate, so no variable is left. Name fewer.")
    return found


def split_covariates(
    X: Any, covariates: Any, *, some_rows: bool = False
) -> tuple[Any, pd.DataFrame]:
    """X without them, and they themselves. Their index has X's labels; an unmatched row is NaN.

    With `some_rows`, as for a fold, even an index that only counts from 0 is taken as labels.
    """
    labelled, X = isinstance(X, pd.DataFrame | pd.Series), as_pandas(X)
    X = X.to_frame() if isinstance(X, pd.Series) else X
    if not isinstance(X, pd.DataFrame):
        values = np.asarray(X) if not np.ma.isMaskedArray(X) else checks.floats("X", X)
        if values.ndim != 2:
            return X, pd.DataFrame()
        X = pd.DataFrame(values, columns=[f"x{j}" for j in range(values.shape[1])], copy=False)
    if is_table(covariates):
        by_label = labelled and isinstance(covariates, pd.DataFrame | pd.Series)
        table = _match(_as_frame(as_pandas(covariates)), X.index, by_label, some_rows)
        variables = set(map(str, X.columns))
        if both := [name for name in table if name in variables]:
            raise InputError(
                f"Column {listing(both)} is both a variable and a covariate. Leave it out of one."
            )
        return X, table
    places = find_columns(covariates, list(X.columns))
    return X.iloc[:, np.delete(np.arange(X.shape[1]), places)], _as_frame(X.iloc[:, places])


def _as_frame(table: Any) -> pd.DataFrame:
    if np.ma.isMaskedArray(table):
        table = checks.floats("covariates", table)
    if isinstance(table, pd.api.extensions.ExtensionArray):
        table = pd.Series(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("covariate" if table.name is None else table.name)
    elif not isinstance(table, pd.DataFrame):
        if np.ndim(table) > 2:
            raise InputError(f"covariates has shape {np.shape(table)}. {_FORM}")
        table = pd.DataFrame(np.asarray(table)).add_prefix("covariate ")
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise InputError(f"More than one covariate is named {listing(twice)}. Rename one.")
    for name, column in table.items():
        if column.dtype == object and not all(map(pd.api.types.is_hashable, column)):
            raise InputError(f"Covariate {name!r} has a cell with several values. Give each one.")
    return table


def _match(table: pd.DataFrame, rows: pd.Index, by_label: bool, some_rows: bool) -> pd.DataFrame:
    """By label where both sides have labels, and otherwise by position."""
    labels, rows = table.index.to_flat_index(), rows.to_flat_index()
    if not by_label or labels.equals(rows) or not _are_labels(labels, rows, some_rows):
        if len(table) != len(rows):
            raise InputError(
                f"The covariates have {len(table):,} rows, and X has {len(rows):,}. Give them a "
                "row for each of X's, or give both as DataFrames whose index labels the rows."
            )
        return table.set_axis(rows)
    if_repeated = "The covariates have several rows labelled {}. Keep one.".format
    return rows_by_label(table, labels, rows, if_repeated)


def _are_labels(labels: pd.Index, rows: pd.Index, some_rows: bool) -> bool:
    """An index that only counts from 0 may be no labels at all. Where that is open, it raises."""
    counting = [index.equals(pd.RangeIndex(len(index))) for index in (labels, rows)]
    if all(counting):
        return some_rows
    found = rows.isin(labels)
    if not any(counting):
        clear = found.any()
    elif not found.any():
        return False
    else:  # 0 to n − 1 beside 1 to n would shift every row
        clear = found.all() or labels.isin(rows).all()
    if not clear:
        raise InputError(
            f"The labels of the covariates' rows do not fit X's: they have {listing(labels[:3])} "
            f"and so on, and X has {listing(rows[:3])}. Label them alike, or pass "
            "covariates.to_numpy() to match them by position."
        )
    return True
