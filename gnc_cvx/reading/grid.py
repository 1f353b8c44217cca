"""A table's cells, in whatever format it came, before any column is judged."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..linalg.matrices import Array, Indices
from .cells import MISSING, number
from .dialect import Dialect


@dataclass(eq=False)
class Grid:
    """Numbers are dense. The cells that were more than a plain number are also listed."""

    names: list[str] | None
    values: Array  # NaN for a blank and for a word
    lines: Indices  # of each row
    cells: pd.DataFrame  # row, column, text, and unit, which is None for a word
    labels: dict[int, np.ndarray] = field(default_factory=dict)  # some columns, as written
    unsure: dict[int, str] = field(default_factory=dict)  # why a column cannot be read
    line: str = "Line"
    across: list[str] | None = None  # once transposed: the file's columns, which are now rows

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
        missing = MISSING.union(dialect.na)
        # A numeric code is the same code however it is written: -99, -99.0 or -99,00.
        codes = [c.value for t in dialect.na if (c := number(t, ".,"["," in t])) and not c.unit]
        codes += [float(np.float32(code)) for code in codes if abs(code) < 1e38]
        for frame, where in blocks:
            part = values[n : n + len(frame)]
            for j, (_, column) in zip(range(shape[1]), frame.items(), strict=False):
                if column.dtype.kind in "iuf":
                    part[:, j] = column.array
                    continue
                part[:, j], texts, units, odd = _read(column, marks[j], missing)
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

    def by_column(self) -> Iterator[tuple[int, Indices, list[str], list[str | None]]]:
        """The rows, texts and units of each column that has listed cells."""
        rows, texts, units = (self.cells[name].to_numpy() for name in ("row", "text", "unit"))
        for j, k in self.cells.groupby("column").indices.items():
            yield int(j), rows[k], texts[k].tolist(), units[k].tolist()

    def texts(self, j: int) -> list[str]:
        if j in self.labels:
            return self.labels[j].tolist()
        texts = np.array(
            [f"{x:.15g}" if x == x else "" for x in self.values[:, j].tolist()], object
        )
        own = self.cells[self.cells.column == j]
        texts[own.row] = own.text
        return texts.tolist()

    def place(self, i: int, j: int) -> str:
        name = self.names[j] if self.names else f"x{j}"
        if self.across is not None:
            return f"{self.line} {self.lines[j]} ({name!r}), column {self.across[i]!r}"
        return f"{self.line} {self.lines[i]}, column {name!r}"

    def part(self, rows: Indices | None = None, columns: Indices | None = None) -> Grid:
        """A run of rows or columns is not copied. Only one of the two may be given."""
        axis, kept = ("row", rows) if columns is None else ("column", columns)
        assert kept is not None
        index = slice(kept[0], kept[-1] + 1) if len(kept) and (np.diff(kept) == 1).all() else kept
        place = np.full(self.values.shape[axis == "column"], -1)
        place[kept] = range(len(kept))
        cells = self.cells.assign(**{axis: place[self.cells[axis]]})
        grid = replace(self, cells=cells[cells[axis] >= 0])
        if columns is None:
            labels = {j: column[index] for j, column in self.labels.items()}
            return replace(grid, values=self.values[index], lines=self.lines[index], labels=labels)
        grid.labels = {place[j]: x for j, x in self.labels.items() if place[j] >= 0}
        grid.unsure = {place[j]: x for j, x in self.unsure.items() if place[j] >= 0}
        return replace(
            grid, values=self.values[:, index], names=self.names and [self.names[j] for j in kept]
        )


def _read(column: pd.Series, decimal: str, missing: frozenset[str]) -> list[np.ndarray]:
    """Each cell's number, text and unit, and whether it is more than a plain number or a blank."""
    index, distinct = pd.factorize(column)  # a blank is -1
    texts = [*(str(text).strip().replace("\v", "\n") for text in distinct.tolist()), ""]
    values, units = np.full(len(texts), np.nan), np.full(len(texts), None)
    odd = np.array([text not in missing for text in texts])
    for k in np.flatnonzero(odd).tolist():
        if found := number(texts[k], decimal):
            values[k], units[k], odd[k] = *found[:2], bool(found.unit) or texts[k][0] == "("
    return [part[index] for part in (values, np.array(texts, object), units, odd)]


def unique_names(names: list[str] | None, d: int, notices: list[str]) -> list[str]:
    if names is None:
        notices.append("There is no header, so the variables are named x0, x1 and so on.")
    found: dict[str, None] = {}
    given, copies, again = set(names or ()), dict[str, int](), []
    for j, name in enumerate(names or [""] * d):
        unique = base = name or f"x{j}"
        while unique in found or (unique != name and unique in given):
            copies[base] = copies.get(base, 1) + 1
            unique = f"{base} ({copies[base]})"
        if name and unique != name:
            again.append(f"The name {name!r} is used again; that column is now {unique!r}.")
        found[unique] = None
    notices += again[:10] + [f"So are {len(again) - 10:,} more."] * (len(again) > 10)
    return list(found)
