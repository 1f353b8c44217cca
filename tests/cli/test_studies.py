"""Declaring a study on the command line."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from validation import datasets
from validation.statistics import studies

CASES = datasets.SHARED / "cases" / "studies"


def edges_off_the_chain(command, *arguments):
    record = json.loads(command("learn", *arguments, "--json")[1])
    place = {name: k for k, name in enumerate(record["names"])}
    steps = [abs(place[edge["source"]] - place[edge["target"]]) for edge in record["edges"]]
    assert steps.count(1) == len(place) - 1
    return len(steps) - steps.count(1)


def proposed(err):
    return shlex.split(re.search(r"--subject \S+ (with --time \S+)?", err)[0].replace("with ", ""))


@pytest.fixture
def diary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = studies.diary(30, 15, 0)(np.random.default_rng(0))[0].iloc[:, 5:]
    table = table.assign(arm=table.person % 2, person=table.person.map("p{}".format))
    table.sample(frac=0.9, random_state=0).to_csv("diary.csv", index=False)
    return "diary.csv"


def test_the_proposal_can_be_followed(command, diary):
    flags = proposed(command("learn", diary, "--exclude", "arm")[2])
    assert flags == ["--subject", "person", "--time", "beep"]
    assert edges_off_the_chain(command, diary, *flags) == 0
    code, out, err = command("learn", diary, *flags, "--out", "out")
    summary = "Columns: 5 continuous variables; left out: 'arm'; subject: 'person'; time: 'beep'."
    report = Path("out/report.html").read_text("utf-8").replace("&#39;", "'")
    assert code == 0 and summary in out and summary in report and "Left out column" not in err
    assert "jackknife over whole clusters or subjects" in report and "within subjects" in report


def test_groups_of_subjects_are_compared(command, diary):
    flags = "--by arm --subject person --time beep --permutations 19 --jobs 1 --out out"
    code, out, _ = command("compare", diary, *flags.split())
    assert code == 0 and "Whole subjects were permuted" in out
    assert "group labels of whole subjects" in Path("out/report.html").read_text("utf-8")
    assert "--subject person" in command("compare", diary, "--by", "arm", "--permutations", 1)[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--subject nobody", "Unknown column 'nobody'"),
        ("--cluster arm", "with --categorical arm"),
        ("--ordinal person", "--order"),
        ("--sample-weight v5", "cannot be negative"),
    ],
)
def test_bad_flags(command, diary, flags, message):
    code, _, err = command("learn", diary, *flags.split())
    assert code == 2 and message in err


@pytest.mark.parametrize(
    ("name", "column"),
    [("diary_long", "subjno"), ("waves_with_dropouts", "person"), ("nested_sites", "site")],
)
def test_the_shared_identifiers(command, shared, name, column):
    flags = proposed(command("learn", file := CASES / f"{name}.csv")[2])
    assert flags[1] == column and edges_off_the_chain(command, file, *flags) <= 2


def test_the_shared_types(command, shared):
    assert edges_off_the_chain(command, CASES / "items_and_skewed.csv") <= 2
    file = CASES / "diary_120_subjects.csv"
    assert edges_off_the_chain(command, file, "--covariates", "subject") <= 2
    assert "Column 'id'" in command("learn", CASES / "id_with_gaps.csv")[2]
    batches = CASES / "batch_numbers.csv", "--covariates", "batch"
    assert "--categorical batch" in command("fit", *batches, "--alpha", 0.5)[2]
    assert "Warning" not in command("learn", *batches, "--categorical", "batch")[2]
    file = CASES / "total_as_covariate.csv"
    assert "--covariates total" not in command("learn", file, "--exclude", "total")[2]
    assert "is a total or mean" in command("learn", file, "--covariates", "total")[2]


def test_a_diary_gets_one_report_with_three_graphs(command, diary):
    flags = "--subject person --time beep --lags 1 --exclude arm --out out"
    assert command("learn", diary, *flags.split())[0] == 0
    report = Path("out/report.html").read_text("utf-8")
    titles = re.findall(r"<h3>(.*?):", report)
    assert titles == ["Within subjects", "Temporal", "Between subjects"]
    places = re.findall(r'class="node" data-k="0" transform="(.*?)"', report)
    assert len(places) == 3 and len(set(places)) == 1
    assert len(pd.read_csv("out/temporal.csv")) == 25 and Path("out/between_edges.csv").exists()
    assert list(pd.read_csv("out/edges.csv"))[-1] == "evidence"
    methods = report.split('id="methods">')[1].split("</p>")[0].split(". ")
    assert len(methods) == len(set(methods))


def test_learn_by_writes_each_group_and_replaces_earlier_ones(command, diary):
    table = pd.read_csv(diary).assign(site=lambda t: t.arm.map({0: "=1+1", 1: "<b>"}))
    table.to_csv(diary, index=False)
    assert (
        command("learn", diary, "--by", "person", "--exclude", "arm,beep", "--out", "out")[0] == 0
    )
    flags = "--by site --subject person --time beep --exclude arm --out out --force"
    code, out, _ = command("learn", diary, *flags.split())
    assert code == 0 and "2 graphs, all certified" in out
    assert sorted(path.name for path in Path("out").glob("*.json")) == [
        "group_1.json",
        "group_2.json",
    ]
    assert set(pd.read_csv("out/edges.csv").group) == {"<b>", "'=1+1"}
    assert "&lt;b&gt;: " in Path("out/report.html").read_text("utf-8")
    assert "for one graph" in command("learn", diary, "--by", "site", "--check")[2]


def test_labels_stay_as_they_were_written(command, diary):
    table = pd.read_csv(diary).drop(columns="arm")
    table.assign(person=[f"1.{k + 1}" for k in table.person.factorize()[0]]).to_csv(
        diary, index=False
    )
    count = table.person.nunique()
    out = command("learn", diary, "--subject", "person", "--time", "beep")[1]
    assert f"each of the {count} subjects" in out
    assert f"{count} graphs" in command("learn", diary, "--by", "person", "--time", "beep")[1]


def test_the_report_of_groups_has_all_their_graphs(command, diary):
    flags = "--by arm --subject person --time beep --lags 1 --out out"
    assert command("learn", diary, *flags.split())[0] == 0
    report = Path("out/report.html").read_text("utf-8")
    assert "Group 1. Temporal: " in report and "Group 0. Between subjects: " in report
    assert list(pd.read_csv("out/between_edges.csv"))[:2] == ["group", "source"]


def test_the_shared_lags_and_change(command, shared, tmp_path):
    assert "--lags 1" in command("learn", file := CASES / "lagged_effects.csv")[2]
    assert edges_off_the_chain(command, file, "--lags", 1) <= 2
    pd.read_csv(CASES / "regime_change.csv").to_csv(file := tmp_path / "timed.csv", index_label="t")
    assert "correlations change over time" in command("learn", file, "--time", "t")[2]
