import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gnc_cvx as gnc
from gnc_cvx.files.reading import body

from .forms import read


@pytest.fixture(params=["in one block", "in many"], autouse=True)
def route(request, monkeypatch):
    if request.param == "in many":
        monkeypatch.setattr(body, "_BYTES", 1)
        monkeypatch.setattr(body, "_LINES", 50)


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def grouped(frame, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return frame.map(lambda x: f"{x:,.2f}".translate(marks))


def workbook(frame, **options):
    frame.to_excel(stream := io.BytesIO(), **options)
    return stream.getvalue()


def r_style(frame, sep):
    return (
        frame.set_axis(range(1, len(frame) + 1))
        .rename(index=str)
        .to_csv(sep=sep, quoting=2)
        .removeprefix('""' + sep)
    )


FORMS = {
    "clean": csv,
    "tabs": lambda f: csv(f, sep="\t"),
    "pipes": lambda f: csv(f, sep="|"),
    "aligned": lambda f: f.to_string(index=False),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "bom": lambda f: csv(f).encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "crlf": lambda f: csv(f, lineterminator="\r\n"),
    "cr": lambda f: csv(f, lineterminator="\r"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "decimal commas, tabs": lambda f: csv(f, sep="\t", decimal=","),
    "decimal commas, spaces": lambda f: csv(f, sep=" ", decimal=","),
    "decimal commas, quoted": lambda f: csv(f, decimal=","),
    "thousands": lambda f: csv(grouped(f, ",", ".")),
    "thousands, German": lambda f: csv(grouped(f, ".", ","), sep=";"),
    "thousands, French": lambda f: csv(grouped(f, "\u202f", ","), sep=";"),
    "thousands, spaces": lambda f: csv(grouped(f, " ", ",")[list(f)], sep="\t"),
    "thousands, Swiss": lambda f: csv(grouped(f, "'", "."), sep=";"),
    "brackets": lambda f: csv(f.map(lambda x: f"({-x})" if x < 0 else x)),
    "trailing minus": lambda f: csv(f.map(lambda x: f"{-x}-" if x < 0 else x)),
    "per cent": lambda f: csv(f.assign(a=f.a.astype(str) + "%")),
    "padded": lambda f: csv(f).replace(",", " , "),
    "blank rows": lambda f: "\n" + csv(f).replace("\n", "\n\n,,,,\n"),
    "title": lambda f: "Results of 2024\n\n" + csv(f),
    "title with commas": lambda f: "Results, wave 2, 2024\n" + csv(f),
    "title, padded": lambda f: "Results,,,,\n2024,,,,\n" + csv(f),
    "metadata": lambda f: (
        "Year,2024\nWave,2,,,,\n" + f.set_axis([f"#{k}" for k in f.index]).to_csv()
    ),
    "title over spaces": lambda f: "Results of 2024\n" + csv(f, sep=" "),
    "comments": lambda f: '# 5" disks, a, b, c, d\n# more\n' + csv(f) + "# end\n",
    "numpy header": lambda f: "# " + csv(f, sep=" "),
    "sep line": lambda f: "sep=;\n" + csv(f, sep=";"),
    "trailing separator": lambda f: csv(f, lineterminator=",\n"),
    "trailing separator on rows": lambda f: (
        "a,b,c,d,e\n" + csv(f, header=False, lineterminator=",\n")
    ),
    "pandas index": lambda f: f.to_csv(),
    "R write.table": lambda f: r_style(f, " "),
    "R write.table, tabs": lambda f: r_style(f, "\t"),
    "text and dates": lambda f: csv(
        f.assign(who="van der Berg, J; 1 2 3", when="2024-01-31 10:00")
    ),
    "numeric dates": lambda f: csv(
        f.assign(day=20240101 + np.arange(120) % 28, date=45000 + np.arange(120) * 2)
    ),
    "empty and constant": lambda f: csv(f.assign(none=np.nan, year=1979)),
    "xlsx": lambda f: workbook(f, index=False),
    "xlsx with margins": lambda f: workbook(f, startrow=2, startcol=1),
}


def test_a_spreadsheets_day_numbers_are_known_by_their_name(frame):
    dates, amounts = ["Day", "visit date", "timestamp", "DateTime"], ["steps per day", "days"]
    numbers = dict.fromkeys(dates + amounts, 45000 + np.arange(120) * 2)
    table = read(csv(frame.assign(**numbers)))
    assert dict(table.left_out) == dict.fromkeys(dates, "dates")
    assert list(table.data) == [*frame, *amounts]


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(frame, form, tmp_path):
    content, path = FORMS[form](frame), tmp_path / "misnamed.zip"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    for table in (read(content), gnc.read_table(path)):
        assert_frame_equal(table.data, frame, check_exact=True)
        table.data.iloc[0, 0] = 1  # the caller's to change


def test_no_header_numbered_header_and_npy(frame):
    np.save(stream := io.BytesIO(), frame.to_numpy())
    plain = csv(frame, header=False)
    for content in (plain, "A title\n" + plain, "0,1,2,3,4\n" + plain, stream.getvalue()):
        table = read(content)
        assert np.array_equal(table.data, frame) and "header" in table.notices[-1]


@pytest.mark.parametrize("token", ["", "NA", "NaN", "#N/A"])
@pytest.mark.parametrize("header", [True, False])
def test_missing_values(frame, token, header):
    frame.iloc[0, 0] = frame.iloc[7, 4] = np.nan
    assert np.array_equal(read(csv(frame, na_rep=token, header=header)).data, frame, equal_nan=True)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "größe âge año prix€ µg"),
        ("cp1251", "механика векторы алгебра анализ статистика"),
        ("cp1253", "μηχανική διανύσματα άλγεβρα ανάλυση στατιστική"),
        ("cp1250", "długość szerokość wysokość ciężar średnica"),
        ("cp932", "力学 ベクトル 代数 解析 統計"),
        ("utf-8", "力学 алгебра גובה NA 😀"),
    ],
)
def test_names_in_any_script(frame, encoding, names):
    table = read(csv(frame.set_axis(names.split(), axis=1)).encode(encoding))
    assert list(table.data) == names.split()
    assert any("--encoding" in notice for notice in table.notices) == (encoding != "utf-8")


def test_notices_and_overrides(frame):
    content = csv(
        frame.assign(who="Ann", when="31/01/2024", none=np.nan, year=1979, id=range(1, 121))
    )
    table = read(content)
    assert table.left_out == {"who": "text", "when": "dates", "none": "empty", "year": "constant"}
    assert "'id' merely counts the rows" in table.notices[-1]
    assert list(read(content, exclude=["id", "a"]).data) == list("bcde")
    assert list(read(content, columns=["year", "c"]).data) == ["year", "c"]
    assert "--covariance" in read(frame.corr().to_csv()).notices[-1]
    assert list(read("a,a,b\n1.5,2,3\n2,5,1\n").data) == ["a", "a (2)", "b"]


BODY = "1.5,2.5,3.5\n2.5,1.5,0.5\n4.5,0.5,1.5\n"
REFUSED = [
    ("a,b,c\n\n" + BODY + "1,<0.1,3\n", "Line 6, column 'b' holds '<0.1'"),
    ("a,b,c\n1,x,3\n" + BODY, "Line 2, column 'b' holds 'x'"),
    ("a,b,c\nx,y,3\n" + BODY, "Line 2, column 'a' holds 'x'"),
    ("a,b,c\n" + BODY * 200 + "1,2_0,3\n", "Line 602, column 'b' holds '2_0'"),
    ("a,b,c\n" + BODY * 200 + "1,inf,3\n", "Line 602, column 'b' is infinite"),
    ("a,b,c\n" + BODY + "1,5%,3\n", "holds '5%'"),
    ("a,b,c\n" + BODY * 200 + "1,2\n", "Line 602 has 2 cells"),
    ("a,b,c\n1\n" + BODY, "Line 2 has 1 cell"),
    ("a,b,c\n" + BODY * 200 + "1,2,3,4\n", "Line 602 has 4 cells"),
    ("a,b,c\n" + BODY + '"1,2,3\n' + BODY * 2, "Line 5.*quotation mark"),
    ("1.5,x,3.5\n" + BODY, "may be a header or data.*--header-line"),
    ("2001,2005,2010\n" + BODY, "may be a header or data.*--header-line"),
    ("a,b,c\ncm,kg,s\n" + BODY, "both look like a header.*--header-line"),
    ("a,b,c\n" + BODY.replace(".", ","), "3 cells but the data have 6"),
    ("x\n1,5\n2,25\n4,5\n", "one column with decimal commas"),
    ("a;b\n1.234;2.500\n2.100;1.750\n", "--decimal"),
    ("a\tb\n1,234\t2\n987\t5\n", "--decimal"),
    ("who,b\nAnn,1.5\nBo,2\nTotal,3.5\n", "Line 4.*summary"),
    ("größe,äöü\n1.5,2\n".encode() + b"3,4\xff\n", "stray byte on line 3"),
    ("", "empty"),
    ("a,b,c\n", "No column of numbers"),
    (b"\x89\0\0\0\r\x01\x02", "not plain text|not recognised"),
    (gzip.compress(BODY.encode())[:-9], "damaged"),
    (b"PK\x03\x04junk", "as xlsx"),
    (b"\x93NUMPYjunk", "npy"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_cannot_be_read_safely_is_refused(content, cause, tmp_path):
    (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(gnc.InputError, match=cause):
        read(content)
    with pytest.raises(gnc.InputError, match=cause):
        gnc.read_table(tmp_path / "file")


def test_flags_settle_what_is_ambiguous():
    assert read("x\n1,5\n2,25\n", delimiter=";").data.x.tolist() == [1.5, 2.25]
    assert read("a;b\n1.234;2.500\n2.100;1.750\n", decimal=",").data.a.tolist() == [1234, 2100]
    assert list(read("2001,2005,2010\n" + BODY, header_line=1).data) == ["2001", "2005", "2010"]
    assert len(read("2001,2005,2010\n" + BODY, header_line=0).data) == 4
    assert len(read("a,b,c\ncm,kg,s\n" + BODY, header_line=1).data) == 3
    for token in ("?", "-999"):
        assert read(f"a,b,c\n{BODY}1,{token},3\n", na=[token]).data.b.isna().sum() == 1


def test_transposed(frame):
    for content in (
        frame.T.add_prefix("s").to_csv(),
        frame.T.to_csv(),
        frame.T.to_csv(header=False),
    ):
        assert_frame_equal(read(content, transpose=True).data, frame)


def test_sheets_and_formulas_without_results(frame):
    with pd.ExcelWriter(stream := io.BytesIO()) as book:
        frame[["a"]].to_excel(book, sheet_name="one", index=False)
        (frame / 10).round(3).to_excel(book, sheet_name="two", index=False)
    assert "--sheet" in read(stream.getvalue()).notices[0]
    for sheet in ("two", 2):
        assert_frame_equal(read(stream.getvalue(), sheet=sheet).data, (frame / 10).round(3))
    with pytest.raises(gnc.InputError, match="'one', 'two'"):
        read(stream.getvalue(), sheet="three")
    book = openpyxl.load_workbook(stream)
    book["one"]["A5"] = "=A4+1"
    book.save(stream := io.BytesIO())
    with pytest.raises(gnc.InputError, match=r"Line 5.*=A4"):
        read(stream.getvalue())


def test_the_size_limit_applies_uncompressed(frame):
    text = csv(frame).encode()
    for content in (text, gzip.compress(text), workbook(frame)):
        # A compressed file is itself within the limit.
        limit = (len(content) + (-1 if content is text else 1)) / 1e6
        with pytest.raises(gnc.InputError, match="--max-megabytes"):
            read(content, max_megabytes=limit)


def test_matrices_with_or_without_labels(frame):
    S = frame.cov()
    lower = S.where(np.tri(5, dtype=bool))
    numbered = pd.DataFrame(S.to_numpy())
    for content in (
        S.to_csv(),
        csv(S),
        csv(S, header=False),
        S.to_csv(header=False),
        lower.to_csv(),
        S[::-1].to_csv(),
        numbered.to_csv(),
        csv(numbered),
    ):
        assert np.array_equal(gnc.read_matrix(io.StringIO(content)).data, S)
    for content, expected in (
        ("0,Inf\nInf,0\n", [[0, np.inf], [np.inf, 0]]),
        ("1,2,3\n2,5.5,.5\n3,.5,9.5\n", [[1, 2, 3], [2, 5.5, 0.5], [3, 0.5, 9.5]]),
        ("4\n", [[4]]),
    ):
        assert np.array_equal(gnc.read_matrix(io.StringIO(content)).data, expected)
    with pytest.raises(gnc.InputError, match="square"):
        gnc.read_matrix(io.StringIO(csv(frame)))


@pytest.mark.parametrize("corner", ["probe", "thing"])  # only the first is a known name for labels
def test_zero_padded_identifiers_over_measurements_are_a_header(corner):
    content = f"{corner},01005,03002,LAL4,28001\np,7.5,7.4,7.1,7.9\nq,5.0,4.9,4.7,4.2\n"
    data = read(content, transpose=True).data
    assert data.to_dict("list") == {"p": [7.5, 7.4, 7.1, 7.9], "q": [5.0, 4.9, 4.7, 4.2]}
