"""Which columns are numbers, and why the others are not."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np

from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.core.linalg.matrices import Array, Indices

from .cells import YES_NO, code_of, is_date, number, number_text
from .dialect import shell_flag
from .grid import Grid

# Only "day" alone, since steps per day and an age in days are as large as a spreadsheet's dates.
_DATE_NAME = re.compile(
    r"(?<![a-z])(date(time)?|timestamp|datum|fecha)(?![a-z])|^day$", re.IGNORECASE
)

_MOST_ANSWERS = 12


def convert_columns(
    grid: Grid,
    wanted: Collection[int],
    orders: Sequence[Sequence[str]],
    notices: list[str],
    *,
    required: bool,
    finite: bool = True,
) -> dict[int, str]:
    """Put the answers' numbers in `grid.values`. Return why each column of words is left out."""
    reasons, coded = {}, set[str]()
    strays: dict[int, dict[int, str]] = {}
    answers: dict[tuple[str, ...], list[str]] = {}
    for j, rows, texts, units in grid.by_column():
        if j not in wanted:
            continue
        values, counts = grid.values[:, j], Counter(texts)
        plain = np.setdiff1d(np.flatnonzero(~np.isnan(values)), rows, assume_unique=True)
        total = len(plain) + len(rows)
        if orders and (ranked := _rank(texts, values[plain], orders)):
            both, (cells, ranks) = np.append(rows, plain), ranked
            values[both] = ranks
            strays[j] = {both[k]: cells[k] for k in np.flatnonzero(np.isnan(ranks))}
            continue
        if codes := _scale_codes(counts, values[plain]):
            values[rows] = [codes.get(t, x) for t, x in zip(texts, values[rows], strict=True)]
            units = ["" if t in codes else u for t, u in zip(texts, units, strict=True)]
            coded.update(codes)
        kinds = Counter(unit for unit in units if unit is not None) + Counter({"": len(plain)})
        unit = max(kinds, key=kinds.__getitem__, default="")
        odd = {i: text for i, text, u in zip(rows.tolist(), texts, units, strict=True) if u != unit}
        lists = sum(times for text, times in counts.items() if ";" in text) > max(total / 10, 1)
        if required or not (2 * kinds.total() < total or (unit == YES_NO and odd) or lists):
            strays[j] = odd | ({i: number_text(values[i]) for i in plain.tolist()} if unit else {})
            continue
        reasons[j] = _describe_words(counts, kinds.total() - kinds[YES_NO], total)
        words = {*islice(counts, _MOST_ANSWERS + 1), *map(number_text, np.unique(values[plain]))}
        if reasons[j] != "dates" and 1 < len(words) <= min(_MOST_ANSWERS, total / 2):
            answers.setdefault(tuple(sorted(words)), []).append(grid.name(j))
    if coded:
        notices.append(f"These answers were read as their numbers: {listing(sorted(coded), 24)}.")
    notices += _order_advice(answers)
    if finite:
        low, high = (f.reduce(grid.values, initial=0.0) for f in (np.fmin, np.fmax))
        for j in np.flatnonzero(np.isinf(low) | np.isinf(high)).tolist():
            if j in wanted and j not in reasons:
                rows = np.flatnonzero(np.isinf(grid.values[:, j]))
                strays.setdefault(j, {}).update({i: str(grid.values[i, j]) for i in rows.tolist()})
    grid.check_marks(j for j in sorted(wanted) if j not in reasons)
    if strays := {j: cells for j, cells in sorted(strays.items()) if cells}:
        raise InputError(_describe_strays(grid, strays))
    return reasons


def _rank(
    texts: list[str], numbers: Array, orders: Sequence[Sequence[str]]
) -> tuple[list[str], Array] | None:
    """All the cells as text, and their ranks in the closest order that covers half of them."""
    words = {text.casefold() for text in set(texts)}
    for order in sorted(orders, key=lambda order: -len(words & {*map(str.casefold, order)})):
        place = {word.casefold(): k + 1.0 for k, word in enumerate(order)}
        cells = [*texts, *map(number_text, numbers.tolist())]
        ranks = np.array([place.get(cell.casefold(), np.nan) for cell in cells])
        if 2 * np.isnan(ranks).sum() <= len(cells) and words & place.keys():
            return cells, ranks
    return None


def _scale_codes(counts: Counter[str], numbers: Array) -> dict[str, float]:
    """The number of each answer such as "1 - Never", if the column is a scale."""
    if len(counts) > _MOST_ANSWERS or (not len(numbers) and len(counts) == counts.total()):
        return {}
    codes = {text: code for text in counts if (code := code_of(text)) is not None}
    # A scale has one label for each code, and few gaps; its codes for missing values lie far off.
    scale = np.unique([*codes.values(), *numbers])
    scale = scale[np.abs(scale) < 77]
    few_gaps = len(scale) and np.ptp(scale) <= 2 * len(scale)
    return codes if few_gaps and len(codes) == len(set(codes.values())) else {}


def _describe_words(counts: Counter[str], numbers: int, total: int) -> str:
    if 2 * sum(counts[cell] for cell in filter(is_date, counts)) > total:
        return "dates"
    return f"text, but for {numbers} of its {total} values" if numbers else "text"


def _order_advice(answers: dict[tuple[str, ...], list[str]]) -> list[str]:
    """A column that lacks a rare answer goes with those that have them all."""
    scales: dict[tuple[str, ...], list[str]] = {}
    for words in sorted(answers, key=len, reverse=True):
        scale = next((scale for scale in scales if {*words} <= {*scale}), words)
        scales.setdefault(scale, []).extend(answers[words])
    return [
        f"Column {listing(columns)} holds the words {listing(words)}. If they are ordered answers, "
        f"give them from lowest to highest: {shell_flag('order', *words)}."
        for words, columns in scales.items()
    ]


def _describe_strays(grid: Grid, strays: dict[int, dict[int, str]]) -> str:
    def first(j: int) -> str:
        cell = strays[j][i := min(strays[j])]
        infinite = (found := number(cell, ".")) and np.isinf(found.value)
        return f"{grid.place(i, j)} " + ("is infinite" if infinite else f"holds {cell[:60]!r}")

    at_fault = [grid.name(j) for j in strays]
    cells = sorted({cell for some in strays.values() for cell in some.values()})
    message = "; ".join(map(first, list(strays)[:5]))
    if len(strays) > 5:
        message += f"; and so on, in {counted(len(strays), 'column')}: {listing(at_fault, 500)}"
    message += ", unlike the rest. If these are answers, give the whole scale with --order. "
    message += "Otherwise correct the file"
    if len(cells) <= 20 and max(map(len, cells)) <= 60:
        message += (
            f", or declare those cells missing with {' '.join(shell_flag('na', c) for c in cells)}"
        )
    exclude = shell_flag("exclude", *at_fault) if len(strays) <= 500 else "--exclude"
    return f"{message}, or drop the columns with {exclude}."


def unusable_columns(grid: Grid) -> dict[int, str]:
    """Why a column of numbers is left out: it is constant, empty, or dates."""
    values = grid.values
    low, high = (f.reduce(values, initial=np.nan) for f in (np.fmin, np.fmax))
    reasons = {
        j: "constant" if low[j] == high[j] else "empty"
        for j in np.flatnonzero(~(low < high)).tolist()
    }
    for j in np.flatnonzero((low > 1e4) & (low < high) & (high <= 21001231)).tolist():
        x = values[~np.isnan(values[:, j]), j]
        days = _DATE_NAME.search(grid.name(j)) and high[j] < 8e4  # a spreadsheet's count of them
        # Such as 20240131 or 202401.
        full = low[j] >= 19000101 and _within(x // 100 % 100, 12) and _within(x % 100, 31)
        months = 180001 <= low[j] <= high[j] <= 210012 and _within(x % 100, 12)
        months &= len(x) > 2 and len(np.unique(x // 100)) <= 1 + len(x) / 3  # several to a year
        if days or full or months:
            reasons[j] = "dates"
    return reasons


def _within(x: Array, most: int) -> bool:
    return bool(np.isin(x, range(1, most + 1)).all())


def row_counters(values: Array) -> Indices:
    """The columns that merely count the rows."""
    found = np.flatnonzero((np.diff(values[:4], axis=0) == 1).all(axis=0) & (len(values) > 3))
    return found[(np.diff(values[:, found], axis=0) == 1).all(axis=0)]
