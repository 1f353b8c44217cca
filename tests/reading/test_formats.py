import bz2
import io
import pickle
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gnc_cvx as gnc

from .forms import FORMATS, read, spss, written


@pytest.mark.parametrize("form", FORMATS)
def test_each_format(frame, form):
    frame.iloc[3, 1] = np.nan
    table = read(FORMATS[form](frame[:20].assign(who=list("pq") * 10, ill=[True, False] * 10)))
    assert_frame_equal(table.data, frame[:20].assign(ill=[1.0, 0.0] * 10), check_exact=True)
    assert table.left_out == {"who": "text"}


def test_declared_missing_values(frame):
    frame.iloc[2, 0] = frame.iloc[5, 1] = np.nan
    coded = frame.fillna({"a": -9, "b": 998})
    ranges = {"a": [-9], "b": [{"lo": 990, "hi": 999}]}
    assert_frame_equal(read(spss(coded, missing_ranges=ranges)).data, frame)
    # Stata's .a is the byte 102.
    content = FORMATS["stata"](pd.DataFrame({"a": np.int8([77, 78, 79]), "b": np.int8([1, 2, 4])}))
    assert read(content.replace(b"N\x02", b"f\x02")).data.a.isna().tolist() == [False, True, False]


def test_a_code_in_single_precision(frame):
    frame.iloc[2, 0] = -99.9
    assert read(FORMATS["stata"](frame.astype("float32")), na=["-99.9"]).data.a.isna().sum() == 1


def test_parquets_index_categories_and_dates(frame):
    level = pd.Categorical(np.resize(["low", "high"], 120), ["low", "high"], ordered=True)
    full = frame.assign(level=level, when=pd.date_range("2020", periods=120))
    table = read(written(full.set_axis(pd.Index(np.arange(120) ** 2, name="who")).to_parquet))
    assert table.data.level[:2].tolist() == [1, 2]
    assert table.left_out == {"x0": "row names", "when": "dates"}


def test_a_missing_extra_is_named(frame, monkeypatch):
    content = spss(frame)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(gnc.InputError, match=r"gnc-cvx\[spss\]"):
        read(content)


def book_of(frame):
    book = openpyxl.Workbook()
    book.active.title, book.active["A1"] = "Notes", "Wave 2"
    for title, table in (("Lookup", frame * 2), ("Data", frame)):
        sheet = book.create_sheet(title)
        for row in [list(table), *table.to_numpy().tolist()]:
            sheet.append(row)
    book["Lookup"].sheet_state = "hidden"
    return book


def test_notes_and_hidden_sheets_are_passed_over(frame):
    content = written(book_of(frame).save)
    assert_frame_equal(read(content).data, frame)
    assert "Read sheet 'Data'" in read(content).notices[0]
    assert_frame_equal(read(content, sheet="Lookup").data, frame * 2)


def test_formulas_and_errors(frame):
    book = book_of(frame)
    book["Data"]["B3"] = "=A1"
    source, out = zipfile.ZipFile(io.BytesIO(written(book.save))), io.BytesIO()
    with zipfile.ZipFile(out, "w") as copy:  # as Excel stores a formula whose result is ""
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b'"B3"><f>', b'"B3" t="str"><f>'))
    assert read(out.getvalue()).data.isna().sum().tolist() == [0, 1, 0, 0, 0]
    book["Data"]["B3"] = "#DIV/0!"
    with pytest.raises(gnc.InputError, match="Line 3, column 'b' holds '#DIV/0!'"):
        read(written(book.save))


def test_a_far_cell_does_not_exhaust_the_memory(frame):
    book = book_of(frame)
    book["Data"]["XFD1048576"] = 1
    with pytest.raises(gnc.InputError, match="--max-megabytes"):
        read(written(book.save))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (bz2.compress(b"a,b\n1,2\n"), "bzip2"),
        (pickle.dumps([1.5]), "pickle"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
        (b"RDX3\nX\n\0\0\0\3", "R data"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (written(pd.DataFrame({"a": [1]}).to_feather), "Feather"),
        (written(lambda to: np.savez(to, a=[1])), "zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(content, kind):
    with pytest.raises(gnc.InputError, match=kind):
        read(content)
