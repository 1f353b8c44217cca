"""Where the table is in a sample of the file: its header, and its first line of data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ..base.errors import InputError, counted, listing
from .cells import MISSING, code_of, is_date, is_number, stem
from .dialect import Dialect
from .records import Record

_SETTLE = "Give the header's line with --header-line, or --header-line 0 if there is none."

# What a column of labels is commonly called.
LABELS = re.compile(
    r"(.*[\W_])?(id|name|symbol)s?(_ref)?"
    r"|(gene|probe|probeset|otu|asv|tax|feature|sample|entrez)(id|name|symbol)?s?",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    names: list[str] | None  # "" over a column of row names
    first_line: int
    width: int


def find_layout(
    sample: Sequence[Record], dialect: Dialect, notices: list[str], n_records: int | None = None
) -> Layout:
    """`n_records` is given for a square matrix, whose shape says whether it has a header."""
    table = _Sample(sample, dialect, n_records)
    headers = table.headers()
    last = headers[-1].line if headers else 0
    body = [r for r in table.rows if r.line > last] if headers else table.body
    if not body:
        raise InputError(f"Line {last} is not a header with data below it.")
    first = last + 1 if headers else body[0].line
    if above := [r.line for r in sample if r.line < (headers[0].line if headers else first)]:
        notices.append(
            f"Skipped {counted(len(above), 'line')} above the table, from line {above[0]}."
        )
    if not headers:
        return Layout(None, first, max(table.width, body[0].width))

    if headers[0].is_comment or (table.kinds(headers[0])[0] and not dialect.header_line):
        kind = "is a comment" if headers[0].is_comment else "holds numbers"
        notices.append(f"Line {headers[0].line} was taken as the header, though it {kind}.")
    names = _names(headers, table.width, notices)
    under = [r for r in sample if r.line > last and n_records is None][:-1]
    for record in under:  # units, or the wording of the questions
        if (
            table.kinds(record)[0]
            or not (table.kinds(record)[1] or record.filled == 1 < table.width)
            or is_number(record.cells[0])
        ):
            break
        notices.append(f"Line {record.line}, under the header, has no numbers: skipped.")
        first = record.line + 1
    if len(names) == table.width - 1:  # R writes no name over the row names
        labels = [record.cells[0] for record in body]
        if len(set(labels)) == len(labels) and not any(
            re.fullmatch(r"-?\d*[.,]\d+", x) for x in labels
        ):
            names = ["", *names]
    if len(names) < table.width:
        raise InputError(
            f"The header on line {last} has {len(names)} names but the data have {table.width} "
            "columns. Name every column, quote names that hold the delimiter, or set --delimiter."
        )
    # A header may itself run over several lines of the file.
    return Layout(names, next(r.line for r in sample if r.line >= first), len(names))


def _names(headers: list[Record], width: int, notices: list[str]) -> list[str]:
    """From the first row that tells the columns apart, or else from all of them together."""
    rows = [header.cells[: max(header.width, width)] for header in headers]
    if headers[0].is_comment:
        rows[0][0] = rows[0][0].lstrip("# ")
    if len(rows) == 1:
        return rows[0]
    for header, row in zip(headers, rows, strict=True):
        if all(row[1:]) and len(set(row)) == len(row) >= width - 1:
            others = listing(other.line for other in headers if other is not header)
            notices.append(f"The names are from line {header.line}; skipped line {others}.")
            return row
    for row in rows[:-1]:  # a merged cell is written in its first column only
        for j in range(1, len(row)):
            row[j] = row[j] or row[j - 1]
    notices.append(f"The names were joined from lines {listing(r.line for r in headers)}.")
    return [" ".join(filter(None, parts)) for parts in zip(*rows, strict=False)]


class _Sample:
    """Its later rows show which columns hold values; the earlier ones are judged by those."""

    def __init__(self, sample: Sequence[Record], dialect: Dialect, n_records: int | None) -> None:
        self.sample, self.dialect, self.n_records = list(sample), dialect, n_records
        self.rows = rows = [record for record in sample if not record.is_comment] or self.sample
        if not rows:
            raise InputError("The file is empty. It needs a row for each observation.")
        self.missing = MISSING.union(dialect.na)
        tail = [r for r in rows if r.filled > 1] if rows[-1].filled == 1 else rows
        tail = tail if len(tail) > 2 and n_records is None else rows
        self.usual = Counter(len(r.cells) for r in tail[1:] or tail).most_common(1)[0][0]
        if sum(len(r.cells) == len(tail[-1].cells) for r in tail) >= len(tail) / 2:
            self.usual = len(tail[-1].cells)
        tail = [record for record in tail if len(record.cells) == self.usual]
        tail = tail[len(tail) // 2 :][-40:]
        self.width = max(record.width for record in tail)
        columns = {
            j: cells
            for j in range(min(self.width, 200))
            if (cells := [r.cells[j] for r in tail if r.cells[j] not in self.missing])
        }
        numeric = [
            j for j, cells in columns.items() if 2 * sum(map(is_number, cells)) >= len(cells)
        ]
        # A word that recurs, such as "Agree", is an answer and not a name.
        usual = [r for r in tail if not numeric or any(is_number(r.cells[j]) for j in numeric)]
        words = Counter(r.cells[j] for r in usual for j in numeric or columns)
        self.answers = {word for word, times in words.items() if times > 1}
        self.numeric = numeric or [j for j, cells in columns.items() if self.answers & set(cells)]
        if not self.numeric:
            raise InputError(
                f"No column of numbers was found; line {tail[0].line} begins {tail[0].cells[:4]}. "
                "Check the file, or name its delimiter with --delimiter."
            )
        self.coded = any(code_of(word) is not None for cells in columns.values() for word in cells)
        starts = (k for k, r in enumerate(rows) if self.is_data(r) and not self.is_title(r))
        start = next(starts, len(rows) - 1)
        self.above, self.body = rows[:start], rows[start:]

    def kinds(self, record: Record) -> tuple[int, int]:
        """How many values, and how much other text, it has in the columns of values."""
        cells = [
            c
            for j in self.numeric
            if j < len(record.cells)
            if (c := record.cells[j]) not in self.missing
        ]
        values = sum(
            is_number(c) or c in self.answers or (self.coded and code_of(c) is not None)
            for c in cells
        )
        return values, len(cells) - values

    def is_data(self, record: Record) -> bool:
        values, text = self.kinds(record)
        return values > text or (text == 0 and len(record.cells) >= self.width > 1 < record.filled)

    def is_header(self, record: Record) -> bool:
        return record.width >= self.width - 1 and 2 * record.filled > len(self.numeric)

    def is_title(self, record: Record) -> bool:
        if record.filled == 1 < self.width or 2 * record.filled < self.width:  # as "Year,2024"
            below = (r for r in self.rows[:60] if r.line > record.line)
            return any(self.kinds(r) == (0, len(self.numeric)) for r in below)
        return self.kinds(record)[1] > 0 and len(record.cells) < self.width - 1

    def headers(self) -> list[Record]:
        """The lines that hold the names, if there are any."""
        above, body, given = self.above, self.body, self.dialect.header_line
        if given:
            if not (found := [record for record in self.sample if record.line == given]):
                raise InputError(f"Line {given} is not a header with data below it.")
            return found
        found = [record for record in above if self.is_header(record)]
        if given == 0:
            self.body = [*(record for record in found if self.kinds(record)[0]), *body]
            return []
        if len(found) > 1 and found[-2].line == found[-1].line - 1 and self.kinds(found[-1])[0]:
            return [found[-2]]  # the other is a first row of data, with faults in it
        if found:
            run = found[-1:]
            for record in reversed(above[: above.index(run[0])]):
                alike = len(record.cells) == len(run[0].cells) and not self.kinds(record)[0]
                if not alike or record.line != run[0].line - 1 or record.filled == 1:
                    break
                run.insert(0, record)
            return run
        left = self.n_records and self.n_records - self.sample.index(body[0])
        if left == self.width + 1 or self._names_are_numbers():
            return [body[0]]
        if (
            above
            and above[-1].filled > 1
            and not (above[-1].filled == 2 and " " in "".join(above[-1].cells))
        ):
            raise InputError(
                f"Line {above[-1].line} has {above[-1].width} cells but the data have "
                f"{self.width}, so it may be a title or a header. Check the delimiter and decimal "
                "mark. " + _SETTLE
            )
        halves = all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(record.cells)) for record in body)
        if above and self.width == 2 and self.dialect.delimiter is None and halves:
            raise InputError(
                f"Line {above[-1].line} has one name over two columns of whole numbers, which may "
                "be one column with decimal commas. If so, give --delimiter ';'; if not, "
                "--header-line 0."
            )
        # numpy.savetxt writes its header as a comment.
        for line, cells in [r for r in self.sample if r.line < body[0].line and r.is_comment][::-1]:
            bare = cells[0] == "#" and len(cells) > self.usual
            comment = Record(line, ["#" + cells[1], *cells[2:]] if bare else cells)
            if not self.is_data(comment):
                return [comment] * (comment.width == self.width > 1)
        return []

    def _names_are_numbers(self) -> bool:
        """Whether a first row such as 0,1,2 or 2019,2020,2021 is a header; an error if unclear."""
        (first, *rest), square = self.body, self.n_records is not None
        text = self.kinds(first)[1]
        cells = [c for j in self.numeric if j < len(first.cells) if is_number(c := first.cells[j])]
        cells = [cell.rstrip(".") for cell in cells] if square else cells
        whole = len(set(cells)) == len(cells) > 1 and all(
            c.isdecimal() and len(c) < 19 for c in cells
        )
        steps = {int(b) - int(a) for a, b in pairwise(cells)} if whole else {0}
        below = [
            c for r in rest[:20] for j in self.numeric if j < len(r.cells) if (c := r.cells[j])
        ]
        fractions = 2 * sum(not cell.lstrip("-").isdecimal() for cell in below) > len(below)
        label, labels = first.cells[0], [record.cells[0] for record in rest]
        corner = not label and all(labels)
        odd = (
            not is_number(label)
            and bool(label)
            and len({*map(stem, labels)} - {stem(label)}) == 1 == len({*map(stem, labels)})
        )
        named = bool(label and not is_number(label) and LABELS.fullmatch(label)) and stem(
            label
        ) not in map(stem, labels)
        if named and len(set(cells)) == len(cells):
            return True
        # Counting, or identifiers such as 01005.
        tidy = whole and (steps == {1} or any(re.match(r"0\d", cell) for cell in cells))
        if tidy and (corner or text or odd or (fractions and not (square and is_number(label)))):
            return True
        if len(cells) > 3 and min(steps) > 0 and odd:
            return True
        unlike = whole and len(cells) > 2 and (steps == {1} or corner or fractions)
        if (text or (unlike and not square)) and not any(map(is_date, first.cells)):
            raise InputError(
                f"Line {first.line}, {first.cells[:6]}, may be a header or data. {_SETTLE}"
            )
        return False
