"""A table's cells, in whatever format it came, before any column is judged."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.core.linalg.matrices import Array, Indices

from .cells import number, number_text
from .dialect import Dialect

# What stands over the row names that R and pandas write.
UNNAMED = ("", "Unnamed: 0")


@dataclass(eq=False)
class Grid:
    """Numbers are dense. The cells that were more than a plain number are also listed."""

    names: list[str] | None
    values: Array  # NaN for a missing value and for a word
    lines: Indices  # of each row
    cells: pd.DataFrame  # row, column, text, and unit, which is None for a word
    labels: dict[int, np.ndarray] = field(default_factory=dict)  # some columns, as written
    unsure: dict[int, str] = field(default_factory=dict)  # a cell whose decimal mark is in doubt
    line: str = "Line"  # what a message calls a row of the file
    across: list[str] | None = None  # once transposed: the file's columns, which are now rows
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the labels of codes
    roles: dict[str, str] = field(default_factory=dict)  # why the file says a column is no variable

    @classmethod
    def of(
        cls, names: list[str] | None, shape: tuple[int, int],
        blocks: Iterable[tuple[pd.DataFrame, Indices]], marks: list[str], dialect: Dialect,
        verbatim: Iterable[int] = (),
    ) -> Grid:  # fmt: skip
        """From blocks of rows with their lines; `shape` may have more rows than come."""
        values, lines, n = np.empty(shape, order="F"), np.empty(shape[0], np.int64), 0
        labels: dict[int, list[np.ndarray]] = {j: [] for j in verbatim}
        cells = [(lines[:0], lines[:0], *np.empty((2, 0), object))]
        # A numeric code is the same code however it is written: -99, -99.0 or -99,00.
        codes = [c.value for t in dialect.na if (c := number(t, ".,"["," in t])) and not c.unit]
        codes += [float(np.float32(code)) for code in codes if abs(code) < 1e38]
        for frame, where in blocks:
            part = values[n : n + len(frame)]
            for j, (_, column) in zip(range(shape[1]), frame.items(), strict=False):
                if column.dtype.kind in "iuf":
                    part[:, j] = column.array
                    continue
                part[:, j], texts, units, odd = _read(column, marks[j], dialect.missing)
                rows = np.flatnonzero(odd & ~np.isin(part[:, j], codes))
                cells.append((n + rows, np.full(len(rows), j), texts[rows], units[rows]))
                labels.get(j, []).append(texts)
            for code in codes:
                part[part == code] = np.nan
            lines[n : n + len(frame)], n = where, n + len(frame)
        parts = (pd.Series(np.concatenate(x), dtype=x[0].dtype) for x in zip(*cells, strict=True))
        listed = pd.DataFrame(dict(zip(("row", "column", "text", "unit"), parts, strict=True)))
        written = {j: np.concatenate(texts) for j, texts in labels.items() if texts}
        return cls(names, values[:n], lines[:n], listed, written)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def header(self) -> list[str]:
        """The names, which are empty if the file has none."""
        return self.names or [""] * self.width

    def declared(self) -> dict[int, str]:
        """`roles`, by the columns' places."""
        return {j: self.roles[n] for j, n in enumerate(self.header) if n in self.roles}

    def by_column(self) -> Iterator[tuple[int, Indices, list[str], list[str | None]]]:
        """The rows, texts and units of each column that has listed cells."""
        rows, texts, units = (self.cells[name].to_numpy() for name in ("row", "text", "unit"))
        for j, k in self.cells.groupby("column").indices.items():
            yield int(j), rows[k], texts[k].tolist(), units[k].tolist()

    def texts(self, j: int) -> list[str]:
        if j in self.labels:
            return self.labels[j].tolist()
        texts = np.array([*map(number_text, self.values[:, j].tolist())], object)
        own = self.cells[self.cells.column == j]
        texts[own.row] = own.text
        return texts.tolist()

    def name(self, j: int) -> str:
        return self.names[j] if self.names else f"x{j}"

    def place(self, i: int, j: int) -> str:
        if self.across is not None:
            return f"{self.line} {self.lines[j]} ({self.name(j)!r}), column {self.across[i]!r}"
        return f"{self.line} {self.lines[i]}, column {self.name(j)!r}"

    def head(self, n: int) -> Grid:
        labels = {j: column[:n] for j, column in self.labels.items()}
        cells = self.cells[self.cells.row < n]
        return replace(
            self, values=self.values[:n], lines=self.lines[:n], cells=cells, labels=labels
        )

    def select(self, columns: Sequence[int]) -> Grid:
        """A run of columns is not copied."""
        index = slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns
        place = np.full(self.width, -1)
        place[columns] = range(len(columns))
        cells = self.cells.assign(column=place[self.cells.column])
        return replace(
            self,
            names=self.names and [self.names[j] for j in columns],
            values=self.values[:, index],
            cells=cells[cells.column >= 0],
            labels={place[j]: x for j, x in self.labels.items() if place[j] >= 0},
            unsure={place[j]: x for j, x in self.unsure.items() if place[j] >= 0},
        )

    def check_marks(self, columns: Iterable[int]) -> None:
        if unsure := [j for j in columns if j in self.unsure]:
            raise InputError(
                f"Column {listing(map(self.name, unsure), 100)} holds numbers such as "
                f"{self.unsure[unsure[0]]!r}, where the mark may be for decimals or thousands. "
                "Settle it with --decimal . or --decimal ,"
            )


def _read(column: pd.Series, decimal: str, missing: frozenset[str]) -> list[np.ndarray]:
    """Each cell's number, text and unit, and whether it is neither a plain number nor missing."""
    index, distinct = pd.factorize(column)  # a missing value is -1
    texts = [str(text).strip().replace("\v", "\n") for text in distinct.tolist()] + [""]
    values, units = np.full(len(texts), np.nan), np.full(len(texts), None)
    odd = np.array([text not in missing for text in texts])
    for k in np.flatnonzero(odd).tolist():
        if found := number(texts[k], decimal):
            values[k], units[k], odd[k] = *found[:2], bool(found.unit) or texts[k][0] == "("
    return [part[index] for part in (values, np.array(texts, object), units, odd)]


def unique_names(grid: Grid, notices: list[str]) -> list[str]:
    if grid.names is None:
        notices.append("There is no header, so the variables are named x0, x1 and so on.")
    found: dict[str, None] = {}
    given, copies, again = set(grid.header), dict[str, int](), []
    for j, name in enumerate(grid.header):
        unique = base = name or f"x{j}"
        while unique in found or (unique != name and unique in given):
            copies[base] = copies.get(base, 1) + 1
            unique = f"{base} ({copies[base]})"
        if name and unique != name:
            again.append(f"The name {name!r} is used again; that column is now {unique!r}.")
        found[unique] = None
    notices += again[:10] + [f"So are {len(again) - 10:,} more."] * (len(again) > 10)
    return list(found)
