import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from validation import datasets

FEW = "--permutations", 19, "--jobs", 1


@pytest.fixture
def groups(frame, file):
    """The chain, and a group with no edges."""
    other = pd.DataFrame(np.random.default_rng(0).normal(size=(90, 5)), columns=list("abcde"))
    other[list("edcba")].to_csv("other.csv", index=False)
    both = pd.concat([frame.assign(arm="=drug"), other.assign(arm="sham")], ignore_index=True)
    return frame, other, both.iloc[np.argsort(both.index % 7, kind="stable")]


def test_two_files_give_what_the_library_does(command, groups):
    code, out, _ = command("compare", "data.csv", "other.csv", *FEW, "--json", "--out", "out")
    record, expected = json.loads(out), gnc.compare(*groups[:2], n_permutations=19, n_jobs=1)
    assert (code, record["p_value"], record["labels"]) == (0, 0.05, ["data.csv", "other.csv"])
    pd.testing.assert_frame_equal(pd.DataFrame(record["edges"]), expected.edges)
    pd.testing.assert_frame_equal(pd.read_csv("out/differences.csv"), expected.edges)
    assert [gnc.load(f"out/{name}.json").n_edges for name in ("first", "second")] == [4, 0]
    assert Path("out/report.html").read_text("utf-8").count("<svg") == 3


@pytest.mark.parametrize("values", [("=drug", "sham"), (1, 2), ("1.1", "1.10")])
def test_one_file_is_split_by_a_column(command, groups, values):
    both = groups[2].assign(
        arm=groups[2].arm.map(dict(zip(("=drug", "sham"), values, strict=True)))
    )
    both.to_csv("both.csv", index=False)
    code, out, _ = command("compare", "both.csv", "--by", "arm", *FEW, "--json")
    record, expected = json.loads(out), gnc.compare(*groups[:2], n_permutations=1).edges
    assert code == 0 and record["labels"] == [f"arm = {value}" for value in values]
    assert [fit["names"] for fit in record["fits"]] == [list("abcde")] * 2
    assert [edge["estimate"] for edge in record["edges"]] == pytest.approx(list(expected.estimate))


def test_a_stray_value_is_no_third_group(command, groups):
    both = groups[2].copy()
    both.iloc[:3, -1] = ["none", "none", None]
    both.to_csv("both.csv", index=False)
    code, _, err = command("compare", "both.csv", "--by", "arm", *FEW)
    assert code == 2 and "'=drug', 'none'" in err and "--between" in err
    code, out, err = command("compare", "both.csv", "--by", "arm", "--between", "sham,=drug", *FEW)
    assert code == 0 and "'arm = sham' less 'arm = =drug'" in out and "Left out 3 rows" in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "Give two files"),
        (("other.csv", "--by", "a"), "Give two files"),
        (("other.csv", "--between", "a,b"), "goes with --by"),
        (("--by", "arn"), "arn"),
        (("absent.csv",), "In 'absent.csv'"),
        (("other.csv", "--permutations", 0), "--permutations"),
    ],
)
def test_mistakes_are_named(command, groups, flags, words):
    code, _, err = command("compare", "data.csv", *flags)
    assert code == 2 and words in err


def test_three_files_are_three_groups(command, groups):
    groups[1][::-1].mul(-1).shift(7).dropna().to_csv("third.csv", index=False)
    code, out, _ = command("compare", "data.csv", "other.csv", "third.csv", *FEW, "--out", "out")
    assert code == 0 and "in all 3 groups" in out and "under 59 permutations" in out
    assert (
        len(pd.read_csv("out/group_pairs.csv")) == 3 and len(pd.read_csv("out/strengths.csv")) == 5
    )
    assert gnc.load("out/third.json").n_samples == 83
    assert "global strength" in Path("out/report.html").read_text("utf-8").lower()


@pytest.mark.slow
@pytest.mark.skipif(not datasets.available(), reason=datasets.ABSENT)
def test_the_shared_cases(command):
    folder = datasets.SHARED / "cases" / "groups"

    def compared(name, *flags):
        return json.loads(command("compare", folder / name, *flags, "--json", "--jobs", 1)[1])

    paired = compared(
        "paired.csv", "--by", "visit", "--paired-by", "subject", "--permutations", 199
    )
    assert paired["p_value"] < 0.01
    assert [(e["source"], e["target"]) for e in paired["edges"] if e["q_value"] < 0.05] == [
        ("v0", "v1")
    ]
    assert "same subjects" in compared("paired.csv", "--by", "visit", *FEW)["notes"][0]
    sites = compared("three_sites.csv", "--by", "site", "--permutations", 199)
    assert sites["p_value"] < 0.01
    for test in ("p_value", "global_strength_p_value"):
        assert [pair[test] < 0.05 for pair in sites["pairs"]] == [False, True, True]
