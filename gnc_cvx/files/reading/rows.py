"""Rows that are no observations: notes, a second table, and totals."""

from __future__ import annotations

import re
from itertools import compress, count

import numpy as np

from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.core.linalg.matrices import Indices

from .grid import Grid

SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|std?\.? ?dev\w*|standard deviation)"
    r"[.:]?( \(.*\))?",
    re.IGNORECASE,
)

# These are also names of people and places, so they count only beside one of the above.
_STATISTIC = re.compile(r"(m|n|count|sd|std|se|sem|min|max|var|skew|kurtosis)[.:]?", re.IGNORECASE)


def is_statistic(label: str) -> bool:
    return bool(SUMMARY.fullmatch(label) or _STATISTIC.fullmatch(label))


def n_numbers(grid: Grid) -> Indices:
    """In each row."""
    step = max(2**22 // len(grid.values), 1)
    slabs = (grid.values[:, left : left + step] for left in range(0, grid.width, step))
    return np.sum([np.count_nonzero(slab == slab, axis=1) for slab in slabs], axis=0)


def trim_rows(grid: Grid, notices: list[str], *, observations: bool) -> Grid:
    """Without the notes below it. If the rows are `observations`, none may be a summary."""
    words = grid.cells[grid.cells.unit.isna()]
    numbers, n_words = n_numbers(grid), np.bincount(words.row, minlength=len(grid.values))
    end = int(np.flatnonzero((numbers > 0) | (n_words > (grid.width > 1))).max(initial=0)) + 1
    if len(notes := grid.lines[end:]):
        notices.append(
            f"Skipped {counted(len(notes), 'line')} below the table, from line {notes[0]}."
        )
    words = words[words.row < end]

    # A second header repeats the first, or has a different word in each column of numbers.
    names = np.array(grid.header, object)
    numeric = 2 * np.bincount(words.column, minlength=len(names)) < end
    again = np.bincount(words.row[words.text == names[words.column]], minlength=end)
    among = words[numeric[words.column] & (numbers[words.row] == 0)]
    n_distinct = np.bincount(among.drop_duplicates(["row", "text"]).row, minlength=end)
    different = n_distinct >= max(numeric.sum(), 2)
    second = ((again > 0) & (again == n_words[:end])) | (different & observations)
    if len(before := np.flatnonzero(numbers[: second.argmax()])):
        raise InputError(
            f"A second table seems to start at line {grid.lines[second.argmax()]}. Read the first "
            f"with --last-line {grid.lines[before[-1]]}, or the second with --header-line."
        )

    grid = grid.head(end)
    for j, rows, texts, _ in grid.by_column() if observations else ():
        paper = len(texts) - 2 if texts[-2:] == ["M", "SD"] else None
        k = next(compress(count(), map(SUMMARY.fullmatch, texts)), paper)
        if k is None or not numbers[i := rows[k]]:
            continue
        # "Average" may be an answer, so this must be a column of labels, or the last row.
        if 2 * len(set(texts)) > len(texts) or i == end - 1:
            message = (
                f"{grid.place(i, j)} says {texts[k]!r}, so that row looks like a summary, not an "
                "observation. Remove it, or change its label."
            )
            while k and rows[k - 1] == rows[k] - 1 and _STATISTIC.fullmatch(texts[k - 1]):
                k -= 1
            if end - i <= 10 and rows[k]:
                message += f" To stop above it, give --last-line {grid.lines[rows[k] - 1]}."
            raise InputError(message)
    return grid


def nonempty_rows(grid: Grid, notices: list[str]) -> Indices:
    """The rows that have any."""
    some = n_numbers(grid) > 0
    if len(empty := np.flatnonzero(~some)):
        which = (
            f"{grid.line.lower()} {listing(grid.lines[empty])}"
            if grid.across is None
            else listing(grid.across[i] for i in empty)
        )
        notices.append(f"Left out {counted(len(empty), 'observation')} with no values: {which}.")
    return np.flatnonzero(some)
