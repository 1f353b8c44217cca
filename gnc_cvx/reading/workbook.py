"""The rows of an xlsx sheet, as text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

from ..base.errors import InputError, listing
from .dialect import Dialect
from .layout import Record
from .source import check_size


def sheet_records(data: bytes, dialect: Dialect, notices: list[str]) -> list[Record]:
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
