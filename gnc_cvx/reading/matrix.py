"""A square matrix, as programs write it and as papers print it."""

from __future__ import annotations

import io
import re
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ..base import checks
from ..base.errors import InputError, listing
from .cells import is_number
from .columns import typed
from .dialect import Dialect, flag
from .formats import read_grid
from .grid import Grid, unique_names
from .records import as_text, records, sample_of
from .rows import n_numbers
from .source import Source, name_of
from .table import Table

_DASHES = ("-", "--", "–", "—", "−")


def read_matrix(source: Source, **options: Any) -> Table:
    """Read a square matrix, with or without labels; one triangle may be blank or left off.

    The options are those of `read_table` from `sheet` on, but for `order`. Infinity is allowed,
    for weights. Stars are dropped, and among correlations a blank or dashed diagonal is 1.
    """
    table = read_square(source, **options)
    matrix = table.data.to_numpy(copy=True)
    if not np.isnan(matrix.diagonal()).all():
        return table
    np.fill_diagonal(matrix, 1.0)
    if not np.abs(matrix).max() <= 1:
        return table
    data = pd.DataFrame(matrix, table.data.index, table.data.columns)
    return replace(table, data=data, notices=(*table.notices, "The diagonal was taken as 1."))


def read_square(source: Source, **options: Any) -> Table:
    """Any matrix, so a blank diagonal stays blank."""
    for name in options:
        checks.choice("option", name, Dialect.__dataclass_fields__)
    dialect, notices = Dialect(**options), list[str]()
    dialect = replace(dialect, na=(*dialect.na, *_DASHES))
    grid, labels = _labelled(
        read_grid(source, dialect, notices, labelled=True, square=_completed), notices
    )
    size, width = grid.values.shape
    if size != width:
        raise InputError(
            f"{name_of(source)} must hold a square matrix, but has {size} rows and {width} columns."
        )
    grid.names = names = unique_names(grid.names, size, notices)
    cells = grid.cells
    bracketed = cells.text[(cells.row == cells.column) & cells.text.str.startswith("(")]
    if len(bracketed):
        blanks = " ".join(flag("na", text) for text in sorted({*bracketed}))
        raise InputError(
            f"The diagonal is in brackets: {listing(bracketed, 4)}. Papers put reliabilities "
            f"there. For correlations, blank it, as by {blanks}."
        )
    grid.cells = (
        cells[[not (unit and unit[0] in "*†") for unit in cells.unit]] if len(cells) else cells
    )
    typed(grid, names, range(size), (), notices, required=True, finite=False)
    matrix = grid.values
    if labels and labels != names and sorted(labels) == sorted(names):
        matrix = matrix[[labels.index(name) for name in names]]
    blank, above = np.isnan(matrix) & ~np.eye(size, dtype=bool), ~np.tri(size, dtype=bool)
    if np.array_equal(blank, above) or np.array_equal(blank, above.T):
        matrix = np.where(blank, matrix.T, matrix)
    return Table(
        pd.DataFrame(matrix, names, names), MappingProxyType({}), tuple(notices), name_of(source)
    )


def _completed(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """If each line is a cell longer or shorter than the last, the text with the blanks put in."""
    steps = np.diff([len(record.cells) for record in sample_of(data, delimiter)])
    step = 1 if np.sum(steps == 1) >= np.sum(steps == -1) else -1
    if np.sum(steps == step) < max(len(steps) / 2, 1 + (len(steps) > 1)):
        return data, delimiter
    rows = [record.cells for record in records(io.BytesIO(data), delimiter) if record.filled]
    run = np.flatnonzero(np.diff([len(row) for row in rows]) == step)
    run = np.arange(run[0], run[-1] + 2)
    labelled = not is_number(rows[run[-1]][0]) and rows[run[-1]][0] not in _DASHES
    for row in (rows[k] for k in run):
        at = len(row) if step == 1 else labelled
        row[at:at] = [""] * (len(run) + labelled - len(row))
    return as_text(rows, delimiter := "\t" if delimiter == " " else delimiter), delimiter


def _labelled(grid: Grid, notices: list[str]) -> tuple[Grid, list[str] | None]:
    """Without the column of labels, and without what is printed beside and below the matrix."""
    (n, d), first = grid.values.shape, grid.texts(0)
    if not (
        (grid.names and d == n + 1)
        or not all(is_number(x) or x in _DASHES or "*" in x for x in first if x)
    ):
        return grid, None
    heads = [name.strip("().") for name in grid.names or ()]
    numbered = [j for j, name in enumerate(heads) if j and name.isdecimal()]
    by_number = (
        [int(heads[j]) for j in numbered] == list(range(1, len(numbered) + 1))
        and len(numbered) > 1
        and not is_number(first[0])
    )
    if others := [
        grid.names[j] for j in range(1, d) if grid.names and by_number and j not in numbered
    ]:
        notices.append(f"Left out column {listing(others)}: not numbered like the variables.")
    grid = grid.part(columns=np.array(numbered) if by_number else np.arange(1, d))
    size = (
        max(grid.values.shape[1], int(np.flatnonzero(n_numbers(grid)).max(initial=0)) + 1)
        if d > 1
        else n
    )
    if size < n:
        notices.append(f"Skipped the lines below the matrix, from line {grid.lines[size]}.")
        grid, first = grid.part(rows=np.arange(size)), first[:size]
    if (
        by_number and len(first) == len(numbered) + 1
    ):  # the last column would hold only the diagonal
        grid.values = np.column_stack((grid.values, np.full(size, np.nan)))
        grid.values[-1, -1] = 1.0 if (grid.values.diagonal()[:-1] == 1).all() else np.nan
    if by_number or not grid.names:
        grid.names = first = [
            re.sub(rf"^\(?{k}[.)]? +", "", x) if by_number else x for k, x in enumerate(first, 1)
        ]
    return grid, first
