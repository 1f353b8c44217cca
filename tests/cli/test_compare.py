import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc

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


def test_more_than_two_groups_need_a_choice(command, groups):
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
