"""What a file holds is read as what it means, or is named and left out."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import gnc_cvx as gnc
from validation.datasets import SHARED

from .forms import read, written

CASES = SHARED / "cases"


@pytest.mark.parametrize(
    ("file", "shape", "told"),
    [
        ("binary/integer64.rds", (200, 4), ""),
        ("binary/no_dictionary.parquet", (200, 2), "--order"),
        ("binary/with_function.RData", (30, 3), "'f': it is a function"),
        ("binary/with_table.RData", (30, 3), "not the counts in 'tab'"),
        ("binary/with_string.mat", (30, 3), "'names': it is a MATLAB object"),
        ("binary/shared_labels.dta", (120, 7), "'region' holds codes"),
        ("tables/mothur_numeric_group.shared", (120, 8), "'Group'"),
        ("tables/three_header_rows.csv", (150, 8), "joined from lines 1, 2, 3"),
        ("tables/records.json", (80, 5), ""),
    ],
)
def test_the_shared_files(shared, file, shape, told):
    table = gnc.read_table(CASES / file)
    assert table.data.shape == shape and told in " ".join(table.notices)


def test_the_shared_matrices_and_refusals(shared):
    assert gnc.read_table(CASES / "binary/integer64.rds").data.profit[0] == -935041581
    dense, sparse = (
        gnc.read_matrix(CASES / f"binary/{name}.rds").data
        for name in ("near_pd", "sparse_symmetric")
    )
    assert dense.shape == (3, 3) and np.allclose(dense, sparse) and np.allclose(sparse, sparse.T)
    for file, message in {
        "binary/repeated_names.rds": r"2 tables: 'data\[1\]'.*'data\[2\]'",
        "tables/prices_long.csv": r"long form.*pivot\(index='date', columns='symbol'",
        "tables/metabolite_sheet.xlsx": "--header-line 4 --transpose",
    }.items():
        with pytest.raises(gnc.InputError, match=message):
            gnc.read_table(CASES / file)
    sheet = gnc.read_table(CASES / "tables/metabolite_sheet.xlsx", header_line=4, transpose=True)
    assert sheet.data.shape == (30, 10) and sheet.data.columns[0] == "compound a"
    with pytest.warns(gnc.DataWarning, match="--transpose"):
        gnc.read_table(CASES / "tables/taxa_in_rows_sparse.tsv")


def test_rs_odd_objects():
    table = gnc.read_table(Path(__file__).parents[2] / "data" / "r" / "odd.RData")
    assert list(table.data) == ["a", "b", "c", "a (2)", "big"]
    np.testing.assert_equal(table.data.big.to_numpy(), [-2, np.nan, 2**32])
    assert "class 'ciphered' is not known" in table.left_out["secret"]


@pytest.mark.parametrize("use_dictionary", [True, False])
def test_an_ordered_category_never_takes_the_order_of_appearance(frame, use_dictionary):
    scale = ["never", "often", "always"]
    answers = pd.Categorical(np.resize(scale[::-1], 120), scale, ordered=True)
    content = written(
        lambda to: frame.assign(o=answers).to_parquet(to, use_dictionary=use_dictionary)
    )
    assert ("o" in read(content).data) == use_dictionary
    assert read(content, order=scale).data.o[:3].tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    "write",
    [
        lambda X: json.dumps(X.to_dict("records")),
        lambda X: "\n".join(map(json.dumps, X.to_dict("records"))),
        lambda X: json.dumps(X.to_dict("list")),
        lambda X: json.dumps(X.to_dict()),
        lambda X: json.dumps(X.to_dict("split")),
        lambda X: json.dumps([list(X), *X.to_numpy().tolist()]),
        lambda X: "\ufeff" + json.dumps({"version": 2, "rows": X.to_dict("records")}, indent=1),
    ],
)
def test_json(frame, write):
    frame.iloc[3, 1] = np.nan
    assert_frame_equal(read(write(frame).replace("NaN", "null")).data, frame, check_exact=True)


def test_sas(frame, tmp_path):
    frame.iloc[3, 1] = np.nan
    full = frame.assign(who="p", seen=np.arange(120.0) ** 2)
    pyreadstat.write_xport(full, tmp_path / "a.xpt", variable_format={"seen": "MONYY7."})
    table = gnc.read_table(tmp_path / "a.xpt")
    assert_frame_equal(table.data, frame)
    assert table.left_out == {"who": "text", "seen": "dates"}


def test_single_cells_get_the_hint_only_when_the_genes_are_in_rows():
    random = np.random.default_rng(0)
    rates = np.outer(random.lognormal(-1, 1.7, 300), random.lognormal(0, 0.4, 200))
    counts = pd.DataFrame(random.poisson(rates * random.gamma(1, 1, rates.shape)))
    counts = counts.add_prefix("cell").add_prefix("gene", axis=0)
    with pytest.warns(gnc.DataWarning, match="means differ far more"):
        read(counts.to_csv())
    with warnings.catch_warnings(action="error"):
        assert len(read(counts.T.to_csv()).data) == 200


def test_a_row_of_words_among_rows_without_a_header_is_no_header():
    rows = [
        "Ann,1,2,3",
        "Bo,refused,refused,refused",
        *(f"p{k},{k},{k % 3},{k % 5}" for k in range(30)),
    ]
    with pytest.raises(gnc.InputError, match="may be a header or data"):
        read("\n".join(rows))


@pytest.mark.parametrize("orient", ["index", "columns"])
def test_json_keyed_both_ways_and_its_dates(frame, orient):
    full = frame.assign(day=np.arange(120) * 86_400_000 + 1_704_067_200_000)
    table = read(
        json.dumps(full.add_prefix("s", axis=0).to_dict(orient.replace("columns", "dict")))
    )
    assert_frame_equal(table.data, frame)
    assert table.left_out["day"] == "dates" and "--transpose" in table.notices[0]


def test_the_header_of_json_rows():
    assert len(read('[["1.5","2.5"],["3.1","4.2"],["1.1","0.2"]]').data) == 3
    table = read('[["id",2019,2020],["p",0.3,0.7],["q",0.1,0.2]]', header_line=1)
    assert list(table.data) == ["2019", "2020"]


def test_long_form_with_numbered_subjects_and_what_only_resembles_it(frame):
    with pytest.warns(gnc.DataWarning, match="pivot.index='id', columns='variable'"):
        read(frame.reset_index(names="id").melt("id").to_csv(index=False))
    rows = [f"p{k // 2},w{k % 2},{20 + k // 2},{['low', 'mid', 'high'][k % 3]}" for k in range(40)]
    assert "--order" in " ".join(read("\n".join(["id,wave,age,q1", *rows])).notices)


def test_ordinary_tables_keep_their_readings(frame):
    lines = frame.round(2).add_prefix("p", axis=0).to_csv(header=False)
    items = read("id,1,2,3,4,5\ntext,I am sad,I am glad,I am calm,I am ill,I am well\n" + lines)
    assert list(items.data) == [*"12345"]
    values = pd.DataFrame(np.random.default_rng(0).normal(50, 5, (200, 40))).add_prefix("s")
    genes = values.iloc[:9, :7].rename(columns={"s0": "liver", "s1": "brain"})
    genes.insert(2, "note", "checked")
    assert len(read(genes.add_prefix("g", axis=0).to_csv(), transpose=True).data) == 7
    values.iloc[:60, 2:] = np.nan
    assert "--transpose" not in " ".join(read(values.add_prefix("p", axis=0).to_csv()).notices)
