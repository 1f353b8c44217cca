"""From the options that name columns or give values to tables, with a row for each of X's."""

from __future__ import annotations

import numbers
import reprlib
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from gnc_cvx.analysis.options import OF_ROWS, TYPES, Options
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.base.labels import rows_by_label

# A longer list, given to an option of the study, holds values and not names.
_MOST_KEYS = 4

_FORM = "Give a list of X's columns, or a table with a row for each of X's."


def is_table(covariates: Any) -> bool:
    """Otherwise it names columns: by one name, or by a list of names or of places."""
    if isinstance(covariates, np.ndarray):
        return covariates.ndim > 0
    return hasattr(as_pandas(covariates), "shape") and not isinstance(
        covariates, pd.Index | np.generic
    )


def are_values(given: Any) -> bool:
    """Whether an option of the study gives a value for each row, and does not name columns."""
    is_list = isinstance(given, list | tuple | range | pd.Index)
    return is_table(given) or (is_list and len(given) > _MOST_KEYS)


def has_labels(X: Any, covariates: Any) -> bool:
    """Whether this table of covariates has a row for each of X's labels."""
    labelled = isinstance(X, pd.DataFrame) and isinstance(covariates, pd.DataFrame | pd.Series)
    return labelled and bool(X.index.to_flat_index().isin(covariates.index.to_flat_index()).all())


def find_columns(given: Any, labels: list[Any], option: str = "covariates") -> list[int]:
    """The places of these columns. A whole number that is no column's label is a place."""
    wanted = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    places = {str(label): j for j, label in enumerate(labels)}
    form = "Give a list of columns." if option in TYPES else _FORM
    found = []
    for name in wanted:
        if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
            raise InputError(f"{option} holds {reprlib.repr(name)}, which names no column. {form}")
        if str(name) not in places and not isinstance(name, str) and 0 <= int(name) < len(labels):
            name = labels[int(name)]
        if option == "covariates":
            checks.choice("covariate", str(name), places, ", or pass a table of covariates")
        checks.choice(f"{option} column", str(name), places)
        found.append(places[str(name)])
    if len(set(found)) < len(found):
        values = " If the list holds values, one for each row, pass it as a pandas.Series."
        raise InputError(
            f"{option} names a column more than once.{values if option in OF_ROWS else ''}"
        )
    return found


def split_declared(X: Any, options: Options, *, some_rows: bool = False) -> tuple[Any, Options]:
    """X's variables, and `options` with tables for `OF_ROWS` and names for `TYPES`.

    Those tables have X's index, and NaN for a row that they lack. A column that is declared to be
    categorical cannot be a Gaussian variable, so it joins the covariates. With `some_rows`, as for
    a fold, even an index that only counts from 0 is taken as labels.
    """
    given = {name: getattr(options, name) for name in OF_ROWS + TYPES}
    if all(value is None for value in given.values()):
        return X, options
    labelled, X = isinstance(X, pd.DataFrame | pd.Series), _as_table(X)
    if not isinstance(X, pd.DataFrame):  # that is refused later
        return X, replace(options, **cast(Any, dict.fromkeys(given)))
    tables, taken = dict[str, Any](), set[int]()
    for option in (option for option in OF_ROWS if given[option] is not None):
        tables[option], places = _take(X, given[option], option, labelled, some_rows)
        taken.update(places)
    known = tables.get("covariates", pd.DataFrame(index=X.index))
    own, others = [*map(str, X.columns)], [name for table in tables.values() for name in table]
    types = _types(given, [*X.columns, *dict.fromkeys(name for name in others if name not in own)])
    if added := [
        j for j, name in enumerate(own) if name in types["categorical"] and j not in taken
    ]:
        tables["covariates"] = known.assign(**{own[j]: X.iloc[:, j].array for j in added})
        taken.update(added)
    if len(taken) == X.shape[1]:
        raise InputError(
            "Every column is a covariate or describes the study, so no variable is left. "
            "Name fewer."
        )
    tables = {option: table if table.shape[1] else None for option, table in tables.items()}
    tables |= {option: names or None for option, names in types.items()}
    variables = X.iloc[:, np.delete(np.arange(X.shape[1]), list(taken))] if taken else X
    return variables, replace(options, **tables)


def split_by(X: Any, by: Any, options: Options) -> tuple[pd.DataFrame, Options, pd.Index]:
    """As `split_declared`, with each row's group. A subject that is the group is one no longer."""
    labelled, table = isinstance(X, pd.DataFrame | pd.Series), _as_table(X)
    if not isinstance(table, pd.DataFrame):
        raise InputError("X must have a row for each observation and a column for each variable.")
    labels, places = _take(table, by, "by", labelled, False)
    if not labels.shape[1]:
        raise InputError("by names no column. Name the one that has each row's group.")
    variables, options = split_declared(X if labelled else table, options)
    variables = variables.drop(columns=table.columns[places], errors="ignore")
    if options.subject is not None and options.subject.equals(labels):
        options = replace(options, subject=None)
    index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])
    return variables, options, index.to_flat_index().where(labels.notna().all(axis=1).to_numpy())


def _as_table(X: Any) -> Any:
    """A DataFrame, unless X is not two-dimensional. An array's columns are named x0, x1, …"""
    X = as_pandas(X)
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.DataFrame(X)
    values = np.asarray(X) if not np.ma.isMaskedArray(X) else checks.floats("X", X)
    if values.ndim != 2:
        return X
    return pd.DataFrame(values, columns=[f"x{j}" for j in range(values.shape[1])], copy=False)


def _take(
    X: pd.DataFrame, given: Any, option: str, labelled: bool, some_rows: bool
) -> tuple[pd.DataFrame, list[int]]:
    """One option's table, and the places of its columns in X. It may name levels of X's index."""
    if option != "covariates" and are_values(given) and not is_table(given):
        given = pd.Series(given).array
    if not is_table(given):
        wanted = [given] if isinstance(given, str) else given
        levels = [name for name in X.index.names if isinstance(name, str) and name not in X]
        if isinstance(wanted, list | tuple) and any(name in levels for name in wanted):
            from_index = {name: X.index.get_level_values(name) for name in levels}
            table, places = _take(X.assign(**from_index), wanted, option, labelled, some_rows)
            return table, [j for j in places if j < X.shape[1]]
        places = find_columns(given, list(X.columns), option)
        return _as_frame(X.iloc[:, places], option), places
    by_label = labelled and isinstance(given, pd.DataFrame | pd.Series)
    table = _match(_as_frame(as_pandas(given), option), X.index, by_label, some_rows, option)
    places = [j for j, name in enumerate(X.columns) if str(name) in table]
    both = [str(X.columns[j]) for j in places]
    if both and option == "covariates":
        raise InputError(
            f"Column {listing(both)} is both a variable and a covariate. Leave it out of one."
        )
    if not all(X.iloc[:, j].equals(table[name]) for j, name in zip(places, both, strict=True)):
        raise InputError(
            f"X and {option} both have a column {listing(both)}, with different values. Rename one."
        )
    return table, places


def _types(given: dict[str, Any], labels: list[Any]) -> dict[str, tuple[str, ...]]:
    types: dict[str, tuple[str, ...]] = {}
    for option in TYPES:
        places = [] if given[option] is None else find_columns(given[option], labels, option)
        names = tuple(str(labels[j]) for j in places)
        for other, earlier in types.items():
            if both := sorted({*names} & {*earlier}):
                raise InputError(
                    f"Column {listing(both)} is declared both {other} and {option}. Choose one."
                )
        types[option] = names
    return types


def _as_frame(table: Any, option: str) -> pd.DataFrame:
    noun = option.removesuffix("s")
    if np.ma.isMaskedArray(table):
        table = checks.floats(option, table)
    if isinstance(table, pd.api.extensions.ExtensionArray):
        table = pd.Series(table)
    if isinstance(table, pd.Series):
        table = table.to_frame(noun if table.name is None else table.name)
    elif not isinstance(table, pd.DataFrame):
        if np.ndim(table) > 2:
            raise InputError(f"{option} has shape {np.shape(table)}. {_FORM}")
        table = pd.DataFrame(np.asarray(table)).add_prefix(f"{noun} ")
        table = (
            table.set_axis([noun], axis=1)
            if option != "covariates" and table.shape[1] == 1
            else table
        )
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()]
        raise InputError(f"More than one {noun} is named {listing(twice)}. Rename one.")
    for name, column in table.items():
        if column.dtype == object and not all(map(pd.api.types.is_hashable, column)):
            raise InputError(f"The {noun} {name!r} has a cell with several values. Give each one.")
    return table


def _match(
    table: pd.DataFrame, rows: pd.Index, by_label: bool, some_rows: bool, option: str
) -> pd.DataFrame:
    """By label where both sides have labels, and otherwise by position."""
    labels, flat = table.index.to_flat_index(), rows.to_flat_index()
    what = "The covariates" if option == "covariates" else f"The values of {option}"
    if not by_label or labels.equals(flat) or not _are_labels(labels, flat, some_rows, option):
        if len(table) != len(rows):
            raise InputError(
                f"{what} have {len(table):,} rows, and X has {len(rows):,}. Give them a row for "
                "each of X's, or give both as DataFrames whose index labels the rows."
            )
        return table.set_axis(rows)
    if_repeated = f"{what} have several rows labelled {{}}. Keep one.".format
    return rows_by_label(table, labels, flat, if_repeated).set_axis(rows)


def _are_labels(labels: pd.Index, rows: pd.Index, some_rows: bool, option: str) -> bool:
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
            f"The labels of the rows of {option} do not fit X's: they are {listing(labels[:3])} "
            f"and so on, and X has {listing(rows[:3])}. Label them alike, or pass "
            f"{option}.to_numpy() to match them by position."
        )
    return True
