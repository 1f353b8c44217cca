"""The public readers: a table of observations, or a square matrix."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ..base import checks
from ..base.errors import InputError, listing
from ..base.matrices import Array
from .cells import MISSING
from .columns import ColumnReader, counts_the_rows, why_unusable
from .dialect import MAX_MEGABYTES, Dialect
from .grid import Grid, read_grid
from .labels import has_row_names, is_labels, placer, transposed, trimmed, unique_names
from .large import grids
from .source import Source, name_of, read_bytes

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """What was read.

    Attributes
    ----------
    data : DataFrame
        The usable columns, as floats; NaN marks a missing value.
    left_out : mapping
        Each other column's name, and the reason.
    notices : tuple of str
        All that the user should be told, `left_out` included.
    source : str
    """

    data: pd.DataFrame
    left_out: Mapping[str, str]
    notices: tuple[str, ...]
    source: str


def read_table(
    source: Source,
    *,
    columns: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    transpose: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    na: Sequence[str] = (),
    max_megabytes: float = MAX_MEGABYTES,
) -> Table:
    """Read delimited text (gzipped or not), xlsx or npy, from a path, a stream or "-".

    The content decides the format. Messages name each option by its flag: `--header-line` is
    `header_line`.

    Parameters
    ----------
    columns, exclude : lists of names
        Use just these, in this order; or leave these out.
    transpose : bool
        The variables are in rows.
    sheet : name, or number from 1
    encoding, delimiter, decimal : str
        Detected if not given.
    header_line : int
        The line of the names, from 1; 0 if there is none.
    na : list of str
        More ways of writing a missing value.
    max_megabytes : float
        The largest table to read, uncompressed.

    Examples
    --------
    >>> import io
    >>> table = read_table(io.StringIO("who;a;b\\nAnn;1,5;2\\nBo;2,5;NA\\nCy;0,5;7\\n"))
    >>> table.data.a.tolist(), dict(table.left_out)
    ([1.5, 2.5, 0.5], {'who': 'text'})
    """
    dialect = Dialect(sheet, encoding, delimiter, decimal, header_line, _listed(na), max_megabytes)
    choices = name_of(source), dialect, columns, exclude, transpose
    if transpose:
        notices: list[str] = []
        return _table(
            trimmed(read_grid(read_bytes(source, dialect), dialect, notices)), notices, *choices
        )
    for grid, notices in grids(source, dialect):
        try:
            return _table(trimmed(grid), notices, *choices)
        except InputError as error:  # the next way, if there is one, knows the line numbers
            failure = error
    raise failure


def read_labelled(
    source: Source, by: str, *, columns: Sequence[str] | None = None, exclude: Sequence[str] = (),
    transpose: bool = False, **options: Any,
) -> tuple[Table, np.ndarray]:  # fmt: skip
    """The table without the column `by`, and that column as text; a missing value is ""."""
    dialect, notices = Dialect(**options), list[str]()
    grid = trimmed(read_grid(read_bytes(source, dialect), dialect, notices))
    grid = transposed(grid) if transpose else grid
    names = unique_names(grid, [])
    checks.choice("column", by, names)
    labels = np.array(grid.columns[names.index(by)], str)
    labels[np.isin(labels, [*MISSING, *dialect.na])] = ""
    choices = name_of(source), dialect, columns, (*exclude, by), False
    table = _table(grid, notices, *choices, blank_rows=True)
    told = tuple(n for n in table.notices if n != f"Left out column {by!r}: excluded.")
    return replace(table, notices=told), labels


def _table(
    grid: Grid,
    notices: list[str],
    source: str,
    dialect: Dialect,
    columns: Sequence[str] | None,
    exclude: Sequence[str],
    transpose: bool,
    blank_rows: bool = False,
) -> Table:
    lines = grid.lines
    if transpose:
        grid = transposed(grid)
    names = unique_names(grid, notices)
    reader = ColumnReader(grid, dialect, placer(names, lines, transpose))

    left_out = {names[0]: "row names"} if has_row_names(grid) else {}
    wanted = names if columns is None else _listed(columns)
    position = {name: j for j, name in enumerate(names)}
    for name in (*wanted, *_listed(exclude)):
        checks.choice("column", name, position)
    kept: dict[str, Array] = {}
    for name in wanted:
        if name in _listed(exclude):
            left_out[name] = "excluded"
        elif columns is not None or name not in left_out:
            values = reader.read(position[name], required=columns is not None)
            reason = (
                values
                if isinstance(values, str)
                else columns is None and why_unusable(name, values)
            )
            if reason:
                left_out[name] = reason
            else:
                kept[name] = np.asarray(values)
    left_out = {name: reason for name, reason in left_out.items() if name not in kept}
    notices += [f"Left out column {name!r}: {reason}." for name, reason in left_out.items()]
    if not kept:
        raise InputError(
            "No column of varying numbers is left; a fit needs at least two rows. "
            + " ".join(notices[:12])
        )
    data = pd.DataFrame(kept, copy=False)
    _check_rows(grid, data, reader.place, notices)
    if data.iloc[:, 0].hasnans and not blank_rows:
        data = data[data.notna().any(axis=1)].reset_index(drop=True)
    return Table(data, MappingProxyType(left_out), tuple(notices), source)


def read_matrix(source: Source, **options: Any) -> Table:
    """Read a square matrix, with or without labels; one triangle may be blank.

    The options are those of `read_table` from `sheet` on. Infinity is allowed, for weights.
    """
    for name in options:
        checks.choice("option", name, Dialect.__dataclass_fields__)
    options["na"] = _listed(options.get("na", ()))
    dialect = Dialect(**options)
    notices: list[str] = []
    grid = trimmed(read_grid(read_bytes(source, dialect), dialect, notices, square=True))
    size, labels = len(grid.columns[0]), None
    if len(grid.columns) == size + 1 and (grid.names or is_labels(grid.columns[0])):
        labels = [str(label) for label in grid.columns.pop(0)]
        grid.names = grid.names[1:] if grid.names else labels
    if len(grid.columns) != size:
        raise InputError(
            f"{name_of(source)} must hold a square matrix, but has {size} rows and "
            f"{len(grid.columns)} columns."
        )
    names = unique_names(grid, notices)
    reader = ColumnReader(grid, dialect, placer(names, grid.lines, False))
    matrix = np.column_stack([reader.read(j, required=True, finite=False) for j in range(size)])
    if labels and labels != names and sorted(labels) == sorted(names):
        matrix = matrix[[labels.index(name) for name in names]]
    blank, above = np.isnan(matrix), np.triu(np.ones((size, size), bool), 1)
    if np.array_equal(blank, above) or np.array_equal(blank, above.T):
        matrix = np.where(blank, matrix.T, matrix)
    data = pd.DataFrame(matrix, index=names, columns=names)
    return Table(data, MappingProxyType({}), tuple(notices), name_of(source))


def _listed(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _check_rows(
    grid: Grid, data: pd.DataFrame, place: Callable[[int, int], str], notices: list[str]
) -> None:
    """Point out what is readable but probably not meant as data."""
    for j, column in enumerate(grid.columns):
        if (
            isinstance(column, list)
            and _SUMMARY.fullmatch(last := column[-1])
            and column.count(last) == 1
        ):
            raise InputError(
                f"{place(len(column) - 1, j)} says {last!r}, so that row looks like a summary, not "
                "an observation. Remove it, or change its label."
            )
    if counters := [name for name in data if counts_the_rows(data[name].to_numpy())]:
        notices.append(
            f"Column {listing(counters)} merely counts the rows. It was kept; --exclude drops it."
        )
    if data.shape[0] == data.shape[1] > 1 and np.allclose(data, data.to_numpy().T):
        notices.append(
            "The table is square and symmetric, but was read as observations. If it is a "
            "covariance or correlation matrix, use --covariance with --n-samples."
        )
