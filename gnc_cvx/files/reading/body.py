"""Delimited text into a grid. pandas parses each block of lines, once its shape is checked."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.core.linalg.matrices import Indices, Mask

from .cells import MISSING, decimal_mark, is_number, mostly_numbers, number
from .dialect import WHITESPACE, Dialect, Expected
from .grid import Grid
from .layout import Layout, find_layout
from .records import Record, as_text, records, sample_of

# A block has this many bytes, or lines if that is more, since pandas takes time for each column.
_BYTES, _LINES = 2**22, 256

# Before 3.1, pandas got the last digit wrong unless asked not to.
_EXACT: dict[str, Any] = {}
if tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) < (3, 1):
    _EXACT = {"float_precision": "round_trip"}


def text_grid(
    data: bytes, delimiter: str, dialect: Dialect, expected: Expected, notices: list[str]
) -> Grid:
    sample = sample_of(data, delimiter)
    filled = (bool(line.strip(b',;" \t\r\n')) for line in io.BytesIO(data))
    layout = find_layout(sample, dialect, expected, notices, sum(filled) if expected.square else 0)
    width = layout.width
    rows = [r for r in sample if r.line >= layout.first_line and len(r.cells) >= width]
    stream = io.BytesIO(data)
    start = sum(map(len, islice(stream, layout.first_line - 1)))
    marks, unsure, gap = _number_format(rows, layout, delimiter, dialect, data, start)
    decimal = max(".,", key=marks.count)
    used = [j for j in range(min(width, 200)) if any(r.cells[j] for r in rows)]
    words = [j for j in used if not any(is_number(r.cells[j]) for r in rows)]
    # Labels such as 007 and NA must stay as they were written.
    verbatim = {*used[:1], *words} if expected.square or expected.transposed else set()
    verbatim |= {j for j, name in enumerate(layout.names or ()) if name in expected.labels}
    n_cells = max(len(rows[0].cells) if rows else 0, width)  # trailing separators add to them

    def blocks() -> Iterator[tuple[pd.DataFrame, Indices]]:
        line, comments = layout.first_line, list[int]()
        while block := stream.read(_BYTES):
            begin = stream.tell() - len(block)
            block += b"".join(islice(stream, max(_LINES - _count(block, "\n"), 1)))
            block += b"" if block.endswith(b"\n") else b"\n"
            if delimiter == WHITESPACE:
                block = b"".join(b" ".join(text.split()) + b"\n" for text in io.BytesIO(block))
            commented = any(m in block and b"\n" + m in b"\n" + block for m in (b"#", b"!"))
            frame = None if commented else parse(block, n_cells)
            if frame is not None and all(frame[j].isna().all() for j in range(width, n_cells)):
                yield frame, np.arange(line, line := line + len(frame))
                continue
            end, found = stream.tell(), []
            stream.seek(begin)
            for record in records(stream, delimiter, line):
                found += _pad_record(record, width, comments)
                if stream.tell() >= end:
                    break
            line += data.count(b"\n", begin, stream.tell())
            if found:
                frame = parse(as_text((r.cells for r in found), delimiter), width)
                if frame is None:
                    raise InputError(
                        f"The lines from {found[0].line} on cannot be parsed. Save the file again."
                    )
                yield frame, np.array([record.line for record in found])
        if comments:
            notices.append(
                f"Skipped {counted(len(comments), 'comment')}: line {listing(comments)}."
            )

    def parse(block: bytes, size: int) -> pd.DataFrame | None:
        thousands = gap or ("." if decimal == "," else None)
        if thousands and not thousands.isascii():
            block, thousands = block.replace(thousands.encode(), b" "), " "
        # pandas would pad a short line. It refuses a long one, so the number of cells tells.
        is_end, n_lines = _cell_ends(block, delimiter), _count(block, "\n")
        if np.count_nonzero(is_end) != size * n_lines:
            return None
        as_is = {j for j in range(width) if marks[j] != decimal}
        if thousands:
            ends = np.flatnonzero(is_end)
            cells = ends.searchsorted(_misplaced_marks(block, thousands, decimal, ends))
            as_is.update(np.unique(cells % size).tolist())
        try:
            frame = pd.read_csv(
                io.BytesIO(block), sep=delimiter, header=None, decimal=decimal, thousands=thousands,
                na_values=sorted(MISSING), keep_default_na=False, skip_blank_lines=False,
                skipinitialspace=delimiter != WHITESPACE, low_memory=False, compression=None,
                converters=dict.fromkeys(as_is | verbatim, "{} ".format), **_EXACT,
            )  # fmt: skip
        except (ValueError, OverflowError):
            return None
        return frame if frame.shape == (n_lines, size) else None

    shape = (
        min(_count(memoryview(data)[start:], "\n") + 1, (len(data) - start) // width + 64),
        width,
    )
    grid = Grid.of(layout.names, shape, blocks(), marks, dialect, verbatim)
    grid.unsure = unsure
    return grid


def _count(text: bytes | memoryview, character: str) -> int:
    """Several times quicker than `bytes.count`."""
    a = np.frombuffer(text, np.uint8)
    pieces = (a[k : k + 2**18] for k in range(0, len(a), 2**18))
    return sum(int(np.count_nonzero(piece == ord(character))) for piece in pieces)


def _cell_ends(block: bytes, delimiter: str) -> Mask:
    """The bytes at which a cell ends."""
    a = np.frombuffer(block, np.uint8)
    is_end = a == ord("\n")
    is_end |= a == ord(delimiter)
    if b'"' in block:
        is_end &= ~np.logical_xor.accumulate(a == ord('"'))
    return is_end


def _misplaced_marks(block: bytes, thousands: str, decimal: str, ends: Indices) -> Indices:
    """The marks that pandas would drop from a number, though they part no thousands."""
    a = np.frombuffer(b"\n" * 4 + block + b"\n" * 4, np.uint8)

    def near(mask: np.ndarray) -> Callable[[int], np.ndarray]:
        return lambda k: mask[4 + k : len(a) - 4 + k]

    digit, point, zero = near(a - 48 < 10), near(a == ord(decimal)), near(a == ord("0"))
    fine = digit(-1) & digit(1) & digit(2) & digit(3) & ~digit(4) & (digit(-2) | ~zero(-1))
    fine &= ~(point(-2) | (digit(-2) & (point(-3) | (digit(-3) & (point(-4) | digit(-4))))))
    doubtful = near(a == ord(thousands))(0) & ~fine & (digit(-1) | digit(1))
    doubtful[ends] = False
    return np.flatnonzero(doubtful)


def _pad_record(record: Record, width: int, comments: list[int]) -> list[Record]:
    """The record with `width` cells, or nothing if it is blank or a comment."""
    fits = record.width <= width <= len(record.cells)
    if record.is_comment and (not fits or record.filled == 1 or record.cells[0][:2] == "# "):
        comments.append(record.line)
    elif fits or (record.width == 1 and not is_number(record.cells[0])):  # a note, or a title
        return [Record(record.line, (record.cells + [""] * width)[:width])]
    elif record.filled:
        size = min(len(record.cells), max(record.width, width))
        raise InputError(
            f"Line {record.line} has {counted(size, 'cell')}, starting {record.cells[0][:40]!r}, "
            f"but the table has {width} columns. Complete or remove that line, or quote cells that "
            f"hold the delimiter. If the table ends there, give --last-line {record.line - 1}."
        )
    return []


def _number_format(
    rows: list[Record], layout: Layout, delimiter: str, dialect: Dialect, data: bytes, start: int
) -> tuple[list[str], dict[int, str], str | None]:
    """Each column's decimal mark, the columns where it is in doubt, and what parts thousands."""
    stream = io.BytesIO(data)
    most = min(20, 10**5 // layout.width + 1)
    commas = (b'"', rb'"-?[\d.]+,\d') if delimiter == "," else (b",", rb",(?<=\d,)\d")
    for first, mark in ((b".", rb"\.(?<=\d\.)\d"), commas):
        # The first rows may all be whole numbers. `find` is far quicker than the pattern.
        begin = data.find(first, start) % (len(data) + 1)
        for found in islice(re.compile(mark).finditer(data, begin), most):
            stream.seek(data.rfind(b"\n", 0, found.start()) + 1)
            with suppress(InputError):  # it may start inside a quoted cell
                late = islice(records(stream, delimiter), 1)
                rows = rows + [record for record in late if len(record.cells) >= layout.width]
    columns, seen = list[list[str]](), list[str | None]()
    for column in islice(zip(*(record.cells for record in rows), strict=False), layout.width):
        text, cells = "".join(column), [cell for cell in column if cell not in MISSING]
        # In a wide table, points need no more looking into once they are known for decimals.
        telling = "," in text or ("." in text and (len(seen) < 200 or "." not in seen[:200]))
        columns.append(cells if telling and mostly_numbers(cells[:30]) else [])
        seen.append(decimal_mark(columns[-1]))
    proved, usual = {*seen} - {None, "?"}, "," if delimiter == ";" else "."
    unsure = {}
    for j in (j for j, mark in enumerate(seen) if mark == "?" and not dialect.decimal):
        cell = next(cell for cell in columns[j] if decimal_mark([cell]) == "?")
        # 987 beside 1,234 suggests thousands; decimals would seldom all have three digits.
        beside_whole = any(cell.lstrip("-").isdecimal() for cell in columns[j])
        plausible = delimiter == "," if beside_whole else usual in cell
        if len(proved) == 1:
            seen[j] = next(iter(proved))
        elif not proved and plausible:
            seen[j] = usual
        else:
            unsure[j] = cell
    default = max(".,", key=seen.count)
    seen += [None] * (layout.width - len(seen))
    marks = [dialect.decimal or (mark if mark in (".", ",") else default) for mark in seen]
    gaps = (
        x.gap
        for j, cells in enumerate(columns[:200])
        for c in cells[:30]
        if marks[j] == (dialect.decimal or default) and (x := number(c, marks[j]))
    )
    return marks, unsure, next(filter(None, gaps), None)
