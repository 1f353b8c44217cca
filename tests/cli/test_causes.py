"""Covariates and hidden factors, from files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import gnc_cvx as gnc
from gnc_cvx.cli.output import Warnings
from tests.problems import sample
from validation import datasets
from validation.statistics.causes import add_cause

VALUES, BATCH = add_cause(sample(16, 300), "batch", 0)
LABELS = pd.Index([f"s{k}" for k in range(300)], name="sample")
X = pd.DataFrame(VALUES, LABELS, [f"v{j}" for j in range(16)])
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(
    np.random.default_rng(0).integers(400, size=300), "D"
)
KNOWN = pd.DataFrame({"batch": BATCH, "taken": DAYS}, LABELS)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edges(command, *arguments):
    code, out, err = command(*arguments, "--json")
    assert code == 0, err
    return pd.DataFrame(json.loads(out)["edges"]), err


def same(found, fit):
    return np.allclose(found.partial_correlation, fit.edges.partial_correlation, atol=1e-6)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"])
def test_columns_of_text_and_dates(command, form):
    X.join(KNOWN).to_csv("data.csv", date_format=form)
    found, _ = edges(command, "learn", "data.csv", "--covariates", "batch,taken")
    assert same(found, gnc.learn(X, covariates=KNOWN))
    assert gnc.read_table("data.csv").others.taken.dt.day.tolist() == list(DAYS.day)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_second_file_is_matched_by_label(command, transpose):
    (X.T if transpose else X).to_csv("data.csv")
    KNOWN.iloc[:1:-1].to_csv("samples.tsv", sep="\t")
    flags = ["--transpose"] * transpose + ["--covariates", "samples.tsv,batch"]
    found, err = edges(command, "learn", "data.csv", *flags)
    assert "no value for 2 rows: 's0', 's1'" in err
    assert same(found, gnc.learn(X[2:], covariates=KNOWN.batch[2:]))


def test_numbers_as_labels_and_no_labels(command):
    expected = gnc.learn(X, covariates=KNOWN.batch)
    ids = pd.Index(np.random.default_rng(0).permutation(300) + 1000, name="id")
    X.set_axis(ids).to_csv("data.csv")
    KNOWN[["batch"]].set_axis(ids).sort_index().to_csv("known.csv")
    assert same(edges(command, "learn", "data.csv", "--covariates", "known.csv")[0], expected)
    X.to_csv("data.csv", index=False)
    KNOWN[["batch"]].to_csv("known.csv", index=False)
    found, err = edges(command, "learn", "data.csv", "--covariates", "known.csv")
    assert same(found, expected) and "taken in order" in err


def test_a_title_and_another_encoding_of_the_labels(command):
    X.rename(index=lambda label: f"é {label}").to_csv("data.csv")
    known = KNOWN.assign(day=DAYS.day).drop(columns="taken")
    text = known.rename(index=lambda label: f"e\u0301\xa0{label}")[::-1].to_csv()
    Path("known.csv").write_text(f"Samples,,\n\n{text}", "utf-8")
    found, _ = edges(command, "learn", "data.csv", "--covariates", "known.csv")
    assert same(found, gnc.learn(X, covariates=known))


def test_labels_outrank_the_numbers_of_the_rows(command):
    X.reset_index().to_csv("data.csv")
    KNOWN[["batch"]].iloc[::-1].reset_index().rename(columns={"sample": "who"}).to_csv("known.csv")
    found, _ = edges(command, "learn", "data.csv", "--covariates", "known.csv")
    assert same(found, gnc.learn(X, covariates=KNOWN.batch))


@pytest.mark.parametrize("transpose", [False, True])
def test_what_cannot_be_matched_or_found(command, transpose):
    (X.T if transpose else X).to_csv("data.csv")
    KNOWN.rename(index=str.upper).to_csv("spelt.csv")
    KNOWN.rename(index={"s1": "s0"}).to_csv("twice.csv")
    for name, words in {
        "spelt.csv": "cannot be matched",
        "twice.csv": "several rows for 's0'",
        "age": "Unknown covariate 'age'",
    }.items():
        code, _, err = command(
            "learn", "data.csv", "--covariates", name, *["--transpose"] * transpose
        )
        assert code == 2 and words in err


def test_the_column_that_was_left_out_is_named_in_the_warning_and_the_report(command):
    X.join(KNOWN).to_csv("data.csv")
    err = command("learn", "data.csv", "--out", "out")[2]
    assert err.count("Warning") == 1 and "--covariates batch adjusts" in err
    report = Path("out/report.html").read_text("utf-8")
    assert report.count("--covariates batch") == 1 and report.index("Warning.") < report.index(
        "<h2>"
    )
    X.join(KNOWN.taken).to_csv("data.csv")
    err = command("learn", "data.csv")[2]
    assert "If you know the cause" in err and "left out, explains" not in err


def test_the_loadings_are_written_and_go_with_their_fit(command):
    X.to_csv("data.csv")
    assert command("learn", "data.csv", "--hidden", "auto", "--out", "out")[0] == 0
    written = pd.read_csv("out/factors.csv", index_col=0)
    assert np.allclose(written, gnc.load("out/fit.json").factors) and written.shape == (16, 2)
    report = Path("out/report.html").read_text("utf-8")
    assert "The hidden factors" in report and "estimated 2 hidden factors" in report
    assert command("fit", "data.csv", "--alpha", "0.3", "--out", "out", "--force")[0] == 0
    assert not Path("out/factors.csv").exists()


def test_a_matrix_and_two_groups(command):
    X.assign(z=DAYS.day).cov().to_csv("S.csv")
    found, _ = edges(command, "fit", "S.csv", "--covariance", "--alpha", "0.2", "--covariates", "z")
    assert same(found, gnc.fit(X, 0.2, covariates=DAYS.day.to_numpy()))
    X.join(KNOWN).assign(arm=np.arange(300) % 2).to_csv("data.csv")
    out = command(
        "compare", "data.csv", "--by", "arm", "--covariates", "batch", "--permutations", 3, "--json"
    )[1]
    assert all("'batch' (3 categories)" in fit["notes"][0] for fit in json.loads(out)["fits"])


@pytest.mark.parametrize(
    ("words", "named"), [("north east south", True), ("never sometimes often", False)]
)
def test_a_files_labels_show_unordered_codes(words, named):
    table = (
        X.iloc[:, :3]
        .assign(code=np.random.default_rng(0).integers(1, 4, 300))
        .reset_index(drop=True)
    )
    labels = {"code": dict(enumerate(words.split(), 1))}
    pyreadstat.write_sav(table, "data.sav", variable_value_labels=labels)
    table.to_stata("data.dta", value_labels=labels, write_index=False)
    for file in ("data.sav", "data.dta"):
        assert ("--covariates 'code'" in " ".join(gnc.read_table(file).notices)) == named


def is_the_chain(found, d):
    steps = found.target.str[1:].astype(int) - found.source.str[1:].astype(int)
    return (steps == 1).sum() == d - 1 and len(steps) <= d + 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause", "rank"),
    [("factor", "age", 1), ("batch", "batch", 2), ("trend", "day_of_run", 1)],
)
def test_the_shared_cases(command, shared, name, cause, rank):
    file = datasets.SHARED / "cases" / "causes" / f"{name}.csv"
    assert is_the_chain(edges(command, "learn", file, "--covariates", cause)[0], 40)
    assert f"--covariates {cause} adjusts" in command("learn", file, "--exclude", cause)[2]
    record = json.loads(command("learn", file, "--exclude", cause, "--hidden", "auto", "--json")[1])
    assert is_the_chain(pd.DataFrame(record["edges"]), 40) and len(record["factors"]) == rank


@pytest.mark.parametrize("name", ["region.csv", "region.sav"])
def test_the_shared_regions(command, shared, name):
    file = datasets.SHARED / "cases" / "causes" / name
    assert "'region' seem to be codes for unordered" in command("learn", file)[2]
    assert is_the_chain(edges(command, "learn", file, "--covariates", "region")[0], 8)


def test_a_warning_that_is_reworded_is_printed_once(capsys):
    held = Warnings()
    held += ["early", "late"]
    held._say("early")
    held.reword(["early", "late"], ["early, with a column", "late, with a column"])
    held._say("late")  # as its timer would
    held.say_all()
    assert capsys.readouterr().err == "Warning: early\nWarning: late, with a column\n"
