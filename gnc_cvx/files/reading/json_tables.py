"""The tables in a JSON document, or in a file with one JSON record on each line."""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from .dialect import Dialect
from .source import check_size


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
    parts = list(value.values()) if isinstance(value, dict) else value
    if all(isinstance(part, dict) for part in parts):
        if isinstance(value, list):
            records = [*map(_flat, parts)]
            check_size(8.0 * len(records) * len(set().union(*records)), dialect)
            return pd.DataFrame(records)
        if all(_are_cells(part.values()) for part in parts):  # by column, then by row
            check_size(8.0 * len(parts) * len(set().union(*parts)), dialect)
            return pd.DataFrame(value)
    if all(isinstance(part, list) and _are_cells(part) for part in parts):
        if len({*map(len, parts)}) > 1:
            raise ValueError("its rows or columns differ in length")
        has_header = isinstance(value, list) and all(isinstance(cell, str) for cell in value[0])
        return pd.DataFrame(value[1:], columns=value[0]) if has_header else pd.DataFrame(value)
    if isinstance(value, list):
        return [_with_frames(part, dialect) for part in value]
    if {"columns", "data"} <= value.keys() <= {"columns", "data", "index"}:  # as pandas splits it
        return pd.DataFrame(**value)
    return {key: _with_frames(part, dialect) for key, part in value.items()}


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
