"""Lines of text into cells, for the sample and for lines that need a closer look."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import IO, NamedTuple

import numpy as np

from gnc_cvx.base.errors import InputError

from .cells import DASHES, code_of, is_number, mostly_numbers
from .dialect import WHITESPACE

_SAMPLE, _MOST_COLUMNS = 300, 500_000

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')
_COMMENT = re.compile(r"!|#(?!\d+$|(N/A|NAME\?|[A-Z/0]+!|#+)$)")  # but not #12 or #DIV/0!


class Record(NamedTuple):
    line: int
    cells: list[str]
    n_lines: int = 1  # a quoted cell may run over several

    @property
    def width(self) -> int:
        """Without the empty cells at the end."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_comment(self) -> bool:
        """A label such as #A1 before numbers is none."""
        if not _COMMENT.match(self.cells[0]):
            return False
        rest = [cell for cell in self.cells[1:20] if cell]
        return not (re.match(r"#[^\s#]", self.cells[0]) and rest and mostly_numbers(rest))


def records(stream: IO[bytes], delimiter: str, line: int = 1) -> Iterator[Record]:
    """The rows that have cells, trimmed. It reads no further than the row that it yields."""
    held: list[str] = []

    def lines() -> Iterator[str]:
        for text in map(bytes.decode, stream):
            held.append(text)
            # A quotation mark in a comment must not swallow the lines after it.
            yield text.replace('"', "") if text[:2] == "# " and text.count('"') % 2 else text

    rows: Iterable[list[str]] = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    if delimiter == WHITESPACE:
        rows = ([a.replace('""', '"') or b for a, b in _WORD.findall(text)] for text in lines())
    try:
        for row in rows:
            if len(held) > 1:
                marks, times = Counter(text.count(delimiter) for text in held).most_common(1)[0]
                if 2 * times > len(held) and marks >= max(len(row) - 1, 1):
                    raise csv.Error("a quoted cell runs over several rows")
            if row:
                yield Record(line, [cell.strip().replace("\v", "\n") for cell in row], len(held))
            line += len(held)
            held.clear()
    except csv.Error as error:
        raise InputError(f"Line {line}: {error}. Close or remove its quotation mark.") from None


def as_text(rows: Iterable[Sequence[str]], delimiter: str = ",") -> bytes:
    """One line for each row, so a line break in a cell travels as a vertical tab."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows([cell.replace("\r", "").replace("\n", "\v") for cell in row] for row in rows)
    return text.getvalue().encode()


def sample_of(data: bytes, delimiter: str) -> list[Record]:
    """The first rows that are not blank, with any comments among them."""
    sample, rows, cells = [], 0, 0
    for record in records(io.BytesIO(data), delimiter):
        if len(record.cells) > _MOST_COLUMNS:
            raise InputError(
                f"Line {record.line} has {len(record.cells):,} columns, and the limit is "
                f"{_MOST_COLUMNS:,}. Check the file's line ends, or keep fewer columns."
            )
        if record.filled:
            sample.append(record)
            rows, cells = rows + (not record.is_comment), cells + len(record.cells)
        if rows == _SAMPLE or (rows >= 12 and cells > 200_000):
            break
    return sample


def find_delimiter(data: bytes) -> str:
    """The one that gives even rows of numbers; of equals, the least likely to be in a cell."""

    def share(cells: list[str]) -> float:
        numbers = (c for c in cells if is_number(c) or code_of(c) is not None)
        return sum(map(len, numbers)) / sum(map(len, cells)) if any(cells) else 0.0

    def score(delimiter: str) -> float:
        try:
            rows = [record.cells for record in sample_of(head, delimiter) if not record.is_comment]
        except InputError:
            return 0.0
        rows = [row[:200] for row in rows[len(rows) // 2 :][-20:]]
        if max(map(len, rows), default=0) < 2:
            return 0.0
        even = max(Counter(map(len, rows)).values()) / len(rows)
        found = sum(share(row) for row in rows if not any("\t" in c for c in row)) / len(rows)
        # Text and dates hold spaces without being split by them.
        return even * (0.7 * found if delimiter == WHITESPACE else found + 0.01)

    if declared := re.match(rb'"?sep=([ !#-~\t])"?\r?\n', data):  # Excel's convention
        return declared[1].decode()
    lines = (line for line in io.BytesIO(data) if not line.startswith((b"# ", b"##", b"!")))
    head = b"".join(map(_truncate, islice(lines, _SAMPLE)))
    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", WHITESPACE)}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _truncate(line: bytes) -> bytes:
    """Enough of a line to judge by."""
    if len(line) <= 20_000:
        return line
    part = line[:20_000].decode(errors="ignore").encode()
    return part + b'"' * (part.count(b'"') % 2) + b"\n"


def pad_triangle(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """If each line is a cell longer or shorter than the last, the text with the blanks put in."""
    steps = np.diff([len(record.cells) for record in sample_of(data, delimiter)])
    step = 1 if np.sum(steps == 1) >= np.sum(steps == -1) else -1
    if np.sum(steps == step) < max(len(steps) / 2, 1 + (len(steps) > 1)):
        return data, delimiter
    rows = [record.cells for record in records(io.BytesIO(data), delimiter) if record.filled]
    run = np.flatnonzero(np.diff([len(row) for row in rows]) == step)
    run = np.arange(run[0], run[-1] + 2)
    labelled = not is_number(rows[run[-1]][0]) and rows[run[-1]][0] not in DASHES
    for row in (rows[k] for k in run):
        at = len(row) if step == 1 else labelled
        row[at:at] = [""] * (len(run) + labelled - len(row))
    delimiter = "\t" if delimiter == WHITESPACE else delimiter
    return as_text(rows, delimiter), delimiter
