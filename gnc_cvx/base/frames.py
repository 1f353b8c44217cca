"""Any library's data frame as a pandas one, so that the library never changes the result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError


def as_pandas(table: Any) -> Any:
    """Whatever is no data frame or series of another library is returned as it is."""
    if table is None or isinstance(table, pd.DataFrame | pd.Series | np.ndarray | list | tuple):
        return table
    import narwhals.stable.v2 as nw

    try:
        frame = nw.from_native(table, pass_through=True, allow_series=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"Give each column its own name. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, nw.Series):
        return _column(frame).rename(frame.name or None)
    if not isinstance(frame, nw.DataFrame):
        return table
    if isinstance(native := frame.to_native(), pd.DataFrame):
        return native
    result = pd.DataFrame({column.name: _column(column) for column in frame.iter_columns()})
    # pyarrow keeps the index of a pandas frame among its columns.
    about = getattr(getattr(native, "schema", None), "pandas_metadata", None) or {}
    index = [name for name in about.get("index_columns", ()) if str(name) in result]
    return result.set_index(index) if index else result


def in_order(keyword: str, matrix: Any, names: Sequence[str]) -> Any:
    """The option `keyword`'s square matrix, put in the order of `names` if it has labels."""
    if not isinstance(matrix, pd.DataFrame) and hasattr(frame := as_pandas(matrix), "columns"):
        # Other libraries have no labels for rows, which are then in the order of the columns.
        matrix = frame.set_axis(frame.columns) if len(frame) == frame.shape[1] else frame
    if not isinstance(matrix, pd.DataFrame):
        return matrix
    labelled = matrix.rename(index=str, columns=str)
    if set(labelled.columns) == set(labelled.index) >= set(names):
        return labelled.loc[list(names), list(names)]
    if not isinstance(matrix.columns, pd.RangeIndex) and list(labelled) != list(names):
        raise InputError(
            f"{keyword}'s labels are not the names of the variables. Label its rows "
            "and columns with them, or pass an array in the order of the columns."
        )
    return matrix


def _column(column: Any) -> pd.Series:
    """Not by `to_pandas`, which needs pyarrow and drops the order of polars' categories."""
    import narwhals.stable.v2 as nw

    kind = column.dtype
    if kind.is_numeric():
        whole = kind.is_integer() and not column.null_count()
        return pd.Series((column if whole else column.cast(nw.Float64)).to_numpy())
    values = column.to_list()
    if kind == nw.Enum:
        return pd.Series(pd.Categorical(values, kind.categories, ordered=True))
    if kind == nw.Categorical:
        ordered = nw.is_ordered_categorical(column)
        categories = column.cat.get_categories().to_list() if ordered else None
        return pd.Series(pd.Categorical(values, categories, ordered=ordered))
    if kind in (nw.Date, nw.Datetime):
        return pd.Series(pd.to_datetime(values))
    return pd.Series(values, dtype="boolean" if kind == nw.Boolean else None)
