"""Covariates, files of annotations and paired visits all match their rows with one function."""

import numpy as np
import pandas as pd
import pytest

import gnc_cvx as gnc
from gnc_cvx.base.labels import match_labels, rows_by_label


def test_absent_and_missing_labels_match_nothing():
    wanted, labels = pd.Index(["c", None, "a", "z", "a"]), pd.Index([None, "a", None, "c"])
    assert match_labels(wanted, labels, str).tolist() == [3, -1, 1, -1, 1]
    assert match_labels(wanted, labels[:0], str).tolist() == [-1] * 5


def test_repeated_labels_are_named_once_each():
    with pytest.raises(gnc.InputError, match=r"^Twice: 2, 7$"):
        match_labels(pd.Index([1]), pd.Index([1, 2, 2, 2, 7, 7]), "Twice: {}".format)


def test_a_row_without_a_match_is_missing():
    table = pd.DataFrame({"age": [30, 40]}, index=[5, 5])
    rows = rows_by_label(table, pd.Index(["a", "b"]), pd.Index(["b", "x", "a"]), str)
    expected = pd.DataFrame({"age": [40, np.nan, 30]}, index=["b", "x", "a"])
    pd.testing.assert_frame_equal(rows, expected)
