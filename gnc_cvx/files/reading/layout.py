"""Where the table is in a sample of the file: its header, and its first line of data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from gnc_cvx.base.errors import InputError, counted, listing

from .cells import YES_NO, code_of, is_date, is_number, mostly_numbers, number, stem
from .dialect import Dialect, Expected
from .records import Record

_SETTLE = "Give the header's line with --header-line, or --header-line 0 if there is none."

# What a column of labels is commonly called.
LABELS = re.compile(
    r"(.*[\W_])?(id|name|symbol)s?(_ref)?"
    r"|(entrez\W?)?(gene|probe|probeset|otu|asv|tax|feature|sample|entrez)(id|name|symbol)?s?",
    re.IGNORECASE,
)

# These stand where a value should, and never for a name.
_NO_VALUE = re.compile(r"[<>≤≥].*\d|[?.*–—-]+|n\.?d\.?|b[dq]l|#.*[!?]", re.IGNORECASE)

_MOST_LEVELS = 8  # the lines of a header


class Layout(NamedTuple):
    names: list[str] | None  # "" over a column of row names
    first_line: int
    width: int


def find_layout(
    sample: Sequence[Record], dialect: Dialect, expected: Expected, notices: list[str], n_lines: int
) -> Layout:
    """`n_lines` counts the lines of a square matrix, whose shape says whether it has a header."""
    table = _Sample(sample, dialect, expected, n_lines)
    headers = table.headers()
    last = headers[-1].line if headers else 0
    body = [r for r in table.rows if r.line > last] if headers else table.body
    if not body:
        raise InputError(f"Line {last} is not a header with data below it.")
    if above := [r.line for r in sample if r.line < (headers or body)[0].line]:
        notices.append(
            f"Skipped {counted(len(above), 'line')} above the table, from line {above[0]}."
        )
    if not headers:
        return Layout(None, body[0].line, max(table.width, body[0].width))

    has_numbers = any(table.count(header).values for header in headers)
    if headers[0].is_comment or (has_numbers and len(headers) == 1 and not dialect.header_line):
        kind = "is a comment" if headers[0].is_comment else "holds numbers"
        notices.append(f"Line {headers[0].line} was taken as the header, though it {kind}.")
    names, first = _names(headers, table.width, notices), last + 1
    if has_numbers and len(headers) > 1:  # the first cells name those lines, and not a column
        names[0] = ""
    under = [r for r in sample if r.line > last and not expected.square][:-1]
    for record in under:  # units, or the wording of the questions
        values, text = table.count(record)
        if values or not (text or record.filled == 1 < table.width) or is_number(record.cells[0]):
            break
        notices.append(
            f"Skipped line {record.line}, which has no numbers: {listing(record.cells, 4)}."
        )
        first = record.line + 1
    if len(names) == table.width - 1:  # R writes no name over the row names
        labels = [record.cells[0] for record in body]
        fractions = any(re.fullmatch(r"-?\d*[.,]\d+", label) for label in labels)
        if len(set(labels)) == len(labels) and not fractions:
            names = ["", *names]
    if len(names) < table.width:
        raise InputError(
            f"The header on line {last} has {len(names)} names but the data have {table.width} "
            "columns. Name every column, quote names that hold the delimiter, or set --delimiter."
        )
    # A header may itself run over several lines of the file.
    return Layout(names, next(r.line for r in sample if r.line >= first), len(names))


def _names(headers: list[Record], width: int, notices: list[str]) -> list[str]:
    """From a row that tells the columns apart, or else from all of them together."""
    rows = [header.cells[: max(header.width, width)] for header in headers]
    if headers[0].is_comment:
        rows[0][0] = rows[0][0].lstrip("# ")
    if len(rows) == 1:
        return rows[0]
    first, second = rows[:2]
    distinct = [all(row[1:]) and len(set(row)) == len(row) for row in rows]
    # Units repeat or have brackets, and questions have spaces. A title's second line has neither.
    wordy = 2 * sum(bool(re.search(r"[ ([{/%°]", cell)) for cell in second) > len(second)
    if distinct[0] and distinct[1] and not (wordy or {*first} & {*second}):
        raise InputError(
            f"Lines {headers[0].line} and {headers[1].line} both look like a header. {_SETTLE}"
        )
    if distinct[0] or (distinct[-1] and not all(first[1:])):
        k = 0 if distinct[0] else len(rows) - 1
        others = listing(header.line for header in headers if header is not headers[k])
        notices.append(
            f"The names are from line {headers[k].line}; skipped line {others}. --header-line "
            "picks another."
        )
        return rows[k]
    for row in rows[:-1]:  # a merged cell is written in its first column only
        for j in range(1, len(row)):
            row[j] = row[j] or row[j - 1]
    notices.append(f"The names were joined from lines {listing(r.line for r in headers)}.")
    return [" ".join(filter(None, parts)) for parts in zip(*rows, strict=False)]


def _is_answer(cell: str) -> bool:
    if cell.replace(".", "").lstrip("-").isdecimal():  # as most are
        return False
    return code_of(cell) is not None or bool((x := number(cell, ".")) and x.unit == YES_NO)


class _Counts(NamedTuple):
    """How many values, and how much other text, a line has in the columns of values."""

    values: int
    text: int


class _Sample:
    """Its later rows show which columns hold values; the earlier ones are judged by those."""

    def __init__(
        self, sample: Sequence[Record], dialect: Dialect, expected: Expected, n_lines: int
    ) -> None:
        self.expected = expected
        self.sample, self.dialect, self.n_lines = list(sample), dialect, n_lines
        self.rows = rows = [record for record in sample if not record.is_comment] or self.sample
        if not rows:
            raise InputError("The file is empty. It needs a row for each observation.")
        tail = [r for r in rows if r.filled > 1] if rows[-1].filled == 1 else rows
        tail = tail if len(tail) > 2 and not expected.square else rows
        self.usual = Counter(len(r.cells) for r in tail[1:] or tail).most_common(1)[0][0]
        if sum(len(r.cells) == len(tail[-1].cells) for r in tail) >= len(tail) / 2:
            self.usual = len(tail[-1].cells)
        tail = [record for record in tail if len(record.cells) == self.usual]
        tail = tail[len(tail) // 2 :][-40:]
        self.width = max(record.width for record in tail)
        numbers = (j for j, cell in enumerate(tail[-1].cells) if is_number(cell))
        columns = {
            j: cells
            for j in sorted({*range(min(self.width, 200)), *islice(numbers, 200)})
            if (cells := [r.cells[j] for r in tail if r.cells[j] not in dialect.missing])
        }
        numeric = [j for j, cells in columns.items() if mostly_numbers(cells)]
        # A word that recurs, such as "Agree", is an answer and not a name.
        usual = [r for r in tail if not numeric or any(is_number(r.cells[j]) for j in numeric)]
        words = Counter(r.cells[j] for r in usual for j in numeric or columns)
        self.answers = {word for word, times in words.items() if times > 1}
        self.numeric = numeric or [j for j, cells in columns.items() if self.answers & set(cells)]
        if not self.numeric and len(rows) > 40:  # the values may begin after the sample
            self.numeric = [j for j in range(min(self.usual, 200)) if j not in columns]
        if not self.numeric:
            raise InputError(
                f"No column of numbers was found; line {tail[0].line} begins {tail[0].cells[:4]}. "
                "Check the file, or name its delimiter with --delimiter."
            )
        # "Yes" and "1. Age" may be names too: in the first full row, unless other rows have them.
        self.top = next((r for r in rows if 2 * r.filled > self.width), rows[0])
        lower = (c for r in rows if r is not self.top for c in self.value_cells(r))
        self.coded = {cell.casefold() for cell in set(lower) if _is_answer(cell)}
        starts = (k for k, r in enumerate(rows) if self.is_data(r) and not self.is_title(r))
        start = next(starts, len(rows) - 1)
        self.above, self.body = rows[:start], rows[start:]

    def value_cells(self, record: Record) -> list[str]:
        """Its cells in the columns of values."""
        return [record.cells[j] for j in self.numeric if j < len(record.cells)]

    def count(self, record: Record) -> _Counts:
        cells = [cell for cell in self.value_cells(record) if cell not in self.dialect.missing]
        values = sum(self.is_value(cell, record) for cell in cells)
        return _Counts(values, len(cells) - values)

    def is_value(self, cell: str, record: Record) -> bool:
        if cell in self.answers or cell.casefold() in self.expected.answers:
            return True
        if _is_answer(cell):
            return record is not self.top or cell.casefold() in self.coded
        return is_number(cell) or bool(_NO_VALUE.fullmatch(cell))

    def is_data(self, record: Record) -> bool:
        values, text = self.count(record)
        return values > text or (text == 0 and len(record.cells) >= self.width > 1 < record.filled)

    def is_header(self, record: Record) -> bool:
        return record.width >= self.width - 1 and 2 * record.filled > len(self.numeric)

    def is_title(self, record: Record) -> bool:
        if record.filled == 1 < self.width or 2 * record.filled < self.width:  # as "Year,2024"
            below = (r for r in self.rows[:60] if r.line > record.line)
            return any(self.count(r) == (0, len(self.numeric)) for r in below)
        return self.count(record).text > 0 and len(record.cells) < self.width - 1

    def headers(self) -> list[Record]:
        """The lines that hold the names, if there are any."""
        above, body, given = self.above, self.body, self.dialect.header_line
        if given:
            if not (found := [record for record in self.sample if record.line == given]):
                raise InputError(f"Line {given} is not a header with data below it.")
            return found
        found = [record for record in above if self.is_header(record)]
        if given == 0:
            self.body = [*(record for record in found if self.count(record).values), *body]
            return []
        if not found and (levels := self._levels_with_numbers()):
            return levels
        if len(found) > 1 and found[-2].line == found[-1].line - 1 and self.count(found[-1]).values:
            return [found[-2]]  # the other is a first row of data, with faults in it
        if found:
            run = found[-1:]
            for record in reversed(above[: above.index(run[0])]):
                alike = len(record.cells) == len(run[0].cells) and not self.count(record).values
                if not alike or record.line + record.n_lines != run[0].line or record.filled == 1:
                    break
                run.insert(0, record)
            return run
        left = self.n_lines - self.sample.index(body[0])
        if left == self.width + 1 or self._names_are_numbers():
            return [body[0]]
        # Two cells with a space among them are a title that holds the delimiter.
        if above and above[-1].filled > (2 if " " in "".join(above[-1].cells) else 1):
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
        comments = [r for r in self.sample if r.line < body[0].line and r.is_comment]
        for line, cells, _ in reversed(comments):
            bare = cells[0] == "#" and len(cells) > self.usual
            comment = Record(line, ["#" + cells[1], *cells[2:]] if bare else cells)
            if not self.is_data(comment):
                return [comment] * (comment.width == self.width > 1)
        return []

    def _levels_with_numbers(self) -> list[Record]:
        """A line of words, with the labelled lines of numbers above it, if that is how it starts.

        If the words tell the columns apart, the lines above them only describe the columns.
        """
        first = self.body[:_MOST_LEVELS]
        last = next((k for k, r in enumerate(first) if self.count(r) == (0, len(self.numeric))), 0)
        labels = [next(filter(None, record.cells), "0") for record in first[:last]]
        if not last or self.expected.square or any(map(is_number, labels)):
            return []
        top = self.value_cells(first[0])
        if first[0].cells[0] and len({*top}) == len(top):  # the first line can be the header
            return []
        if len({*(names := self.value_cells(first[last]))}) < len(names):
            levels = [self.value_cells(record) for record in first[: last + 1]]
            do_repeat = all(1 < len({*cells}) < len(cells) for cells in levels)
            return first[: last + 1] * (
                do_repeat and len({*zip(*levels, strict=False)}) == len(names)
            )
        line = first[last].line
        raise InputError(
            f"Line {line} looks like the header, and the lines above it ({listing(labels)}) seem "
            f"to describe the columns. If the columns are samples, give --header-line {line} "
            f"--transpose; if they are variables, give --header-line {line} alone."
        )

    def _names_are_numbers(self) -> bool:
        """Whether a first row such as 0,1,2 or 2019,2020,2021 is a header; an error if unclear."""
        (first, *rest), square = self.body, self.expected.square
        text, label, labels = self.count(first).text, first.cells[0], [r.cells[0] for r in rest]
        cells, *below = ([*filter(is_number, self.value_cells(r))] for r in self.body[:21])
        cells = [cell.rstrip(".") for cell in cells] if square else cells
        whole = len(set(cells)) == len(cells) > 1 and all(map(str.isdecimal, cells))
        steps, lower = _steps(cells), [cell for row in below for cell in row]
        fractions = 2 * sum(not cell.lstrip("-").isdecimal() for cell in lower) > len(lower)
        # Times, years and wavelengths rise along a header, as the rows below it do not.
        rising = len(cells) > 2 and min(steps) > 0 and not square
        rising &= 2 * sum(min(_steps(row)) > 0 for row in below) < len(below)

        # Is the first cell a name for the labels below it, and not one of them?
        corner, stems = not label and all(labels), {*map(stem, labels)}
        apart = bool(label) and not is_number(label) and stem(label) not in stems
        odd = apart and len(stems) == 1
        if apart and LABELS.fullmatch(label) and (whole or (rising and len(cells) > 3)):
            return True
        tidy = whole and (steps == {1} or any(re.match(r"0\d", cell) for cell in cells))  # 01005
        if tidy and (corner or text or odd or (fractions and not (square and is_number(label)))):
            return True
        if rising and (corner or (odd and len(cells) > 3) or (apart and len(cells) > 6)):
            return True
        years = rising and apart and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells)
        unlike = whole and len(cells) > 2 and (steps == {1} or corner or fractions) and not square
        doubt = text or unlike or years or (rising and apart and self.expected.transposed)
        if doubt and not any(map(is_date, first.cells)):
            raise InputError(
                f"Line {first.line}, {first.cells[:6]}, may be a header or data. {_SETTLE}"
            )
        return False


def _steps(cells: list[str]) -> set[float]:
    values = [x.value for cell in cells if (x := number(cell, ".") or number(cell, ","))]
    return {b - a for a, b in pairwise(values)} or {0}
