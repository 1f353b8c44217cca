import bz2
import io
import lzma
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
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
    assert table.left_out == {"who": "row names", "when": "dates"}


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
        (b'{"id": null, "format": "Biological Observation Matrix 1.0.0"}', "biom convert"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (pickle.dumps([1.5]), "pickle"),
        (b'[{"a": 1, "a": 2}]', "JSON.*two values under one name"),
        (b"RDX3\nX\n\0\0\0\3", "as R"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (written(pd.DataFrame({"a": [1]}).to_feather), "Feather"),
        (written(lambda to: np.savez(to, a=[1])), "zip archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(content, kind):
    with pytest.raises(gnc.InputError, match=kind):
        read(content)


@pytest.mark.parametrize("kind", [bz2, lzma])
def test_compressed_text(frame, kind):
    assert_frame_equal(read(kind.compress(FORMATS["csv"](frame))).data, frame)


def test_rs_own_files():
    def r(name, **options):
        return gnc.read_table(Path(__file__).parents[2] / "data" / "r" / name, **options)

    table = r("one.RData")
    assert table.left_out == {"x0": "row names", "g": "text", "day": "dates", "t": "dates"}
    assert table.data.iloc[1].to_dict() == {
        "a": 0.18,
        "b": 0.78,
        "c": -0.25,
        "o": 2,
        "k": 4,
        "l": 0,
    }
    assert table.data.isna().sum().tolist() == [0, 0, 0, 0, 1, 5]
    with pytest.raises(gnc.InputError, match=r"2 tables: 'd' \(20 × 9\), 'm' .*--sheet 'd'"):
        r("several.rda")
    for other in (
        r("several.rda", sheet="m"),
        r("several.rda", sheet=2),
        r("list.rds"),
        r("sp.rds"),
    ):
        assert_frame_equal(other.data, table.data[["a", "b", "c"]])
    assert list(r("ribo.rda").data) == ["y", "x.a", "x.b", "x.c"]
    assert list(r("list.rds", transpose=True).data)[:2] == ["s1", "s2"]


def test_matlab_and_matrix_market(frame):
    X = frame.to_numpy()
    mat = written(lambda to: scipy.io.savemat(to, {"study": {"X": X, "n": 120}, "title": "a"}))
    sparse = written(lambda to: scipy.io.mmwrite(to, scipy.sparse.coo_array(X)))
    for content in (mat, sparse, written(lambda to: scipy.io.mmwrite(to, X))):
        assert np.array_equal(read(content).data, X)
    assert "'study.X'" in read(mat).notices[0]
    with pytest.raises(gnc.InputError, match="larger than the limit"):
        read(b"%%MatrixMarket matrix coordinate real general\n900000 900000 1\n1 1 2\n")


@pytest.mark.parametrize("form", ["MOYR8", "QYR6", "WKYR10", "ADATE10"])
def test_spss_dates(frame, form):
    content = spss(frame.assign(when=1.39e10 + 3e6 * frame.index), variable_format={"when": form})
    assert read(content).left_out == {"when": "dates"}


@pytest.mark.parametrize("form", [b"%-td", b"%tbx", b"%-tq"])
def test_stata_dates(frame, form):
    dated = frame.assign(when=pd.date_range("1961", periods=120))
    content = written(
        lambda to: dated.to_stata(to, write_index=False, convert_dates={"when": "td"})
    )
    assert read(content.replace(b"%td\0", form)).left_out == {"when": "dates"}


def test_parquets_levels_bytes_and_lists_are_no_variables(frame):
    index = pd.MultiIndex.from_product([range(60), (1, 2)], names=["who", "visit"])
    odd = frame.assign(raw=[b"\xff", b"1"] * 60, several=[[1, 2], [3]] * 60).set_axis(index)
    table = read(written(odd.to_parquet))
    assert_frame_equal(table.data, frame)
    assert list(table.left_out) == ["who", "visit", "raw", "several"]


def test_an_index_that_repeats_a_column_and_a_category_of_numbers(frame):
    assert_frame_equal(read(written(frame.set_index("a", drop=False).to_parquet)).data, frame)
    diets = frame.assign(diet=pd.Categorical(list("1234") * 30))
    assert "--covariates 'diet'" in read(written(diets.to_parquet)).notices[0]
