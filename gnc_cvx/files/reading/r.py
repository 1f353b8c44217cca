"""R's saved objects as pandas and NumPy ones. The package rdata parses them."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import rdata
import xarray
from scipy import sparse

from gnc_cvx.base.errors import InputError

from .dialect import Dialect
from .source import Unread, check_size

Attributes = Mapping[str, Any]


# The classes of vectors and matrices that are stored as the numbers that they stand for.
_PLAIN_NUMBERS = (
    *("AsIs", "array", "avector", "difftime", "double", "haven_labelled", "hms", "integer"),
    *("labelled", "loadings", "logical", "matrix", "mts", "noquote", "numeric", "ts", "units"),
    *("xts", "zoo"),
)

_GENERAL = ("dgeMatrix", "dgCMatrix", "dgTMatrix")
_SYMMETRIC = ("dsyMatrix", "dpoMatrix", "corMatrix", "dsCMatrix", "dsTMatrix")


def read_r(content: bytes, dialect: Dialect) -> Any:
    classes: Any = {
        **{name: rdata.conversion.DEFAULT_CLASS_MAP[name] for name in ("factor", "ordered")},
        **dict.fromkeys(_GENERAL + _SYMMETRIC, partial(_matrix, dialect)),
        "integer64": _integer64,
        "table": _counts,
        "haven_labelled_spss": _without_codes,
        **dict.fromkeys(("yearmon", "yearqtr"), lambda x, _: _dates("D", (x - 1970) * 365.25, {})),
        **dict.fromkeys(("Date", "IDate"), partial(_dates, "D")),
        "POSIXct": partial(_dates, "s"),
    }
    # It warns of each class that it returns bare, such as AsIs or ts, which is what is wanted.
    with warnings.catch_warnings(action="ignore"):
        return _plain(_Converter(classes).convert(rdata.parser.parse_data(content)))


class _Converter(rdata.conversion.SimpleConverter):
    """An object that cannot be understood becomes `Unread`, and the others are still read."""

    def _convert_next(self, data: Any) -> Any:
        if isinstance(data, rdata.parser.RData):
            self.default_encoding_used, data = data.extra.encoding, data.object
        try:
            return self._convert_object(data)
        except InputError:
            raise
        except Exception as error:  # rdata lets those of NumPy, pandas and xarray through
            return Unread(f"it cannot be read ({str(error) or type(error).__name__})")

    def _convert_object(self, obj: Any) -> Any:
        kind = obj.info.type.name
        if kind == "CLO":
            return Unread("it is a function")
        if kind not in ("VEC", "LGL", "INT", "REAL", "S4"):
            return super()._convert_next(obj)
        attributes = rdata.conversion.convert_attrs(obj, self._convert_next)
        classes = [*map(str, attributes.get("class", ()))]
        if kind == "VEC":  # rdata would keep only the last of the parts that share a name
            parts = [*map(self._convert_next, obj.value)]
            names = [*map(str, attributes.get("names", range(1, len(parts) + 1)))]
            if "data.frame" in classes:
                return _data_frame(zip(names, parts, strict=True), attributes["row.names"])
            return _by_unique_name(names, parts) if "names" in attributes else parts
        is_known = any(name in self.constructor_dict or name in _PLAIN_NUMBERS for name in classes)
        # An S4 object may hold tables in its slots, unless it is itself a kind of matrix.
        holds_numbers = kind != "S4" or re.search(r"Matrix$|^float32$", classes[0])
        if classes and holds_numbers and not is_known:
            return Unread(f"its R class {classes[0]!r} is not known; save it as plain numbers")
        return super()._convert_next(obj)


def _by_unique_name(names: list[str], parts: list[Any]) -> dict[str, Any]:
    """A part that has no name of its own gets its place."""
    times = Counter(names)
    return {
        name if name and times[name] == 1 else f"{name}[{k}]": part
        for k, (name, part) in enumerate(zip(names, parts, strict=True), 1)
    }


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


def _data_frame(columns: Iterable[tuple[str, Any]], rows: Any) -> pd.DataFrame:
    """A column may itself be a matrix, as the genes of the riboflavin data are."""
    parts, roles = [pd.DataFrame()], {}
    for name, column in columns:
        if isinstance(column, dict):  # as POSIXlt is
            column = Unread("it is an R list")
        if isinstance(column, Unread):
            roles[name], column = column.reason, np.empty(0)
        column = column if np.ndim(np.asarray(column, object)) == 1 else _plain(column)
        if isinstance(column, pd.DataFrame | np.ndarray) and column.ndim == 2:
            parts.append(pd.DataFrame(column).reset_index(drop=True).add_prefix(f"{name}."))
        else:
            parts.append(pd.Series(column, name=name).to_frame())
    frame = pd.concat(parts, axis=1)
    counting = np.ma.is_masked(rows) or np.array_equal(rows, np.arange(1, len(rows) + 1))
    frame = frame if counting else frame.set_axis(rows)
    frame.attrs["roles"] = roles
    return frame


def _matrix(dialect: Dialect, slots: Any, attributes: Attributes) -> pd.DataFrame:
    """One of the package Matrix: by compressed columns, by triplets, or dense."""
    n, d = map(int, slots.Dim)
    labels = slots.Dimnames
    rows, columns = labels.values() if isinstance(labels, dict) else labels
    check_size(8.0 * n * d, dialect)
    if hasattr(slots, "i"):
        j = slots.j if hasattr(slots, "j") else np.repeat(np.arange(d), np.diff(slots.p))
        values = sparse.coo_array((slots.x, (slots.i, j)), (n, d)).toarray()
    else:
        values = slots.x.reshape(d, n).T
    if hasattr(slots, "uplo"):  # only one triangle of a symmetric matrix counts
        upper = np.triu(values if slots.uplo[0] == "U" else values.T)
        values, rows = upper + np.triu(upper, 1).T, columns if rows is None else rows
        columns = rows
    return pd.DataFrame(values, rows, columns)


def _counts(counts: Any, attributes: Attributes) -> Any:
    """A contingency table, which is seldom the data if the file has any other table."""
    if np.ndim(counts) != 2:
        return np.asarray(counts)
    frame = pd.DataFrame(_plain(counts))
    frame.attrs["is_summary"] = True
    return frame


def _integer64(doubles: Any, attributes: Attributes) -> Any:
    """The package bit64 keeps each integer in the bits of a double. The least one means NA."""
    integers = np.asarray(doubles).view(np.int64)
    values = np.where(integers == np.iinfo(np.int64).min, np.nan, integers)
    return doubles.copy(data=values) if isinstance(doubles, xarray.DataArray) else values


def _without_codes(numbers: Any, attributes: Attributes) -> pd.Series:
    """With blanks for what SPSS declared missing."""
    column, (low, high) = pd.Series(numbers), attributes.get("na_range", (np.inf, np.inf))
    ranged = column.between(low, high) if column.dtype.kind in "if" else False
    return column.mask(column.isin(attributes.get("na_values", ())) | ranged)


def _dates(unit: Any, numbers: Any, attributes: Attributes) -> Any:
    return pd.to_datetime(pd.Series(numbers, dtype=float), unit=unit, errors="coerce").array
