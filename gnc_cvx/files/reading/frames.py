"""The formats that hold typed columns, each read into a DataFrame by its own library.

A reader gives the file's tables by name. A table's `attrs` may have `labels`, for each column the
words of its codes, and `roles`, which says of some columns why they are no variables.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gnc_cvx.base import checks

from .dialect import Dialect
from .json_tables import read_json
from .source import Unread, check_size

Tables = Mapping[str, pd.DataFrame | Unread]

# How SPSS, SAS and Stata say that a number is a date or a time.
_SPSS_DATE = re.compile(r"[AEJS]?DATE|[MQ]O?YR|WKYR|WKDAY|MONTH|[DM]?TIME|YMDHMS")
_SAS_DATE = re.compile(
    r"((NL)?DATE(TIME|AMPM)?|NLDATM|(DDMM|MMDD|MM|MON)YY[BCDNPS]?|YY(MM(DD)?|MON|Q)[BCDNPS]?"
    r"|(WEEK|WORD)DAT[EX]|(E|B|IS)8601[A-Z]+|JULIAN|YEAR|TIME(AMPM)?|HHMM|MMSS|TOD)[\d.]*$"
)
_STATA_DATE = re.compile(r"%-?[td]")


def _npy(file: io.BytesIO, dialect: Dialect) -> Tables:
    array = np.load(file, allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        return {"": pd.DataFrame({name: array[name].astype(str) for name in array.dtype.names})}
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"it must have rows and columns, but its shape is {array.shape}")
    values = checks.floats("The npy array", array).reshape(len(array), -1)
    return {"": pd.DataFrame(values, copy=False)}


def _spss(file: io.BytesIO, dialect: Dialect) -> Tables:
    import pyreadstat

    _, about = pyreadstat.read_sav(file, metadataonly=True)
    check_size(8.0 * (about.number_rows or 0) * (about.number_columns or 0), dialect)
    frame = pd.DataFrame(pyreadstat.read_sav(io.BytesIO(file.getvalue()))[0])
    ordered = {name for name, level in about.variable_measure.items() if level == "ordinal"}
    labels, forms = about.variable_value_labels, about.original_variable_types
    frame.attrs["labels"] = {name: labels[name] for name in labels if name not in ordered}
    frame.attrs["roles"] = {name: "dates" for name in forms if _SPSS_DATE.match(forms[name] or "")}
    return {"": frame}


def _sas(file: io.BytesIO, dialect: Dialect) -> Tables:
    import pyreadstat

    is_transport = file.getvalue().startswith(b"HEADER")
    read: Any = pyreadstat.read_xport if is_transport else pyreadstat.read_sas7bdat
    _, about = read(file, metadataonly=True)
    check_size(8.0 * (about.number_rows or 0) * (about.number_columns or 0), dialect)
    content = io.BytesIO(file.getvalue())
    frame = read(content, encoding=dialect.encoding)[0]
    forms = about.original_variable_types
    frame.attrs["roles"] = {name: "dates" for name in forms if _SAS_DATE.match(forms[name] or "")}
    return {"": frame}


def _stata(file: io.BytesIO, dialect: Dialect) -> Tables:
    with pd.read_stata(file, convert_categoricals=False, iterator=True) as reader:
        frame, labels = reader.read(), reader.value_labels()
        # pandas has no public way to tell each column's format, or the name of its set of labels.
        forms = zip(frame, vars(reader).get("_fmtlist", ()), strict=False)
        sets = zip(frame, vars(reader).get("_lbllist", frame), strict=False)
    frame.attrs["labels"] = {name: labels[own] for name, own in sets if own in labels}
    frame.attrs["roles"] = {name: "dates" for name, form in forms if _STATA_DATE.match(form)}
    return {"": frame}


def _parquet(file: io.BytesIO, dialect: Dialect) -> Tables:
    from pyarrow import parquet

    table = parquet.ParquetFile(file)
    check_size(8.0 * table.metadata.num_rows * table.metadata.num_columns, dialect)
    frame = table.read(use_pandas_metadata=True).to_pandas()
    # The order of a category is stored only in its dictionary. Without one, pyarrow would take the
    # order in which the values first appear.
    groups = map(table.metadata.row_group, range(table.metadata.num_row_groups))
    chunks = (group.column(j) for group in groups for j in range(group.num_columns))
    plain = {each.path_in_schema for each in chunks if "DICTIONARY" not in str(each.encodings)}
    for name, kind in frame.dtypes.items():
        if str(name) in plain and getattr(kind, "ordered", False):
            frame[name] = np.asarray(frame[name])
    return {"": frame}


def _matrix_market(file: io.BytesIO, dialect: Dialect) -> Tables:
    from scipy.io import mminfo, mmread

    n, d, entries = mminfo(io.BytesIO(file.getvalue()))[:3]
    check_size(8.0 * max(n * d, entries), dialect)
    return dict(tables_in(mmread(file), "", dialect))


def _matlab(file: io.BytesIO, dialect: Dialect) -> Tables:
    from scipy.io import matlab

    size, variables = 0.0, dict[str, Any]()
    for name, part in matlab.varmats_from_mat(file):
        if not name or name.startswith("__"):  # the raw storage of MATLAB's objects
            continue
        with suppress(TypeError):  # an object has no shape
            size += sum(np.prod(shape, dtype=float) for _, shape, _ in matlab.whosmat(part))
        check_size(8.0 * size, dialect)
        value = matlab.loadmat(part, simplify_cells=True)[name]
        if isinstance(value, matlab.MatlabOpaque):  # such as a string or a table
            name = value.item()[0].decode() if name == "None" else name
            value = Unread("it is a MATLAB object; save its numbers as a matrix")
        variables[name] = value
    return dict(tables_in(variables, "", dialect))


def _json(file: io.BytesIO, dialect: Dialect) -> Tables:
    return dict(tables_in(read_json(file.getvalue(), dialect), "", dialect))


def _r(file: io.BytesIO, dialect: Dialect) -> Tables:
    from .r import read_r

    return dict(tables_in(read_r(file.getvalue(), dialect), "", dialect))


def tables_in(
    value: Any, name: str, dialect: Dialect
) -> Iterator[tuple[str, pd.DataFrame | Unread]]:
    """The data frames and the matrices of numbers, also those inside lists and structures."""
    if sparse.issparse(value):
        check_size(8.0 * value.shape[0] * value.shape[1], dialect)
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biuf":
        value = pd.DataFrame(checks.floats(name, value))
    if isinstance(value, np.ndarray) and value.dtype == object:  # MATLAB's cells
        value = list(value.flat)
    if isinstance(value, pd.DataFrame):
        yield from [(name, value)] if value.size else ()
    elif isinstance(value, Unread):
        yield name, value
    elif isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from tables_in(part, f"{name}.{key}" if name else str(key), dialect)


class Format(NamedTuple):
    mark: bytes  # the pattern of its first bytes
    read: Callable[[io.BytesIO, Dialect], Tables]
    remedy: str = "Save it again."


FORMATS = {
    "npy": Format(rb"\x93NUMPY", _npy),
    "SPSS": Format(rb"\$FL[23]", _spss),
    "SAS": Format(rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", _sas),
    "Stata": Format(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", _stata),
    "Parquet": Format(rb"PAR1[\0-\x1f]", _parquet),
    "R": Format(
        rb"RD[XA][23]\r?\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
        _r,
        "In R, load it and save the table alone, with saveRDS or write.csv.",
    ),
    "MATLAB": Format(rb"MATLAB 5\.0 MAT-file", _matlab),
    "Matrix Market": Format(rb"%%MatrixMarket", _matrix_market),
    "JSON": Format(
        rb"(?!(?s:.{,2000}?)Biological Observation Matrix)"
        rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[{\[])',
        _json,
        "Write it as a list of records, one for each row.",
    ),
}
