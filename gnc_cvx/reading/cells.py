"""What a cell of text means: a number, a missing value, a date, or just text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.matrices import Array

MISSING = (
    "",
    "NA",
    "N/A",
    "n/a",
    "na",
    "#N/A",
    "NaN",
    "nan",
    "NAN",
    "-nan",
    "<NA>",
    "NULL",
    "null",
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’\xa0\u202f\u2009])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[-+−]?)(?P<before>[$€£¥]?)\s?(?P<late>[-−]?)(?=[{decimal}]?\d)"
        rf"(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?(?P<power>[eE][-+]?\d+)?"
        r"[\s\xa0\u202f]?(?P<after>[$€£¥%]?)",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_ACCOUNTING = re.compile(r"\(([^-+].*)\)|([^-+].*)-")  # (1.5) and 1.5- are both −1.5
_NOT_PLAIN = re.compile(r"[^-+0-9.eE]")
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{4}-\d\d|\d{1,2}:\d\d(:[\d.]+)?( ?[AP]M)?"
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2}, \d{4}"
)


class Number(NamedTuple):
    value: float
    unit: str  # a currency or per cent sign, which must be the same down a column


def number(cell: str, decimal: str) -> Number | None:
    if cell[-1:] in (")", "-") and (minus := _ACCOUNTING.fullmatch(cell)):
        cell = "-" + (minus[1] or minus[2])
    found = _GRAMMARS[decimal].fullmatch(cell)
    if found is None or (found["sign"] and found["late"]):
        return Number(float(cell), "") if _INFINITY.fullmatch(cell) else None
    whole = found["whole"].replace(found["gap"], "") if found["gap"] else found["whole"]
    size = float(f"{whole or 0}.{found['fraction'] or 0}{found['power'] or ''}")
    negative = found["late"] or found["sign"] in ("-", "−")
    return Number(-size if negative else size, found["before"] + found["after"])


def is_number(cell: str) -> bool:
    return any(number(cell, decimal) is not None for decimal in ".,")


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way for a column such as 1.5, -2e3; None if any cell needs more care."""
    if _NOT_PLAIN.search("".join(cells)):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that the cells prove, "?" if one reads both ways (1,234), None if none has one."""
    votes, unsure = {".": 0, ",": 0}, False
    for cell in cells:
        if "." in cell or "," in cell:
            readings = [mark for mark in votes if number(cell, mark) is not None]
            unsure |= len(readings) == 2
            if len(readings) == 1:
                votes[readings[0]] += 1
                if votes[readings[0]] == 20:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else "?" if unsure else None
