"""From a file in any format to a grid. Its first bytes decide the format."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd

from ..base import checks
from ..base.errors import InputError
from .body import text_grid
from .categories import unordered_labels
from .cells import decimal_mark
from .dialect import Dialect, Expected
from .grid import Grid
from .records import find_delimiter, pad_triangle
from .source import Source, as_utf8, check_size, read_bytes
from .workbook import WORKBOOK, sheet_as_text


def _npy(file: io.BytesIO, dialect: Dialect) -> pd.DataFrame:
    array = np.load(file, allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame({name: array[name].astype(str) for name in array.dtype.names})
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"it must have rows and columns, but its shape is {array.shape}")
    return pd.DataFrame(checks.floats("The npy array", array).reshape(len(array), -1), copy=False)


def _spss(file: io.BytesIO, dialect: Dialect) -> pd.DataFrame:
    import pyreadstat

    _, about = pyreadstat.read_sav(file, metadataonly=True)
    check_size(8.0 * (about.number_rows or 0) * (about.number_columns or 0), dialect)
    frame = pd.DataFrame(pyreadstat.read_sav(io.BytesIO(file.getvalue()))[0])
    ordered = {name for name, level in about.variable_measure.items() if level == "ordinal"}
    labels = about.variable_value_labels
    frame.attrs["labels"] = {name: labels[name] for name in labels if name not in ordered}
    return frame


def _stata(file: io.BytesIO, dialect: Dialect) -> pd.DataFrame:
    with pd.read_stata(file, convert_categoricals=False, iterator=True) as reader:
        frame, labels = reader.read(), reader.value_labels()
    # pandas tells only the names of the sets of labels, which by custom are those of their columns.
    frame.attrs["labels"] = {name: labels[name] for name in frame if name in labels}
    return frame


def _parquet(file: io.BytesIO, dialect: Dialect) -> pd.DataFrame:
    from pyarrow import parquet

    table = parquet.ParquetFile(file)
    check_size(8.0 * table.metadata.num_rows * table.metadata.num_columns, dialect)
    frame = table.read(use_pandas_metadata=True).to_pandas()
    if not isinstance(frame.index, pd.RangeIndex):
        # With no name, a column of whole numbers is known for row names.
        names = [""] if frame.index.dtype.kind in "iu" else [n or "" for n in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    for name in (name for name, kind in frame.dtypes.items() if getattr(kind, "ordered", False)):
        if frame[name].cat.categories.dtype.kind not in "iuf":
            frame[name] = (frame[name].cat.codes + 1).where(frame[name].notna())
    return frame


_FRAMES: dict[str, tuple[bytes, Callable[[io.BytesIO, Dialect], pd.DataFrame]]] = {
    "npy": (rb"\x93NUMPY", _npy),
    "SPSS": (rb"\$FL[23]", _spss),
    "Stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", _stata),
    "Parquet": (rb"PAR1[\0-\x1f]", _parquet),
}
_UNSUPPORTED = {
    "an R data file": rb"RD[XA][23]\n|X\n\0\0\0",
    "a SAS file": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02]",
    "a Feather or Arrow file": rb"ARROW1\0|FEA1\0",
    "an SQLite database": rb"SQLite format 3",
    "a pickle": rb"\x80[\x02-\x05]",
    "a Matrix Market file": rb"%%MatrixMarket",
    "JSON": rb'\s*(\{\s*"|\[\s*[{\[])',
    "HTML or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "a PDF": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff",
    "a bzip2, xz or zstd archive": rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
    "a 7z, rar or tar archive": rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]",
}
_NO_SHEETS = "--sheet is for workbooks, and this file is not one."


def read_grid(source: Source, dialect: Dialect, expected: Expected, notices: list[str]) -> Grid:
    """Without its empty margins."""
    data = read_bytes(source, dialect)
    if kind := next((kind for kind, (mark, _) in _FRAMES.items() if re.match(mark, data)), None):
        grid = _frame_grid(data, kind, dialect)
    else:
        data, delimiter = as_delimited(data, dialect, notices)
        if expected.square:
            data, delimiter = pad_triangle(data, delimiter)
        grid = text_grid(data, delimiter, dialect, expected, notices)
    used = ~np.isnan(np.fmax.reduce(grid.values, initial=np.nan))
    used[grid.cells.column] = True
    used |= np.array(grid.header, object) != ""
    if not used.any() or not len(grid.values):
        raise InputError("The file holds no values.")
    return grid.select(range(used.argmax(), len(used) - used[::-1].argmax()))


def as_delimited(data: bytes, dialect: Dialect, notices: list[str]) -> tuple[bytes, str]:
    """Text or a sheet as UTF-8, up to the last line that is wanted; and its delimiter."""
    for kind, mark in _UNSUPPORTED.items():
        if re.match(mark, data):
            raise InputError(f"The file is {kind}, which is not read. Get its table out as CSV.")
    if sheet := data.startswith(WORKBOOK):
        data = sheet_as_text(data, dialect, notices)
    elif dialect.sheet is not None:
        raise InputError(_NO_SHEETS)
    else:
        data = as_utf8(data, dialect, notices)
    if dialect.last_line is not None:
        data = data[: sum(map(len, islice(io.BytesIO(data), min(dialect.last_line, len(data)))))]
    return data, "," if sheet else dialect.delimiter or find_delimiter(data)


def _frame_grid(data: bytes, kind: str, dialect: Dialect) -> Grid:
    if dialect.sheet is not None:
        raise InputError(_NO_SHEETS)
    try:
        frame = _FRAMES[kind][1](io.BytesIO(data), dialect)[: dialect.last_line]
    except ImportError:
        raise InputError(
            f"Reading {kind} needs an extra: pip install 'gnc-cvx[{kind.lower()}]'."
        ) from None
    except InputError:
        raise
    except Exception as error:  # each library has its own, and lets others through
        raise InputError(f"Cannot read the file as {kind} ({error}). Save it again.") from None
    labels = frame.attrs.pop("labels", {})
    categories = unordered_labels(
        {n: {k: v for k, v in own.items() if (frame[n] == k).any()} for n, own in labels.items()}
    )
    names = None if isinstance(frame.columns, pd.RangeIndex) else [str(n).strip() for n in frame]
    marks = [dialect.decimal or "."] * frame.shape[1]
    for j in (j for j, dtype in enumerate(frame.dtypes) if dtype not in (float, int)):
        if (column := frame.iloc[:, j]).dtype.kind in "iuf":
            frame.isetitem(j, column.to_numpy(float, na_value=np.nan))
            continue
        frame.isetitem(j, column.astype(str).where(column.notna(), ""))
        marks[j] = dialect.decimal or ".,"[decimal_mark(frame.iloc[:300, j]) == ","]
    grid = Grid.of(names, frame.shape, [(frame, np.arange(len(frame)) + 1)], marks, dialect)
    grid.line, grid.categories = "Row", categories
    return grid
