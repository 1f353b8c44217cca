"""A file's table as columns that are not yet interpreted."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..errors import InputError, listing
from ..matrices import Array
from .cells import MISSING, decimal_mark, plain_numbers
from .dialect import WHITESPACE, Dialect
from .layout import SAMPLE, Layout, Record, find_delimiter, find_layout, records
from .source import as_utf8, check_size

# pandas reads larger files, unless something in them needs to be looked at cell by cell.
_LARGE = 2_000_000

Column = Array | list[str]


@dataclass
class Grid:
    names: list[str] | None
    columns: list[Column]
    lines: list[int] | None  # of the rows; None where every cell is already a fit number or text
    delimiter: str | None = None  # None where the file's numbers are not written as text


def read_grid(
    data: bytes, dialect: Dialect, notices: list[str], *, quick: bool = False, square: bool = False
) -> Grid:
    """`quick` lets pandas read a large file; `square` says that the table is a matrix."""
    if dialect.sheet is not None and not data.startswith(b"PK\x03\x04"):
        raise InputError("--sheet is for xlsx workbooks, and this file is not one.")
    if data.startswith(b"\x93NUMPY"):
        return _from_npy(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    delimiter = None
    if data.startswith(b"PK\x03\x04"):
        rows = _sheet_records(data, dialect, notices)
    else:
        data = as_utf8(data, dialect, notices)
        delimiter = dialect.delimiter or find_delimiter(data)
        if len(data) > _LARGE and quick:
            said: list[str] = []
            if grid := _with_pandas(data, delimiter, dialect, said):
                notices += said
                return grid
        rows = list(records(data, delimiter))
    layout = find_layout(rows[:SAMPLE], dialect, notices, len(rows) if square else None)
    body = _body(rows, layout, notices)
    columns: list[Column] = [list(cells) for cells in zip(*(r.cells for r in body), strict=False)]
    return Grid(layout.names, columns[: layout.width], [r.line for r in body], delimiter)


def _body(rows: list[Record], layout: Layout, notices: list[str]) -> list[Record]:
    body = []
    for record in rows:
        fits = record.width <= layout.width <= len(record.cells)
        if record.line < layout.first_line:
            continue
        if record.is_comment and (not fits or record.filled == 1):
            notices.append(f"Line {record.line} is a comment: skipped.")
        elif fits:
            body.append(record)
        else:
            raise InputError(
                f"Line {record.line} has {min(len(record.cells), max(record.width, layout.width))} "
                f"cells, starting {record.cells[0][:40]!r}, but the table has {layout.width} "
                "columns. Complete or remove that line, or quote cells that hold the delimiter."
            )
    return body


def _with_pandas(data: bytes, delimiter: str, dialect: Dialect, notices: list[str]) -> Grid | None:
    sample = list(
        islice(records(data, delimiter), SAMPLE if data.find(b"\n", 9999) < 20000 else 40)
    )
    layout = find_layout(sample, dialect, notices)
    body = _body(sample, layout, [])
    cells = [[record.cells[j] for record in body] for j in range(layout.width)]
    marks = {decimal_mark(column) for column in cells} - {None, "?"}
    if len(marks) > 1 or (not marks and delimiter != "," and "?" in map(decimal_mark, cells)):
        return None
    decimal = dialect.decimal or next(iter(marks), ".")
    missing = [*MISSING, *dialect.na]
    text = {
        j: str
        for j, column in enumerate(cells)
        if plain_numbers([c.replace(decimal or ".", ".") for c in column if c not in missing])
        is None
    }
    if text and 2 * len(text) > layout.width:
        return None
    stream = io.BytesIO(data)
    for _ in range(layout.first_line - 1):
        stream.readline()
    try:
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            header=None,
            decimal=decimal or ".",
            na_values=missing,
            keep_default_na=False,
            skipinitialspace=True,
            dtype={j: text.get(j, np.float64) for j in range(len(body[0].cells))},
        )
    except ValueError:
        return None
    extra = frame.iloc[:, layout.width :]
    if frame.shape[1] < layout.width or extra.notna().any(axis=None):
        return None
    # pandas pads a short line with missing values, so those need a second look.
    if frame[layout.width - 1].isna().any():
        stream.seek(0)
        lines = islice(stream, layout.first_line - 1, None)
        gaps = (
            len(x.split()) - 1 if delimiter == WHITESPACE else x.count(delimiter.encode())
            for x in lines
            if x.strip()
        )
        if min(gaps) < layout.width - 1:
            return None
    columns: list[Column] = [
        frame[j].fillna("").str.strip().tolist() if j in text else frame[j].to_numpy()
        for j in range(layout.width)
    ]
    return Grid(layout.names, columns, None, delimiter)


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


def _sheet_records(data: bytes, dialect: Dialect, notices: list[str]) -> list[Record]:
    import openpyxl

    def cells_of(title: str, *, results: bool) -> list[tuple[Any, ...]]:
        sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)[title]
        sheet.reset_dimensions()  # some programs record a wrong extent
        return list(sheet.iter_rows(values_only=True))

    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            check_size(sum(member.file_size for member in archive.infolist()), dialect)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            title = _pick_sheet(book.worksheets, dialect.sheet, notices)
            values = cells_of(title, results=True)
            if any(None in row for row in values):
                # A formula that was never calculated is a stray cell, not a missing value.
                values = [
                    tuple(b if a is None else a for a, b in zip(*rows, strict=True))
                    for rows in zip(values, cells_of(title, results=False), strict=True)
                ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of every layer below it through
        raise InputError(f"Cannot read the file as xlsx ({error}). Save it again.") from None
    width = max(map(len, values), default=0)
    rows = (
        Record(line, [_cell_text(value) for value in row] + [""] * (width - len(row)))
        for line, row in enumerate(values, 1)
    )
    return [record for record in rows if record.filled]


def _cell_text(value: Any) -> str:
    text = "" if value is None else str(value).strip()
    # A true number such as 1.234 must not look like a thousand and more.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text


def _pick_sheet(sheets: list[Any], wanted: str | int | None, notices: list[str]) -> str:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        used = [
            s.title
            for s in sheets
            if any(any(row) for row in s.iter_rows(max_row=99, values_only=True))
        ]
        if len(used) > 1:
            notices.append(f"Read sheet {used[0]!r}; --sheet picks another of {listing(used)}.")
        return (used or titles)[0]
    if str(wanted) in titles:
        return str(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(f"There is no sheet {wanted!r}. Use one of {listing(titles)}, or its number.")
