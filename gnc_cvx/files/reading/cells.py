"""What a cell of text means: a number, a missing value, a date, or just text."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

_MISSING = "NA N/A n/a na #N/A NaN nan NAN -nan <NA> NULL null #NULL!"
MISSING = frozenset(("", *_MISSING.split()))

DASHES = ("-", "--", "–", "—", "−")

YES_NO = "yes or no"


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '’\xa0\u202f\u2009])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[-+−]?)(?P<before>[$€£¥]?)\s?(?P<late>[-−]?)(?=[{decimal}]?\d)"
        rf"(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?(?P<power>[eE][-+]?\d+)?"
        r"[\s\xa0\u202f]?(?P<after>[$€£¥%]|[*†]*)",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*([eE][-+]?\d+)?|(?i:inf|infinity))", re.ASCII)
_ACCOUNTING = re.compile(r"\(([^-+].*)\)|([^-+].*)-")  # (1.5) and 1.5- are both −1.5
_LABELLED = re.compile(r"(-?\d\d?)(?: [-–—] |[.)] | ?[=:] ?)[^\W\d].*|[^\W\d]\D* \((-?\d\d?)\)")
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?|\d{4}-\d\d|\d{1,2}:\d\d(:[\d.]+)?( ?[AP]M)?"
    r"|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d{1,2}, \d{4}"
)


class Number(NamedTuple):
    value: float
    unit: str = ""  # such as a per cent sign; it must be the same down a column
    gap: str | None = None  # between its thousands


_WORDS = {word: Number(k % 2, YES_NO) for k, word in enumerate(("no", "yes", "false", "true"))}
_WORDS |= dict.fromkeys(("inf", "infinity"), Number(float("inf")))


def number(cell: str, decimal: str) -> Number | None:
    if cell[:1].isalpha():
        return _WORDS.get(cell.lower())
    if _PLAIN.fullmatch(cell) and (decimal == "." or "." not in cell):
        return Number(float(cell))
    if cell[-1:] in (")", "-") and (minus := _ACCOUNTING.fullmatch(cell)):
        cell = "-" + (minus[1] or minus[2])
    found = _GRAMMARS[decimal].fullmatch(cell)
    if found is None or (found["sign"] and found["late"]):
        return None
    whole = found["whole"].replace(found["gap"], "") if found["gap"] else found["whole"]
    size = float(f"{whole or 0}.{found['fraction'] or 0}{found['power'] or ''}")
    negative = found["late"] or found["sign"] in ("-", "−")
    return Number(-size if negative else size, found["before"] + found["after"], found["gap"])


def is_number(cell: str) -> bool:
    return bool(number(cell, ".") or number(cell, ","))


def mostly_numbers(cells: Collection[str]) -> bool:
    return 2 * sum(map(is_number, cells)) >= len(cells)


def number_text(x: float) -> str:
    """A number as a cell would hold it."""
    return f"{x:.15g}" if x == x else ""


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def code_of(cell: str) -> float | None:
    """The 1 of "1 - Never" or "Never (1)"."""
    return float(found[1] or found[2]) if (found := _LABELLED.fullmatch(cell)) else None


def stem(name: str) -> str:
    """What S1 and S22 have in common."""
    return re.sub(r"\d+", "0", name)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells prove, "?" if one reads both ways (1,234), None if none has one."""
    votes = {".": 0, ",": 0, ".,": 0, "": 0}
    for cell in cells:
        if ("." in cell or "," in cell) and max(votes["."], votes[","]) < 20:
            votes["".join(mark for mark in ".," if number(cell, mark))] += 1
    if votes["."] or votes[","]:
        return max(".,", key=votes.__getitem__)
    return "?" if votes[".,"] else None
