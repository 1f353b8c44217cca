"""Covariates, files of annotations and paired visits all match their rows with one function."""

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.base.labels import match_labels, rows_by_label


def test_an_absent_label_matches_nothing():
    wanted, labels = pd.Index(["c", "a", "z", "a"]), pd.Index(["b", "a", "d", "c"])
    assert match_labels(wanted, labels, str).tolist() == [3, 1, -1, 1]
    assert match_labels(wanted, labels[:0], str).tolist() == [-1] * 4


def test_overlapping_intervals_are_labels_like_any_other():
    labels = pd.IntervalIndex.from_tuples([(0, 2), (1, 3)])
    assert match_labels(labels[::-1], labels, str).tolist() == [1, 0]


def test_the_order_of_the_covariates_does_not_matter_when_a_label_is_missing(frame):
    frame.index = [np.nan, *range(101, 220)]
    X, known = frame.drop(columns="a"), frame[["a"]]
    fits = [gnc.fit(X, 0.1, covariates=rows) for rows in (known, known.iloc[::-1])]
    assert [fit.n_samples for fit in fits] == [120, 120]
    np.testing.assert_array_equal(*(fit.precision for fit in fits))


def test_a_numeric_label_with_no_covariates_is_named(frame):
    frame.index = np.arange(120) + 0.5
    with pytest.warns(gnc.DataWarning, match=r"no value for 1 row: 0\.5\. Those"):
        fit = gnc.fit(frame.drop(columns="a"), 0.1, covariates=frame[["a"]].iloc[1:])
    assert fit.n_samples == 119


def test_repeated_labels_are_named_once_each():
    with pytest.raises(gnc.InputError, match=r"^Twice: 2, 7$"):
        match_labels(pd.Index([1]), pd.Index([1, 2, 2, 2, 7, 7]), "Twice: {}".format)


def test_a_row_without_a_match_is_missing():
    table = pd.DataFrame({"age": [30, 40]}, index=[5, 5])
    rows = rows_by_label(table, pd.Index(["a", "b"]), pd.Index(["b", "x", "a"]), str)
    expected = pd.DataFrame({"age": [40, np.nan, 30]}, index=["b", "x", "a"])
    pd.testing.assert_frame_equal(rows, expected)
