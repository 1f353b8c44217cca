"""The tables in a JSON document, or in a file with one JSON record on each line."""

from __future__ import annotations

import json
import re
from typing import Any

import pandas as pd

from gnc_cvx.base.errors import listing

from .cells import is_number
from .dialect import Dialect
from .source import check_size

_DAY = 86_400_000  # milliseconds
_TIME_NAME = re.compile(r"date|time|modified|created|_at$", re.IGNORECASE)


def read_json(content: bytes, dialect: Dialect) -> Any:
    """The document, with a DataFrame in the place of each table."""
    text = content.decode(dialect.encoding or "utf-8").lstrip("\ufeff")
    decode = json.JSONDecoder(object_pairs_hook=_without_repeats).decode
    try:
        document = decode(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        document = [decode(line) for line in text.split("\n") if line.strip()]
    return _with_frames(document, dialect)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        raise ValueError("a record has two values under one name")
    return record


def _with_frames(value: Any, dialect: Dialect) -> Any:
    if not value or not isinstance(value, dict | list):
        return value
    if (frame := _as_frame(value, dialect)) is not None:
        frame.attrs["roles"] = {str(name): "dates" for name, x in frame.items() if _are_dates(x)}
        return frame
    if isinstance(value, list):
        return [_with_frames(part, dialect) for part in value]
    return {key: _with_frames(part, dialect) for key, part in value.items()}


def _as_frame(value: dict[str, Any] | list[Any], dialect: Dialect) -> pd.DataFrame | None:
    parts = list(value.values()) if isinstance(value, dict) else value
    are_records = all(isinstance(part, dict) for part in parts)
    are_lists = all(isinstance(part, list) and _are_cells(part) for part in parts)
    are_lists = are_lists and len({*map(len, parts)}) == 1
    if isinstance(value, list):
        if are_records:
            return _of_records([*map(_flat, parts)], dialect)
        return _of_rows(value, dialect) if are_lists else None
    if are_records and all(_are_cells(part.values()) for part in parts):
        return _of_labelled_records(value, dialect)
    if {"columns", "data"} <= value.keys() and not are_lists:  # as pandas splits it
        return pd.DataFrame(value["data"], value.get("index"), value["columns"])
    return pd.DataFrame(value) if are_lists else None


def _of_records(records: list[dict[str, Any]], dialect: Dialect) -> pd.DataFrame:
    check_size(8.0 * len(records) * len(set().union(*records)), dialect)
    return pd.DataFrame(records)


def _of_labelled_records(records: dict[str, Any], dialect: Dialect) -> pd.DataFrame:
    """The keys of the rows may be the outer or the inner ones."""
    frame = _of_records(list(records.values()), dialect).set_axis(list(records))
    outer, inner = (all(map(str.isdecimal, keys)) for keys in frame.axes)
    if outer != inner:  # rows are numbered, and variables are named
        return frame if outer else frame.T.infer_objects()
    frame = frame if len(frame) >= frame.shape[1] else frame.T.infer_objects()
    frame.attrs["notice"] = (
        f"The file does not say which keys are the variables. The shorter list was taken: "
        f"{listing(frame.columns, 3)}. --transpose takes the others."
    )
    return frame


def _of_rows(rows: list[list[Any]], dialect: Dialect) -> pd.DataFrame:
    line = dialect.header_line
    if line is None:
        line = int(all(isinstance(cell, str) and not is_number(cell) for cell in rows[0]))
    return pd.DataFrame(rows[line:], columns=[*map(str, rows[line - 1])] if line else None)


def _are_dates(column: pd.Series) -> bool:
    """JSON has no type for dates, and pandas and JavaScript write milliseconds since 1970."""
    if column.dtype.kind not in "if" or not 1e10 < column.abs().max() < 1e13:
        return False
    return bool(_TIME_NAME.search(str(column.name)) or (column.dropna() % _DAY == 0).all())


def _are_cells(values: Any) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A record inside a record gives columns such as `scores.anxiety`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
