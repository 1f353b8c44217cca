"""From a file in any format to a grid. Its first bytes decide the format."""

from __future__ import annotations

import io
import re
from itertools import islice

import numpy as np
import pandas as pd

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted, listing

from .body import text_grid
from .categories import unordered_labels
from .cells import decimal_mark
from .dialect import Dialect, Expected, shell_flag
from .frames import FORMATS, Tables
from .grid import Grid
from .records import find_delimiter, pad_triangle
from .source import Source, Unread, as_utf8, read_bytes
from .workbook import WORKBOOK, sheet_as_text

_AS_CSV = "Get its table out as CSV."
_FROM_BIOM = "biom convert -i table.biom -o table.tsv --to-tsv, and read that with --transpose."

# By the pattern of its first bytes: what a file is, and how to convert it.
_UNSUPPORTED = {
    rb"MATLAB 7\.3": ("a MATLAB file of version 7.3", "Save it again with save(name, '-v7')."),
    rb"\x89HDF(?s:.{,100000}?)biom-format|\s*\{(?s:.{,2000}?)Biological Observation Matrix": (
        "a BIOM table",
        f"Run {_FROM_BIOM}",
    ),
    rb"\x89HDF|CDF[\x01\x02]": (
        "an HDF5 or NetCDF file",
        "Save its matrix with numpy.save, from h5py.File(name)[key][:] or, for h5ad, from "
        f"anndata.read_h5ad(name).X. If it is a BIOM table, run {_FROM_BIOM}",
    ),
    rb"ARROW1\0|FEA1\0": ("a Feather or Arrow file", "Save it as Parquet."),
    rb"SQLite format 3": ("an SQLite database", _AS_CSV),
    rb"\x80[\x02-\x05]": ("a pickle", _AS_CSV),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": ("HTML or XML", _AS_CSV),
    rb"%PDF-": ("a PDF", _AS_CSV),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", _AS_CSV),
    rb"\x28\xb5\x2f\xfd": ("a zstd archive", "Unpack it."),
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": ("a 7z, rar or tar archive", "Unpack it."),
}
_NO_SHEETS = "--sheet is for workbooks and for files of several objects, and this is neither."

# A GCT file's second line counts its rows, its samples, and the annotations of each.
_GCT = re.compile(rb"(?:\xef\xbb\xbf)?#1\.3\s*\n\d+\t\d+\t(\d+)\t(\d+)\s*?\n(.*\n)")

# The first columns of a "shared" file of the program mothur.
_MOTHUR = ["label", "Group", "numOtus"]


def read_grid(source: Source, dialect: Dialect, expected: Expected, notices: list[str]) -> Grid:
    """Without its empty margins."""
    data = read_bytes(source, dialect)
    if kind := next((kind for kind in FORMATS if re.match(FORMATS[kind].mark, data)), None):
        grid = _frame_grid(_read_frame(data, kind, dialect, notices), dialect)
    elif gct := _GCT.match(data):
        grid = _gct_grid(data, gct, dialect, expected, notices)
    else:
        data, delimiter = as_delimited(data, dialect, notices)
        if expected.square:
            data, delimiter = pad_triangle(data, delimiter)
        grid = text_grid(data, delimiter, dialect, expected, notices)
    if grid.header[:3] == _MOTHUR:
        _declare_mothur(grid)
    used = ~np.isnan(np.fmax.reduce(grid.values, initial=np.nan))
    used[grid.cells.column] = True
    used |= np.array(grid.header, object) != ""
    if not used.any() or not len(grid.values):
        raise InputError("The file holds no values.")
    return grid.select(range(used.argmax(), len(used) - used[::-1].argmax()))


def as_delimited(data: bytes, dialect: Dialect, notices: list[str]) -> tuple[bytes, str]:
    """Text or a sheet as UTF-8, up to the last line that is wanted; and its delimiter."""
    for mark, (kind, remedy) in _UNSUPPORTED.items():
        if re.match(mark, data):
            raise InputError(f"The file is {kind}, which is not read. {remedy}")
    if sheet := data.startswith(WORKBOOK):
        data = sheet_as_text(data, dialect, notices)
    elif dialect.sheet is not None:
        raise InputError(_NO_SHEETS)
    else:
        data = as_utf8(data, dialect, notices)
    if dialect.last_line is not None:
        data = data[: sum(map(len, islice(io.BytesIO(data), min(dialect.last_line, len(data)))))]
    return data, "," if sheet else dialect.delimiter or find_delimiter(data)


def _gct_grid(
    data: bytes, head: re.Match[bytes], dialect: Dialect, expected: Expected, notices: list[str]
) -> Grid:
    n_columns, n_lines = int(head[1]), min(int(head[2]), len(data))
    *skipped, rest = data[head.end() :].split(b"\n", n_lines)
    if skipped:
        names = listing(line.split(b"\t")[0].decode(errors="replace") for line in skipped)
        notices.append(f"Skipped {counted(len(skipped), 'line')} on the samples: {names}.")
    # Blank lines stand in, so that messages give the file's own line numbers.
    text = as_delimited(b"\n\n" + head[3] + b"\n" * len(skipped) + rest, dialect, notices)[0]
    grid = text_grid(text, "\t", dialect, expected, notices)
    grid.roles = dict.fromkeys(grid.header[1 : n_columns + 1], "it describes the variables")
    return grid


def _declare_mothur(grid: Grid) -> None:
    if len(labels := dict.fromkeys(grid.texts(0))) > 1:
        raise InputError(
            f"The file holds the same samples under each of the labels {listing(labels)}. Keep the "
            "lines of one label."
        )
    grid.roles = dict.fromkeys(_MOTHUR, "it describes the samples")


def _read_frame(data: bytes, kind: str, dialect: Dialect, notices: list[str]) -> pd.DataFrame:
    try:
        tables = FORMATS[kind].read(io.BytesIO(data), dialect)
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs an extra: pip install 'gnc-cvx[{kind.lower()}]'."
        ) from None
    except InputError:
        raise
    except Exception as error:  # each library has its own, and lets others through
        cause, remedy = str(error) or "an object is not known", FORMATS[kind].remedy
        raise InputError(f"Cannot read the file as {kind} ({cause}). {remedy}") from None
    frame = _choose(tables, dialect.sheet, notices)
    notices += filter(None, [frame.attrs.get("notice")])
    return frame[: dialect.last_line]


def _choose(objects: Tables, wanted: str | int | None, notices: list[str]) -> pd.DataFrame:
    tables = {name: each for name, each in objects.items() if not isinstance(each, Unread)}
    unread: dict[str, list[str]] = {}
    for name, each in objects.items():
        if isinstance(each, Unread):
            unread.setdefault(each.reason, []).append(name)
    left_out = [
        f"Left out {listing(names) if any(names) else 'its object'}: {reason}."
        for reason, names in islice(unread.items(), 10)
    ]
    if not tables:
        advice = "The file holds no data frame and no matrix of numbers. Save one in it."
        raise InputError(" ".join([advice, *left_out]))
    notices += left_out
    names = list(tables)
    if wanted is not None and names == [""]:
        raise InputError(_NO_SHEETS)
    if wanted is not None:
        choices = {str(k): table for k, table in enumerate(tables.values(), 1)} | dict(tables)
        checks.choice("table", str(wanted), choices if str(wanted) in choices else names)
        return choices[str(wanted)]
    main = [name for name in names if not tables[name].attrs.get("is_summary")]
    if len(main) == 1 < len(names):
        others = listing(name for name in names if name not in main)
        notices.append(f"Read {main[0]!r}, and not the counts in {others}; --sheet picks another.")
        return tables[main[0]]
    if len(names) > 1:
        likeliest = max(names, key=lambda n: (tables[n].columns.dtype.kind != "i", tables[n].size))
        shapes = (f"{name!r} ({len(X):,} × {X.shape[1]:,})" for name, X in tables.items())
        raise InputError(
            f"The file holds {len(names)} tables: {', '.join(islice(shapes, 40))}. Choose one, as "
            f"with {shell_flag('sheet', likeliest)}."
        )
    notices += [f"Read {names[0]!r}, the only table in the file."] * bool(names[0])
    return tables[names[0]]


def _frame_grid(frame: pd.DataFrame, dialect: Dialect) -> Grid:
    labels, roles = frame.attrs.pop("labels", {}), frame.attrs.pop("roles", {})
    categories = unordered_labels(
        {n: {k: v for k, v in own.items() if (frame[n] == k).any()} for n, own in labels.items()}
    )
    for name, kind in frame.dtypes.items():  # such as a factor whose levels are 1 to 4
        if getattr(kind, "ordered", None) is False and len(kind.categories) > 2:
            categories[str(name).strip()] = tuple(map(str, kind.categories))
    if set(frame.index.names) - {None} and set(frame.index.names) <= set(frame.columns):
        frame = frame.reset_index(drop=True)  # it only repeats columns
    numbered = isinstance(frame.columns, pd.RangeIndex)
    names = [f"x{n}" if numbered else str(n).strip() for n in frame]
    if labelled := not isinstance(frame.index, pd.RangeIndex):
        levels = [str(name or f"level {k}" * bool(k)) for k, name in enumerate(frame.index.names)]
        names, roles = levels + names, roles | dict.fromkeys(levels, "row names")
        frame = pd.concat((frame.index.to_frame(index=False), frame.reset_index(drop=True)), axis=1)
    marks = [dialect.decimal or "."] * frame.shape[1]
    for j in (j for j, dtype in enumerate(frame.dtypes) if dtype not in (float, int)):
        column = frame.iloc[:, j]
        if (
            getattr(column.dtype, "ordered", False)
            and column.cat.categories.dtype.kind not in "iuf"
        ):
            column = (column.cat.codes + 1).where(column.notna())
        if column.dtype.kind in "iuf":
            frame.isetitem(j, column.to_numpy(float, na_value=np.nan))
            continue
        frame.isetitem(j, column.astype(object).map(str).where(column.notna(), ""))
        marks[j] = dialect.decimal or ".,"[decimal_mark(frame.iloc[:300, j]) == ","]
    header = None if numbered and not labelled else names
    grid = Grid.of(header, frame.shape, [(frame, np.arange(len(frame)) + 1)], marks, dialect)
    grid.line, grid.categories = "Row", categories
    grid.roles = {name.strip(): role for name, role in roles.items()}
    return grid
