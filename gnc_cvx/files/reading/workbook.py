"""A sheet of xlsx, xlsb, xls or ods as comma-separated text, a line for each row."""

from __future__ import annotations

import html
import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from gnc_cvx.base.errors import InputError, listing

from .cells import is_number
from .dialect import Dialect
from .records import as_text
from .source import check_size

WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_CELL = r'<(?:\w+:)?c [^>]*?r="(?P<column>[A-Z]%s)(?P<row>\d+)"'

# calamine gives these as empty cells: an error, and a formula that was never calculated.
_LOST = re.compile(
    _CELL % "+" + r'(?:[^>]*t="e"[^>]*>(?:<f.*?)?<v>(?P<error>[^<]*)'
    r'|(?![^>]*t="str")[^>]*><f[^>]*>(?P<formula>[^<]*)</f>(?:<v ?/>|<v></v>)?</c>)'
)


def sheet_as_text(data: bytes, dialect: Dialect, notices: list[str]) -> bytes:
    """Of the visible sheets, the first that is mostly numbers, unless one is named."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(WORKBOOK[0]) else None
        if archive is not None:
            check_size(sum(member.file_size for member in archive.infolist()), dialect)
            if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & {*archive.namelist()}:
                raise InputError("The file is a zip archive, but not a workbook. Unpack it.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in sheets]
        shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        best: tuple[int, str, list[list[Any]]] = (-1, "", [])
        for title in shown if dialect.sheet is None else [_find_sheet(titles, str(dialect.sheet))]:
            lost = _lost_cells(archive, title, dialect)
            rows: list[list[Any]] = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for i, j, text in lost:
                rows += [[] for _ in range(i + 1 - len(rows))]
                rows[i] += [""] * (j + 1 - len(rows[i]))
                rows[i][j] = text
            cells = [cell for row in rows[:100] for cell in row[:200] if cell != ""]
            numbers = sum(is_number(str(cell)) for cell in cells)
            best = max(best, (4 * numbers + len(cells), title, rows), key=lambda found: found[0])
            if numbers >= max(len(cells) / 2, 6):
                break
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(
            f"Cannot read the file as xlsx, xls or ods ({error}). Save it again, with no password."
        ) from None
    if dialect.sheet is None and len(titles) > 1:
        notices.append(f"Read sheet {best[1]!r}; --sheet picks another of {listing(titles)}.")
    width = max(map(len, best[2]), default=0)
    texts = (
        [*(_text(cell, dialect) for cell in row), *[""] * (width - len(row))] for row in best[2]
    )
    return as_text(row if any(row) else [] for row in texts)


def _text(value: Any, dialect: Dialect) -> str:
    if not isinstance(value, float):
        return str(value)
    # A true number such as 1.234 must not look like a thousand and more.
    text = repr(value).removesuffix(".0")
    text += "0" * (text[-4:-3] == "." and "e" not in text)
    return text.replace(".", dialect.decimal or ".")


def _find_sheet(titles: list[str], wanted: str) -> str:
    if wanted in titles:
        return wanted
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(f"There is no sheet {wanted!r}. Use one of {listing(titles)}, or its number.")


def _lost_cells(
    archive: zipfile.ZipFile | None, title: str, dialect: Dialect
) -> list[tuple[int, int, str]]:
    """Of an xlsx sheet. It also checks the extent, all of which calamine would allocate."""
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return []
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{name}"))
        for name in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    sheet = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == title)
    link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    path = next(e.attrib["Target"] for e in links if e.get("Id") == link)
    xml = archive.read(path[1:] if path[0] == "/" else f"xl/{path}").decode(errors="replace")

    def column(letters: str) -> int:
        return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(letters[::-1])) - 1

    if far := re.findall(_CELL % "{3}" + "[^>/]*>", xml):
        last = re.findall(_CELL % "+" + "[^>/]*>", xml)[-1]
        check_size(8.0 * column(max(far)[0]) * int(last[1]), dialect)
    found = _LOST.finditer(xml) if 't="e"' in xml or "</f>" in xml else ()
    return [
        (int(m["row"]) - 1, column(m["column"]), html.unescape(m["error"] or f"={m['formula']}"))
        for m in found
    ]
