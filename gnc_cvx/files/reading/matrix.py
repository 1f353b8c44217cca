"""A square matrix, as programs write it and as papers print it."""

from __future__ import annotations

import re
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.core.linalg.matrices import Array

from .cells import DASHES, is_number
from .columns import convert_columns
from .dialect import Dialect, Expected, shell_flag
from .formats import read_grid
from .grid import Grid, unique_names
from .rows import is_statistic, n_numbers
from .source import Source, name_of
from .table import Table


def read_matrix(source: Source, **options: Any) -> Table:
    """Read a square matrix, with or without labels; one triangle may be blank or left off.

    The options are those of `read_table` from `sheet` on, but for `order`. Infinity is allowed,
    for weights. Stars are dropped, and among correlations a blank or dashed diagonal is 1.

    Examples
    --------
    >>> import io
    >>> import gnc_cvx as gnc
    >>> gnc.read_matrix(io.StringIO(",a,b\\na,1,\\nb,.42**,1\\n")).data
          a     b
    a  1.00  0.42
    b  0.42  1.00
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
    dialect = replace(dialect, na=(*dialect.na, *DASHES))
    grid, labels = _split_labels(
        read_grid(source, dialect, Expected(square=True), notices), notices
    )
    grid.names = names = unique_names(grid, notices)
    cells = grid.cells
    bracketed = cells.text[(cells.row == cells.column) & cells.text.str.startswith("(")]
    if len(bracketed):
        flags = " ".join(shell_flag("na", text) for text in sorted({*bracketed}))
        raise InputError(
            f"The diagonal is in brackets: {listing(bracketed, 4)}. Papers put reliabilities "
            f"there. For correlations, blank it, as by {flags}."
        )
    grid.cells = cells[~cells.unit.fillna("").str.contains(r"[*†]").astype(bool)]
    convert_columns(grid, range(grid.width), (), notices, required=True, finite=False)
    matrix, names = _align(grid.values, labels or names, names)
    if (size := len(matrix)) != len(names):
        raise InputError(
            f"{name_of(source)} must hold a square matrix, but has {size} rows and {len(names)} "
            "columns."
        )
    blank, above = np.isnan(matrix) & ~np.eye(size, dtype=bool), ~np.tri(size, dtype=bool)
    if np.array_equal(blank, above) or np.array_equal(blank, above.T):
        matrix = np.where(blank, matrix.T, matrix)
    data = pd.DataFrame(matrix, names, names)
    return Table(data, MappingProxyType({}), tuple(notices), name_of(source))


def _align(matrix: Array, labels: list[str], names: list[str]) -> tuple[Array, list[str]]:
    """With its rows in the order of its columns. A triangle may lack an empty row or column."""
    if len(labels) != len(matrix) or len(set(labels)) < len(labels):
        return matrix, names
    if labels[:-1] == names:
        last = np.full((len(labels), 1), np.nan)
        last[-1] = 1.0 if (matrix.diagonal() == 1).all() else np.nan
        return np.hstack((matrix, last)), labels
    order = None
    if set(labels) == set(names):
        order = names
    elif len(names) > 1 and labels[1:] == names[:-1]:
        order = [*labels, names[-1]]
    elif len(names) > 1 and names[1:] == labels[:-1]:
        order = [*names, labels[-1]]
    if order:
        return pd.DataFrame(matrix, labels, names).reindex(order, columns=order).to_numpy(), order
    place = {name: j for j, name in enumerate(names)}
    if len(labels) == len(names) and any(place.get(x, i) != i for i, x in enumerate(labels)):
        raise InputError(
            f"The rows are {listing(labels, 5)}, but the columns {listing(names, 5)}. "
            "Label them alike."
        )
    return matrix, names


def _split_labels(grid: Grid, notices: list[str]) -> tuple[Grid, list[str] | None]:
    """Without the column of labels, and without what is printed beside and below the matrix."""
    (n, d), labels = grid.values.shape, grid.texts(0)
    numbers = all(is_number(x) or x in DASHES for x in labels if x)
    if d == 1 or (numbers and not (grid.names and d == n + 1)):
        return grid, None
    names, columns = grid.names or ["", *labels, *[""] * d][:d], list(range(1, d))
    # A paper numbers its variables, and heads their columns by those numbers.
    found = [re.fullmatch(r"\(?(\d+)[.)]? +(.*)", label) for label in labels]
    heads = {j: head for j in columns if (head := names[j].strip("().")).isdecimal()}
    counting = list(heads.values()) == [str(k + 1) for k in range(len(heads))]
    if grid.names and len(heads) > 1 and not numbers and (found[0] or counting):
        keys = [m[1] if m else "" for m in found] if found[0] else map(str, range(1, n + 1))
        labels = [m[2] if m else label for m, label in zip(found, labels, strict=True)]
        by_number = dict(zip(keys, labels, strict=True))
        if others := [names[j] for j in columns if j not in heads]:
            notices.append(f"Left out column {listing(others)}: not numbered like the variables.")
        names = [by_number.get(heads.get(j, ""), name) for j, name in enumerate(names)]
        columns = list(heads)
    grid = replace(grid, names=names).select(columns)
    counts = n_numbers(grid)
    while n > len(columns) and (not counts[n - 1] or is_statistic(labels[n - 1])):
        n -= 1
    if n < len(labels):
        notices.append(f"Skipped the lines below the matrix, from line {grid.lines[n]}.")
    return grid.head(n), labels[:n]
