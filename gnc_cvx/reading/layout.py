"""Where the table is in a file: its delimiter, its header, and its first line of data."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ..base.errors import InputError
from .cells import MISSING, is_date, is_number
from .dialect import WHITESPACE, Dialect

SAMPLE = 300  # records from which the layout is judged

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\r\n]+)')
_SETTLE = "Give the header's line with --header-line, or --header-line 0 if there is none."


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Without the empty cells at the end."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        if re.fullmatch(r"#\d+", first) and self.filled > 1:  # a label, such as #12
            return False
        return first.startswith("#") and not re.fullmatch(r"#(N/A|NAME\?|[A-Z/0]+!|#+)", first)


class Layout(NamedTuple):
    names: list[str] | None  # "" over a column of row names
    first_line: int
    width: int


def records(data: bytes, delimiter: str) -> Iterator[Record]:
    """The rows that are not blank, with their cells trimmed."""
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            if cells := [a.replace('""', '"').strip() or b for a, b in _WORD.findall(line)]:
                yield Record(number, cells)
        return
    # A quotation mark in a comment must not swallow the lines after it.
    safe = (x.replace('"', "") if x[:2] == "# " and x.count('"') % 2 else x for x in lines)
    reader, number = csv.reader(safe, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                if reader.line_num > number and any(
                    c.count(delimiter) > 2 < c.count("\n") for c in row
                ):
                    raise csv.Error("a quoted cell runs over several rows")
                yield Record(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number}: {error}. Close or remove its quotation mark.") from None


def find_delimiter(data: bytes) -> str:
    """The one under which most cells are numbers; of equals, the least likely to be in a cell."""

    def merit(delimiter: str) -> float:
        try:
            rows = [r.cells for r in islice(records(head, delimiter), SAMPLE) if not r.is_comment]
        except InputError:
            return 0.0
        rows = rows[len(rows) // 2 :][-20:]
        if not rows or max(map(len, rows)) < 2:
            return 0.0
        cells = [cell for row in rows for cell in row[:50] if cell not in MISSING]
        # Splitting 1,5;2,5 at its commas also gives numbers, but leaves others glued together.
        glued = sum(bool(re.search(r"\d\s*[;\t|]\s*[-\d]", cell)) for cell in cells)
        return max(0.01, (sum(map(is_number, cells)) - 9 * glued) / max(len(cells), 1))

    head = data[: data.find(b"\n", 200_000) + 1 or len(data)]
    if declared := re.match(rb'"?sep=([ -~\t])"?\r?\n', head):  # Excel's convention
        return declared[1].decode()
    merits = {delimiter: merit(delimiter) for delimiter in ("\t", ";", "|", ",", WHITESPACE)}
    if max(merits[mark] for mark in "\t;|,") > 0.01:
        merits[WHITESPACE] -= 0.2  # text and dates hold spaces without being split by them
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] > 0.01 or (best != WHITESPACE and merits[best]) else ","


def find_layout(
    sample: Sequence[Record], dialect: Dialect, notices: list[str], n_records: int | None = None
) -> Layout:
    """`n_records` is given for a square matrix, whose shape says whether it has a header."""
    rows = [record for record in sample if not record.is_comment] or list(sample)
    if not rows:
        raise InputError("The file is empty. It needs a row for each observation.")
    missing = {*MISSING, *dialect.na}
    tail = rows[len(rows) // 2 :][-40:]
    usual = Counter(len(record.cells) for record in tail).most_common(1)[0][0]
    tail = [record for record in tail if len(record.cells) == usual]
    width = max(record.width for record in tail)
    numeric = [
        j
        for j in range(min(width, 200))
        if (cells := [r.cells[j] for r in tail if r.cells[j] not in missing])
        and 2 * sum(map(is_number, cells)) >= len(cells)
    ]
    if not numeric:
        raise InputError(
            f"No column of numbers was found; line {tail[0].line} begins {tail[0].cells[:4]}. "
            "Check the file, or name its delimiter with --delimiter."
        )

    def kinds(record: Record) -> tuple[int, int]:
        """How many numbers, and how much text, it has in the columns of numbers."""
        cells = [record.cells[j] for j in numeric if j < len(record.cells)]
        numbers = sum(is_number(cell) for cell in cells if cell not in missing)
        return numbers, sum(cell not in missing for cell in cells) - numbers

    def is_data(record: Record) -> bool:
        numbers, text = kinds(record)
        return numbers > text or (
            text == 0 and len(record.cells) >= width > 1 and record.filled > 1
        )

    def is_title(record: Record) -> bool:
        if record.filled == 1 < width or 2 * record.filled < width:  # "Year,2024" above a header
            below = (r for r in rows[:10] if r.line > record.line)
            return any(kinds(r) == (0, len(numeric)) for r in below)
        return kinds(record)[1] > 0 and len(record.cells) < width - 1

    if dialect.header_line:
        header = next((r for r in sample if r.line == dialect.header_line), None)
        body = [record for record in rows if record.line > dialect.header_line]
        if header is None or not body:
            raise InputError(f"Line {dialect.header_line} is not a header with data below it.")
        while len(body) > 1 and kinds(body[0])[0] == 0 < kinds(body[0])[1]:
            notices.append(f"Line {body.pop(0).line}, under the header, has no numbers: skipped.")
        return _headed(header, body, width)

    start = next((k for k, r in enumerate(rows) if is_data(r) and not is_title(r)), len(rows) - 1)
    above, body = rows[:start], rows[start:]
    # Names that are numbers, as in "id,2019,2020", or a fault in the first row of data?
    headers = [r for r in above if r.width >= width - 1 and 2 * r.filled > len(numeric)]
    if dialect.header_line == 0:
        body = [*(r for r in headers if kinds(r)[0]), *body]
    elif headers:
        header = headers[-1]
        rival = next((r for r in headers[:-1] if r.line == header.line - 1), None)
        if rival and (kinds(header)[0] or rival.width == header.width):
            if not kinds(header)[0]:
                raise InputError(
                    f"Lines {rival.line} and {header.line} both look like a header. {_SETTLE}"
                )
            header = rival
        if kinds(header)[0]:
            notices.append(f"Line {header.line} was taken as the header, though it holds numbers.")
        return _headed(header, [r for r in rows if r.line > header.line], width)
    else:
        square = n_records is not None and n_records - list(sample).index(body[0]) == width + 1
        if square or _names_are_numbers(body, numeric, kinds(body[0])[1], n_records is not None):
            notices.append(f"Line {body[0].line} was taken as the header, though it holds numbers.")
            return _headed(body[0], body[1:], width)
        if above and above[-1].filled > 1 and not _reads_as_a_sentence(above[-1]):
            raise InputError(
                f"Line {above[-1].line} has {above[-1].width} cells but the data have {width}, so "
                f"it may be a title or a header. Check the delimiter and decimal mark. {_SETTLE}"
            )
        if above and width == 2 and dialect.delimiter is None and _may_be_decimal_commas(body):
            raise InputError(
                f"Line {above[-1].line} has one name over two columns of whole numbers, which may "
                "be one column with decimal commas. If so, give --delimiter ';'; if not, "
                "--header-line 0."
            )
        comment = next((r for r in reversed(sample) if r.line < body[0].line), None)
        if comment and comment.is_comment:  # numpy.savetxt writes its header this way
            names = [comment.cells[0].lstrip("# "), *comment.cells[1:]]
            names = names[1:] if not names[0] and len(names) > usual else names
            if Record(0, names).width == width > 1:
                notices.append(f"The comment on line {comment.line} was taken as the header.")
                return _headed(Record(comment.line, names), body, width)
    return Layout(None, body[0].line, max(width, body[0].width))


def _headed(header: Record, body: Sequence[Record], width: int) -> Layout:
    if not body:
        raise InputError("The file has a header but no data.")
    names = header.cells[: max(header.width, width)]
    if len(names) == width - 1:  # R writes no name over the row names
        labels = [record.cells[0] for record in body]
        if len(set(labels)) == len(labels) and not any(
            re.fullmatch(r"-?\d*[.,]\d+", x) for x in labels
        ):
            names = ["", *names]
    if len(names) < width:
        raise InputError(
            f"The header on line {header.line} has {len(names)} names but the data have {width} "
            "columns. Name every column, quote names that hold the delimiter, or set --delimiter."
        )
    return Layout(names, body[0].line, len(names))


def _may_be_decimal_commas(body: Sequence[Record]) -> bool:
    return all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(record.cells)) for record in body)


def _reads_as_a_sentence(record: Record) -> bool:
    return record.filled <= 2 and any(" " in cell for cell in record.cells)


def _names_are_numbers(body: Sequence[Record], numeric: list[int], text: int, square: bool) -> bool:
    """Whether a first row such as 0,1,2 or 2019,2020,2021 is a header; an error if unclear."""
    first = body[0]
    cells = [first.cells[j] for j in numeric if j < len(first.cells) and is_number(first.cells[j])]
    whole = len(cells) > 1 and len(set(cells)) == len(cells) and all(map(str.isdecimal, cells))
    counting = whole and [int(c) - int(cells[0]) for c in cells] == list(range(len(cells)))
    below = [r.cells[j] for r in body[1:20] for j in numeric if j < len(r.cells) and r.cells[j]]
    fractions = 2 * sum(not cell.lstrip("-").isdecimal() for cell in below) > len(below)
    corner = not first.cells[0] and all(r.cells[0] for r in body[1:])
    padded = whole and any(re.match(r"0\d", cell) for cell in cells)  # identifiers, such as 01005
    if (counting or padded) and ((fractions and not square) or corner or text):
        return True
    unlike = whole and len(cells) > 2 and (counting or corner or fractions)
    if (text or unlike) and not (square and not text) and not any(map(is_date, first.cells)):
        raise InputError(
            f"Line {first.line}, {first.cells[:6]}, may be a header or data. {_SETTLE}"
        )
    return False
