"""Turns a column of cells into numbers, or says why it is not one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..base.matrices import Array
from .cells import MISSING, decimal_mark, is_date, is_number, number, plain_numbers
from .dialect import Dialect
from .grid import Column, Grid

_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|fecha)(?![a-z])", re.IGNORECASE)


class ColumnReader:
    """`place(row, column)` says where a cell is, for messages."""

    def __init__(self, grid: Grid, dialect: Dialect, place: Callable[[int, int], str]) -> None:
        self.grid, self.dialect, self.place = grid, dialect, place
        self.missing = {*MISSING, *dialect.na}
        # A numeric code is the same code however it is written: -99, -99.0 or -99,00.
        codes = (number(text, "," if "," in text else ".") for text in dialect.na)
        self.codes = [code.value for code in codes if code and not code.unit]

    def read(self, j: int, *, required: bool, finite: bool = True) -> Array | str:
        """Column j as numbers, or "text" or "dates". A `required` column must be numbers."""
        column = self.grid.columns[j]
        if isinstance(column, list):
            cells = ["" if cell in self.missing else cell for cell in column]
            if not required and (kind := _kind(cells)):
                return kind
            column = self._numbers(cells, j)
        if self.codes:
            column = np.where(np.isin(column, self.codes), np.nan, column)
        if finite and np.isinf(column).any():
            i = int(np.isinf(column).argmax())
            raise InputError(f"{self.place(i, j)} is infinite. Correct it, or leave it empty.")
        return column

    def _numbers(self, cells: list[str], j: int) -> Array:
        decimal = self.dialect.decimal or self._decimal(cells, j)
        if decimal == "." and (plain := plain_numbers(cells)) is not None:
            return plain
        numbers = {cell: number(cell, decimal) for cell in set(cells)}
        units = Counter(found.unit for cell in cells if (found := numbers[cell]))
        unit = max(units, key=units.__getitem__, default="")
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            found = numbers[cell]
            if found is not None and found.unit == unit:
                values[i] = found.value
            elif cell:
                raise InputError(
                    f"{self.place(i, j)} holds {cell[:60]!r}, which is not a number like the rest. "
                    "Correct it, declare it missing with --na, or drop the column with --exclude."
                )
        return values

    def _decimal(self, cells: list[str], j: int) -> str:
        mark = decimal_mark(cells)
        if mark != "?":
            return mark or "."
        i = next(i for i, cell in enumerate(cells) if decimal_mark([cell]) == "?")
        seen, delimiter = "," if "," in cells[i] else ".", self.grid.delimiter
        if seen == "." and delimiter == "," and "," not in self._proved:
            return "."
        if len(self._proved) == 1:
            return next(iter(self._proved))
        # 987 beside 1,234 suggests thousands; decimals would seldom all have three digits.
        beside_whole = any(cell.lstrip("-").isdecimal() for cell in cells)
        usual = "," if delimiter == ";" else "."
        if not self._proved and (
            (seen == usual and not beside_whole) or (delimiter == "," and beside_whole)
        ):
            return usual
        raise InputError(
            f"{self.place(i, j)} holds {cells[i]!r}, where {seen!r} may mark decimals or "
            "thousands. Settle it with --decimal . or --decimal ,"
        )

    @cached_property
    def _proved(self) -> set[str]:
        """The decimal marks that the file's other columns of numbers prove."""
        texts = (c for c in self.grid.columns if isinstance(c, list) and not _kind(c))
        return {mark for column in texts if (mark := decimal_mark(column)) in (".", ",")}


def _kind(cells: Sequence[str]) -> str | None:
    """None for a column in which at least half of the values are numbers."""
    if plain_numbers(cells) is not None:
        return None
    counts = Counter(cell for cell in cells if cell not in MISSING)
    numbers = sum(n for cell, n in counts.items() if is_number(cell))
    if 2 * numbers >= counts.total():
        return None
    dates = sum(n for cell, n in counts.items() if is_date(cell))
    if 2 * dates > counts.total():
        return "dates"
    return f"text, but for {numbers} of its {counts.total()} values" if numbers else "text"


def is_empty(column: Column) -> bool:
    return not any(column) if isinstance(column, list) else bool(np.isnan(column).all())


def why_unusable(name: str, values: Array) -> str | None:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isnan(low):
        return "empty"
    if low == high:
        return "constant"
    if _DATE_NAME.search(name) and 1e4 < low <= high < 8e4:  # a spreadsheet's count of days
        return "dates"
    if 19000101 <= low <= high <= 21001231:  # such as 20240131
        known = values[~np.isnan(values)]
        month, day = known // 100 % 100, known % 100
        if np.isin(month, range(1, 13)).all() and np.isin(day, range(1, 32)).all():
            return "dates"
    return None


def counts_the_rows(values: Array) -> bool:
    return len(values) > 3 and values[1] - values[0] == 1 and bool((np.diff(values) == 1).all())
