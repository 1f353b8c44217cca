"""R's saved objects as pandas and NumPy ones. The package rdata parses them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import rdata
import xarray
from scipy import sparse

from .dialect import Dialect
from .source import check_size

Attributes = Mapping[str, Any]


def read_r(content: bytes, dialect: Dialect) -> Any:
    classes: Any = {
        **{name: rdata.conversion.DEFAULT_CLASS_MAP[name] for name in ("factor", "ordered")},
        "data.frame": _data_frame,
        **dict.fromkeys(("dgCMatrix", "dgTMatrix", "dgeMatrix"), partial(_matrix, dialect)),
        "haven_labelled_spss": _without_codes,
        **dict.fromkeys(("yearmon", "yearqtr"), lambda x, _: _dates("D", (x - 1970) * 365.25, {})),
        **dict.fromkeys(("Date", "IDate"), partial(_dates, "D")),
        "POSIXct": partial(_dates, "s"),
    }
    # It warns of each class that it returns bare, such as AsIs or ts, which is what is wanted.
    with warnings.catch_warnings(action="ignore"):
        return _plain(rdata.conversion.convert(rdata.parser.parse_data(content), classes))


def _plain(value: Any) -> Any:
    """Labelled matrices become DataFrames, and the slots of S4 objects dictionaries."""
    if isinstance(value, xarray.DataArray) and value.ndim == 2 and value.dtype.kind in "biuf":
        return value.to_pandas().rename_axis(index=None, columns=None)
    if isinstance(value, rdata.conversion.REnvironment):  # as in an ExpressionSet
        return _plain(value.maps[0])
    if isinstance(value, SimpleNamespace):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    return [*map(_plain, value)] if isinstance(value, list) else value


def _data_frame(columns: Any, attributes: Attributes) -> pd.DataFrame:
    """A column may itself be a matrix, as the genes of the riboflavin data are."""
    if len(columns) < len(attributes.get("names", ())):  # rdata keeps only the last of each name
        raise ValueError("a data frame has columns of one name, which make.unique would mend")
    parts = [pd.DataFrame()]
    for name, column in columns.items() if isinstance(columns, dict) else enumerate(columns):
        column = column if np.ndim(np.asarray(column, object)) == 1 else _plain(column)
        if isinstance(column, pd.DataFrame | np.ndarray) and column.ndim == 2:
            parts.append(pd.DataFrame(column).reset_index(drop=True).add_prefix(f"{name}."))
        else:
            parts.append(pd.Series(column, name=name).to_frame())
    frame, rows = pd.concat(parts, axis=1), attributes["row.names"]
    counting = np.ma.is_masked(rows) or np.array_equal(rows, np.arange(1, len(rows) + 1))
    return frame if counting else frame.set_axis(rows)


def _matrix(dialect: Dialect, slots: Any, attributes: Attributes) -> pd.DataFrame:
    """One of the package Matrix: by compressed columns, by triplets, or dense."""
    n, d = map(int, slots.Dim)
    check_size(8.0 * n * d, dialect)
    if not hasattr(slots, "i"):
        return pd.DataFrame(slots.x.reshape(d, n).T, *slots.Dimnames)
    j = slots.j if hasattr(slots, "j") else np.repeat(np.arange(d), np.diff(slots.p))
    return pd.DataFrame(
        sparse.coo_array((slots.x, (slots.i, j)), (n, d)).toarray(), *slots.Dimnames
    )


def _without_codes(numbers: Any, attributes: Attributes) -> pd.Series:
    """With blanks for what SPSS declared missing."""
    column, (low, high) = pd.Series(numbers), attributes.get("na_range", (np.inf, np.inf))
    ranged = column.between(low, high) if column.dtype.kind in "if" else False
    return column.mask(column.isin(attributes.get("na_values", ())) | ranged)


def _dates(unit: Any, numbers: Any, attributes: Attributes) -> Any:
    return pd.to_datetime(pd.Series(numbers, dtype=float), unit=unit, errors="coerce").array
