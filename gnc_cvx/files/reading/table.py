"""A table of observations, by one route whatever its size, format and orientation."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing, warn

from .categories import category_notice
from .columns import convert_columns, row_counters, unusable_columns
from .dialect import MAX_MEGABYTES, Dialect, Expected, as_names
from .formats import read_grid
from .grid import UNNAMED, Grid, unique_names
from .long_form import long_form
from .rows import nonempty_rows, trim_rows
from .source import Source, name_of
from .transposing import sign_of_transposition, transpose_grid
from .typed import typed_columns

# With variables in rows, the column of `others` that has the names from the file's header.
OBSERVATION = "observation"

_MOST_OTHERS = 50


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
    others : DataFrame
        The columns of text and dates, and those that were excluded, with the rows of `data`. They
        can serve as `covariates`.
    """

    data: pd.DataFrame
    left_out: Mapping[str, str]
    notices: tuple[str, ...]
    source: str
    others: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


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
    last_line: int | None = None,
    order: Sequence[str] | Sequence[Sequence[str]] = (),
) -> Table:
    """Read a table from a path, a stream or "-".

    The content decides the format: delimited text, a workbook, SPSS, SAS, Stata, R, MATLAB, Matrix
    Market, Parquet, JSON or npy. Messages name each option by its flag: `--header-line` is
    `header_line`.

    Parameters
    ----------
    columns, exclude : lists of names
        Use just these, in this order; or leave these out. With `transpose`, each may be a
        variable or a column of the file.
    transpose : bool
        The variables are in rows.
    sheet : name, or number from 1
        Of a workbook's sheet, or of an object in an R or MATLAB file.
    encoding, delimiter, decimal : str
        Detected if not given.
    header_line : int
        The line of the names, from 1; 0 if there is none.
    na : list of str
        More ways of writing a missing value.
    max_megabytes : float
        The largest table to read, uncompressed.
    last_line : int
        Read no further.
    order : list of str, or a list of such lists
        Answers in words, from the lowest, which becomes 1.

    Examples
    --------
    >>> import io
    >>> import gnc_cvx as gnc
    >>> table = gnc.read_table(io.StringIO("who;a;b\\nAnn;1,5;2\\nBo;2,5;NA\\nCy;0,5;7\\n"))
    >>> table.data.a.tolist(), dict(table.left_out)
    ([1.5, 2.5, 0.5], {'who': 'text'})
    """
    dialect = Dialect(
        sheet, encoding, delimiter, decimal, header_line, na, max_megabytes, last_line
    )
    return read_labelled(source, dialect, None, columns, exclude, transpose, order)[0]


def read_labelled(
    source: Source, dialect: Dialect, by: str | None, columns: Sequence[str] | None = None,
    exclude: Sequence[str] = (), transpose: bool = False, order: Sequence[Any] = (),
    covariates: Collection[str] = (), variables: Collection[str] = (),
    identifiers: Collection[str] = (),
) -> tuple[Table, np.ndarray]:  # fmt: skip
    """The table without the column `by`, and that column as text, in which "" is missing.

    Those of `covariates` that the table has go among its `others`. The columns in `variables` are
    declared to be such, so they are never taken for dates, counters or categories. Those in
    `identifiers` stay as they were written, so that 1.1 and 1.10 are different subjects.
    """
    columns, exclude = None if columns is None else as_names(columns), as_names(exclude)
    orders = [*map(as_names, order if all(isinstance(x, list | tuple) for x in order) else [order])]
    notices: list[str] = []
    answers = frozenset(word.casefold() for words in orders for word in words)
    expected = Expected(False, transpose, frozenset((by, *identifiers)), answers)
    grid = read_grid(source, dialect, expected, notices)
    grid, left_out = trim_rows(grid, notices, observations=not transpose), dict[str, str]()
    if transpose:
        grid, left_out, columns, exclude = transpose_grid(grid, columns, exclude, notices)
    declared = (
        {0: "row names"} if not transpose and _has_row_names(grid) else {}
    ) | grid.declared()
    first_is_unnamed = not transpose and grid.names is not None and not grid.names[0]
    grid.names = names = unique_names(grid, notices)
    position = {name: j for j, name in enumerate(names)}
    for name in (*(columns or ()), *exclude, *([] if by is None else [by])):
        checks.choice("column", name, position)
    labels = np.array([] if by is None else grid.texts(position[by]), object)
    labels[pd.Index(labels, object).isin(dialect.missing)] = ""

    reasons = declared if columns is None else {}
    reasons |= {position[name]: "excluded" for name in exclude}
    named = [position[name] for name in covariates if name in position]
    chosen = dict.fromkeys(
        position[name]
        for name in (names if columns is None else columns)
        if name != by and name not in covariates
    )
    wanted, advice = chosen.keys() - reasons, list[str]()
    reasons |= convert_columns(grid, wanted, orders, advice, required=columns is not None)
    unusable = unusable_columns(grid) if columns is None else {}
    reasons = {
        j: why for j, why in unusable.items() if why != "dates" or names[j] not in variables
    } | reasons
    left_out |= {names[j]: reasons[j] for j in chosen if j in reasons}
    notices += _describe_left_out(left_out, names[0] if first_is_unnamed else None) + advice
    if not (kept := [j for j in chosen if j not in reasons]):
        raise InputError(
            "No column of varying numbers is left; a fit needs at least two rows. "
            + " ".join(notices[-12:])
        )
    others = _other_columns(grid, named, reasons, kept)
    for name in (name for name in identifiers if name in others and not transpose):
        written = pd.Series(grid.texts(position[name]), dtype=object).where(others[name].notna())
        if written.nunique() > others[name].nunique():
            others[name] = written
    if len(kept) <= 2 and columns is None and not (transpose or exclude or named or by):
        numbers = {names[j]: grid.values[:, j] for j in kept}
        if advice_to_pivot := long_form(others, pd.DataFrame(numbers)):
            if len(kept) == 1:
                raise InputError(advice_to_pivot)
            notices.append(advice_to_pivot)
            warn(advice_to_pivot)
    notices += [
        category_notice(names[j], grid.categories[names[j]])
        for j in kept
        if names[j] in grid.categories and names[j] not in variables
    ]
    grid = grid.select(kept)
    rows = nonempty_rows(grid, notices)
    values = grid.values if len(rows) == len(grid.values) else grid.values[rows]
    data = pd.DataFrame(values, columns=grid.names, copy=False)
    if counters := [name for name in data.columns[row_counters(values)] if name not in variables]:
        notices.append(
            f"Column {listing(counters)} merely counts the rows. It was kept; --exclude drops it."
        )
    if len(data) == data.shape[1] > 1 and values.diagonal().all() and np.allclose(values, values.T):
        notices.append(
            "The table is square and symmetric, but was read as observations. If it is a "
            "covariance or correlation matrix, use --covariance with --n-samples."
        )
    has_names = not transpose and reasons.get(0) in ("text", "row names")
    if has_names and (sign := sign_of_transposition(values)):
        notices.append(
            f"The variables may be in rows: the {len(data):,} rows have names, and {sign}. The "
            "columns were taken as the variables; --transpose takes the rows."
        )
        warn(notices[-1])
    table = Table(
        data,
        MappingProxyType(left_out),
        tuple(notices),
        name_of(source),
        others.iloc[rows].reset_index(drop=True),
    )
    return table, labels[rows] if len(labels) else labels


def _other_columns(
    grid: Grid, named: list[int], reasons: dict[int, str], kept: list[int]
) -> pd.DataFrame:
    """The covariates, and the first of the other columns that vary and are no variables."""
    grid.check_marks(named)
    unusable, taken = unusable_columns(grid.select(named)) if named else {}, {*named, *kept}
    dates = [j for j, why in reasons.items() if why == "dates"]
    dates += [named[k] for k, why in unusable.items() if why == "dates"]
    rest = (
        j
        for j in range(grid.width)
        if j not in taken and reasons.get(j) not in ("constant", "empty")
    )
    others = typed_columns(grid, [*named, *islice(rest, _MOST_OTHERS)], dates)
    if grid.across is not None and OBSERVATION not in others:
        others.insert(0, OBSERVATION, grid.across)
    return others


def _has_row_names(grid: Grid) -> bool:
    """A first column with no name, of words or whole numbers."""
    if not grid.names or grid.names[0] not in UNNAMED or len(grid.names) == 1:
        return False
    first = np.nan_to_num(grid.values[:, 0], posinf=0.5, neginf=0.5)
    return bool((first % 1 == 0).all() or (grid.cells.column == 0).any())


def _describe_left_out(left_out: dict[str, str], unnamed: str | None) -> list[str]:
    """`unnamed` is what the first column came to be called, if the file gives it no name."""
    by_reason: dict[str, list[str]] = {}
    for name in (name for name in left_out if name != unnamed):
        by_reason.setdefault(left_out[name], []).append(name)
    first = (
        [f"Left out the first column, which has no name: {left_out[unnamed]}."]
        if unnamed in left_out
        else []
    )
    # Thousands of genes may never have been seen.
    return first + [
        f"Left out column {listing(some)}: {why}."
        for why, names in by_reason.items()
        for some in ([names] if len(names) > 50 else zip(names))
    ]
