"""Which parts of a grid are names rather than values, and how to point at a cell."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.errors import InputError
from .cells import is_number
from .columns import is_empty
from .grid import Column, Grid


def trimmed(grid: Grid) -> Grid:
    """Without the nameless, empty columns that margins and trailing separators leave."""
    names = grid.names or [""] * len(grid.columns)
    used = [j for j, column in enumerate(grid.columns) if names[j] or not is_empty(column)]
    if not used:
        raise InputError("The file holds no values.")
    grid.columns = grid.columns[used[0] : used[-1] + 1]
    grid.names = grid.names and grid.names[used[0] : used[-1] + 1]
    return grid


def is_labels(column: Column) -> bool:
    return isinstance(column, list) and not all(is_number(cell) for cell in column if cell)


def has_row_names(grid: Grid) -> bool:
    if not grid.names or grid.names[0] not in ("", "Unnamed: 0") or len(grid.names) == 1:
        return False
    first = grid.columns[0]
    if isinstance(first, list):
        return is_labels(first) or all(map(str.isdecimal, first))
    return bool((first % 1 == 0).all())


def transposed(grid: Grid) -> Grid:
    labelled = has_row_names(grid) or is_labels(grid.columns[0])
    names = [str(label) for label in grid.columns[0]] if labelled else None
    cells = np.array(grid.columns[labelled:], dtype=object if grid.lines else None)
    columns = [row if row.dtype == float else row.tolist() for row in cells.T]
    return Grid(names, columns, None, grid.delimiter)


def unique_names(grid: Grid, notices: list[str]) -> list[str]:
    if grid.names is None:
        notices.append("There is no header, so the variables are named x0, x1 and so on.")
    names: dict[str, None] = {}
    given = set(grid.names or ())
    for j, name in enumerate(grid.names or [""] * len(grid.columns)):
        unique, copy = name or f"x{j}", 1
        while unique in names or (unique != name and unique in given):
            copy += 1
            unique = f"{name or f'x{j}'} ({copy})"
        if name and unique != name:
            notices.append(f"The name {name!r} is used again; that column is now {unique!r}.")
        names[unique] = None
    return list(names)


def placer(names: list[str], lines: list[int] | None, in_rows: bool) -> Callable[[int, int], str]:
    def place(i: int, j: int) -> str:
        if lines and in_rows:
            return f"Line {lines[j]} ({names[j]!r}), value {i + 1}"
        row = f"Line {lines[i]}" if lines else f"Row {i + 1} of the data"
        return f"{row}, column {names[j]!r}"

    return place
