"""A file's table as columns that are not yet interpreted."""

from __future__ import annotations

import io
from dataclasses import dataclass

import numpy as np

from ..base import checks
from ..base.errors import InputError, counted
from ..base.matrices import Array
from .dialect import Dialect
from .layout import SAMPLE, Layout, Record, find_delimiter, find_layout, records
from .source import GZIP, Source, as_utf8, read_bytes
from .workbook import sheet_records

_NPY, _ZIP, _OLD_EXCEL = b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Column = Array | list[str]


@dataclass
class Grid:
    names: list[str] | None
    columns: list[Column]
    lines: list[int] | None  # of the rows; None where every cell is already a fit number or text
    delimiter: str | None = None  # None where the file's numbers are not written as text


def is_binary(data: bytes) -> bool:
    return data.startswith((_NPY, _ZIP, _OLD_EXCEL, GZIP))


def read_grid(data: bytes, dialect: Dialect, notices: list[str], *, square: bool = False) -> Grid:
    """Cell by cell. `square` says that the table is a matrix."""
    if dialect.sheet is not None and not data.startswith(_ZIP):
        raise InputError("--sheet is for xlsx workbooks, and this file is not one.")
    if data.startswith(_NPY):
        return _from_npy(data)
    if data.startswith(_OLD_EXCEL):
        raise InputError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    delimiter = None
    if data.startswith(_ZIP):
        rows = sheet_records(data, dialect, notices)
    else:
        data = as_utf8(data, dialect, notices)
        delimiter = dialect.delimiter or find_delimiter(data)
        rows = list(records(data, delimiter))
    layout = find_layout(rows[:SAMPLE], dialect, notices, len(rows) if square else None)
    body = body_of(rows, layout, notices)
    columns: list[Column] = [list(cells) for cells in zip(*(r.cells for r in body), strict=False)]
    return Grid(layout.names, columns[: layout.width], [r.line for r in body], delimiter)


def text_rows(source: Source) -> list[list[str]]:
    """The cells of a small table that need hold no numbers."""
    data, dialect = read_bytes(source, Dialect()), Dialect()
    if data.startswith(_ZIP):
        return [record.cells for record in sheet_records(data, dialect, [])]
    data = as_utf8(data, dialect, [])
    ways = ([record.cells for record in records(data, mark)] for mark in "\t;,|")
    by_spaces = [line.split(maxsplit=1) for line in data.decode().splitlines()]
    return next((rows for rows in ways if 2 * sum(len(r) > 1 for r in rows) > len(rows)), by_spaces)


def body_of(rows: list[Record], layout: Layout, notices: list[str]) -> list[Record]:
    body = []
    above = [r.line for r in rows[:SAMPLE] if r.line < layout.first_line and not r.is_comment]
    if titles := above[:-1] if layout.names else above:
        lines = counted(len(titles), "line")
        notices.append(f"Skipped {lines} above the table, from line {titles[0]}.")
    for record in rows:
        fits = record.width <= layout.width <= len(record.cells)
        if record.line < layout.first_line:
            continue
        if record.is_comment and (not fits or record.filled == 1):
            notices.append(f"Line {record.line} is a comment: skipped.")
        elif fits:
            body.append(record)
        else:
            size = min(len(record.cells), max(record.width, layout.width))
            raise InputError(
                f"Line {record.line} has {counted(size, 'cell')}, "
                f"starting {record.cells[0][:40]!r}, but the table has {layout.width} "
                "columns. Complete or remove that line, or quote cells that hold the delimiter."
            )
    return body


def _from_npy(data: bytes) -> Grid:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"Cannot read the npy file ({error}). Save an array of numbers.") from None
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        return Grid(names, [array[name].astype(str).tolist() for name in names], None)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"The npy array must have rows and columns; its shape is {array.shape}.")
    return Grid(None, list(checks.floats("The npy array", array).reshape(len(array), -1).T), None)
