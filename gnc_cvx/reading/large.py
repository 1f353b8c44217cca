"""Large text files: the layout from the first lines, and the rest by pandas."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO

import numpy as np
import pandas as pd

from ..base.errors import InputError
from .cells import MISSING, decimal_mark, plain_numbers
from .dialect import WHITESPACE, Dialect
from .grid import Column, Grid, body_of, is_binary, read_grid
from .layout import SAMPLE, find_delimiter, find_layout, records
from .source import Source, as_utf8, check_size, read_bytes

# Smaller files are read cell by cell in any case.
_LARGE = 2_000_000


def grids(source: Source, dialect: Dialect) -> Iterator[tuple[Grid, list[str]]]:
    """The table and its notices: by pandas if that can be trusted, and then cell by cell."""
    notices: list[str] = []
    grid = content = None
    with suppress(InputError, OSError):  # the careful way will say what is wrong
        if isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source):
            grid = _in_place(os.path.abspath(source), dialect, notices)
    if grid is None:
        content, notices = read_bytes(source, dialect), []
        if len(content) > _LARGE and not is_binary(content) and dialect.sheet is None:
            with suppress(InputError):
                grid = _with_pandas(
                    io.BytesIO(as_utf8(content, dialect, notices)), None, dialect, notices
                )
    if grid is not None:
        yield grid, notices
    notices = []
    content = read_bytes(source, dialect) if content is None else content
    yield read_grid(content, dialect, notices), notices


def _in_place(path: str, dialect: Dialect, notices: list[str]) -> Grid | None:
    """Given a path, pandas reads on several threads, and the text is never held in memory."""
    check_size(os.path.getsize(path), dialect)
    if os.path.getsize(path) <= _LARGE or dialect.sheet is not None:
        return None
    with open(path, "rb") as file:
        head = _head(file)
        if is_binary(head) or as_utf8(head, dialect, []) != head:
            return None
        return _with_pandas(file, path, dialect, notices)


def _head(stream: IO[bytes]) -> bytes:
    """Enough whole lines to judge the layout by."""
    stream.seek(0)
    return b"".join([*islice(stream, 40), *stream.readlines(100_000)])


def _with_pandas(
    stream: IO[bytes], path: str | None, dialect: Dialect, notices: list[str]
) -> Grid | None:
    head = _head(stream)
    delimiter = dialect.delimiter or find_delimiter(head)
    sample = list(islice(records(head, delimiter), SAMPLE))
    layout = find_layout(sample, dialect, notices)
    body = body_of(sample, layout, notices)
    cells = [[record.cells[j] for record in body] for j in range(layout.width)]
    marks = {decimal_mark(column) for column in cells}
    proved = marks - {None, "?"}
    if len(proved) > 1 or (not proved and delimiter != "," and "?" in marks):
        return None
    decimal = dialect.decimal or ("," if "," in proved else ".")
    missing = {*MISSING, *dialect.na}
    numbers = ([c.replace(decimal, ".") for c in column if c not in missing] for column in cells)
    text = {j: str for j, column in enumerate(numbers) if plain_numbers(column) is None}

    stream.seek(0)
    skipped = [stream.readline() for _ in range(layout.first_line - 1)]
    start = stream.tell()
    if any(line.count(b'"') % 2 for line in skipped):  # pandas would pair them across lines
        path = None
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                path or stream,
                skiprows=len(skipped) if path else 0,
                compression=None,
                sep=r"\s+" if delimiter == WHITESPACE else delimiter,
                header=None,
                decimal=decimal,
                na_values=sorted(missing),
                keep_default_na=False,
                skipinitialspace=True,
                dtype=text or None,  # naming the float columns too would slow pandas down
            )
    except ValueError:
        return None
    if frame.shape[1] < layout.width or frame.iloc[:, layout.width :].notna().any(axis=None):
        return None
    if any(dtype.kind not in "if" for j, dtype in frame.dtypes.items() if j not in text):
        return None
    # pandas pads a short line with missing values, so those need a second look.
    if frame[layout.width - 1].isna().any():
        stream.seek(start)
        mark = None if delimiter == WHITESPACE else delimiter.encode()
        if any(len(line.split(mark)) < layout.width for line in stream if line.strip()):
            return None
    columns: list[Column] = [
        frame[j].fillna("").str.strip().tolist() if j in text else np.array(frame[j], float)
        for j in range(layout.width)
    ]
    return Grid(layout.names, columns, None, delimiter)
