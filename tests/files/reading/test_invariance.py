"""Size, orientation and format never change the result, and no file raises a foreign error."""

import contextlib
import io
import random
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import gnc_cvx as gnc
from gnc_cvx.files.reading import body

from .forms import FORMATS, read

LEVELS = ["never", "at times", "often"]


@st.composite
def tables(draw):
    """What is written, as text, and the numbers that it stands for."""
    rng, n = (
        np.random.default_rng(draw(st.integers(0, 999))),
        draw(st.sampled_from([12, 13, 20, 30, 320])),
    )
    written, meant = {"who": [f"p{k}" for k in range(n)]}, {}
    kinds = ["counts", "blanks", "coded", "thousands", "yes", "labelled", "ordered", "text", "flat"]
    first, *others = draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=5))
    for j, kind in enumerate([first, *["real"] * 4, *others]):
        x, level = rng.normal(size=n).round(5), rng.permutation(np.arange(n) % 3)
        gone = level == 0
        written[f"v{j}"], values = {
            "real": (x, x),
            "counts": (level * 7, level * 7),
            "blanks": (np.where(gone, np.nan, x),) * 2,
            "coded": (np.where(gone, -999.0, x), np.where(gone, np.nan, x)),
            "thousands": ([f"{v:,.1f}" for v in (x * 1e4).round(1)], (x * 1e4).round(1)),
            "yes": (np.where(gone, "No", "yes"), ~gone),
            "labelled": (np.array(["1 - Never", "2", "3 - Often"])[level], level + 1),
            "ordered": (np.array(LEVELS)[level], level + 1),
            "text": ([f"note {j} {k}" for k in range(n)], None),
            "flat": (np.full(n, 4.5), None),
        }[kind]
        meant |= {} if values is None else {f"v{j}": values}
    return pd.DataFrame(written), pd.DataFrame(meant).astype(float)


@given(tables(), st.sampled_from(list(FORMATS)), st.booleans(), st.sampled_from([1, 5, 999]))
def test_size_orientation_and_format_change_nothing(table, form, turned, lines):
    written, meant = table
    if turned:
        written = written.set_index("who").T.rename_axis("item").reset_index()
        written = written.map(lambda cell: None if cell != cell else str(cell))
    form = "csv" if form in ("xls", "ods") and written.size > 1000 else form  # too wide, too slow
    with mock.patch.multiple(body, _BYTES=1, _LINES=lines):
        found = read(FORMATS[form](written), transpose=turned, na=["-999"], order=LEVELS)
    assert_frame_equal(found.data, meant, check_exact=True)


@pytest.mark.parametrize("rows", [5, 150_000])
def test_faults_are_found_at_any_size(rows):
    top = "id,a,b,c\n" + "p,1.25,2.5,3.75\nq,2.5,1.5,0.125\n" * rows
    assert read(top + "r,-999.0,1,2\n", na=["-999"]).data.a.isna().sum() == 1
    quoted = '"r,1,2,3\n' + "s,1,2,3\n" * 3 + 't",1,2,3\n'
    for end, cause in ((quoted, "quotation mark"), ("r,1,2\ns,1,2,3\n", "has 3 cells")):
        with pytest.raises(gnc.InputError, match=f"Line {2 * rows + 2}.*{cause}"):
            read(top + end)


@pytest.mark.parametrize("d", [3, 250])
def test_width_changes_nothing(d):
    def table(cells, filler):
        return "\n".join(";".join([filler.format(k)] * d + [cell]) for k, cell in enumerate(cells))

    assert read(table(["a", "1,5", "2", "3,25"], "w{}")).data.a.tolist() == [1.5, 2, 3.25]
    with pytest.raises(gnc.InputError, match="--decimal"):
        read(table(["a", "987", "1.107", "2.500"], "{}"), header_line=1)


def test_values_that_first_appear_after_the_sample():
    assert read("id,a,b\n" + "s,NA,NA\n" * 400 + "t,1,2\nu,3,5\n").data.shape == (2, 2)


def test_marks_that_first_appear_after_the_sample():
    top = "a;b\n" + "1;2\n3;5\n" * 400
    assert read(top + "1,5;2\n").data.a.iloc[-1] == 1.5
    with pytest.raises(gnc.InputError, match="--decimal"):
        read(top + "1.234;2\n")


@pytest.mark.parametrize(
    "cell", ["1,2", "12,34", "0,123", "1234,567", "1.234,567", ",123", "1,2345"]
)
def test_a_misplaced_thousands_mark_is_a_stray(cell):
    with pytest.raises(gnc.InputError, match=f"Line 602, column 'a' holds '{cell}'"):
        read("a,b\n" + '"1,234.5",2\n"12,345,678.25",3\n' * 300 + f'"{cell}",4\n')


PIECES = [*(bytes([c]) for c in b'\n\n\r,,;\t "#!-.01e(%*\0\xff'), b"inf", b"NA", b"yes", b"Total"]
PIECES += [b"9" * 400, b"1 - a", "−".encode(), b",,,,", b"\n\n"]


@pytest.mark.slow
def test_damaged_files_raise_nothing_but_input_errors(frame):
    rng, small = random.Random(0), frame[:7].assign(who=list("pqrstuv"))
    texts = [
        small.to_csv().encode(),
        frame.corr().round(2).to_csv().encode(),
        b"1\n.5 1\n.2 .3 1\n",
    ]
    texts.append(small.to_csv(sep=";", decimal=",", header=False).encode())
    for content in texts * 100 + [form(small) for form in FORMATS.values()] * 8:
        content = bytearray(content)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 1, 3, 30, 9999])] = rng.choice(PIECES)
        with contextlib.suppress(gnc.InputError):
            assert np.isfinite(read(content, transpose=rng.random() < 0.5).data.fillna(0)).all(
                axis=None
            )
        with contextlib.suppress(gnc.InputError):
            matrix = gnc.read_matrix(io.BytesIO(content)).data
            assert list(matrix.index) == list(matrix)
