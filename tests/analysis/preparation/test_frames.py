"""The library that a table comes in never changes the result."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import gnc_cvx as gnc

pytestmark = pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")

LEVELS = ["never", "at times", "often"]

# From Gaussian numbers to a column's cells, and its type in pandas, polars and pyarrow.
KINDS = {
    "float": (float, float, pl.Float64, pa.float64()),
    "whole": (lambda z: round(9 * z), "Int32", pl.Int32, pa.int32()),
    "yes or no": (lambda z: bool(z > 0), "boolean", pl.Boolean, pa.bool_()),
    "ordered": (
        lambda z: LEVELS[int(z > -0.5) + int(z > 0.5)],
        pd.CategoricalDtype(LEVELS, ordered=True),
        pl.Enum(LEVELS),
        None,
    ),
}


def in_each_library(kinds, seed, blanks):
    Z = gnc.simulate.graph("band", len(kinds)).sample(60, random_state=seed)
    pandas, polars, arrow = {}, {}, {}
    for j, kind in enumerate(kinds):
        cell, *types = KINDS[kind]
        cells = [None if blanks and i == j else cell(z) for i, z in enumerate(Z[:, j])]
        name = f"{kind} {j}"
        pandas[name], polars[name] = (
            pd.Series(cells, dtype=types[0]),
            pl.Series(cells, dtype=types[1]),
        )
        arrow[name] = pa.array(cells, types[2]) if types[2] else pa.array(pandas[name])
    return pd.DataFrame(pandas), pl.DataFrame(polars), pl.LazyFrame(polars), pa.table(arrow)


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([*KINDS]), min_size=2, max_size=4), st.integers(0, 99), st.booleans()
)
def test_every_library_gives_the_same_fit(kinds, seed, blanks):
    first, *others = (gnc.learn(X) for X in in_each_library(kinds, seed, blanks))
    for other in others:
        assert (other.names, other.notes) == (first.names, first.notes)
        assert_array_equal(other.precision, first.precision)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_every_way_in(frame, convert):
    days = [dt.date(2024, 1, 1) + dt.timedelta(7 * k % 120) for k in range(120)]
    dated = frame.assign(day=days, arm=list("xy") * 60)
    with pytest.raises(gnc.InputError, match="'day' is not numeric"):
        gnc.fit(convert(dated))
    known = dated.assign(day=pd.to_datetime(days))
    expected = gnc.learn(known, covariates=["day", "arm"])
    for X, covariates in ((dated, ["day", "arm"]), (frame, convert(dated[["day", "arm"]]))):
        assert_array_equal(
            gnc.learn(convert(X), covariates=covariates).precision, expected.precision
        )
    estimator = gnc.GraphicalNonconvex(0.2).fit(convert(frame))
    assert list(estimator.feature_names_in_) == list(estimator.result_.names) == list(frame)
    assert estimator.score(convert(frame)) == estimator.score(frame)
    matrix = convert(frame.cov().reset_index(drop=True))
    assert gnc.learn(matrix, n_samples=120).names == tuple(frame)
    halves = convert(frame[:60]), convert(frame[60:].iloc[:, ::-1].reset_index(drop=True))
    assert gnc.compare(*halves, n_permutations=1).fits[1].names == tuple(frame)


def test_the_most_variable_columns(frame, monkeypatch):
    fit = gnc.learn(frame.assign(constant=1.0), most_variable=3)
    assert fit.names == ("b", "d", "e") and "Of 6 columns, the 3" in fit.notes[0]
    assert_array_equal(fit.precision, gnc.learn(frame[["b", "d", "e"]]).precision)
    found = gnc.compare(
        frame[:60], frame[60:].assign(a=frame.a + 1e6), most_variable=2, n_permutations=1
    )
    assert found.fits[0].names == ("b", "d")
    monkeypatch.setattr("gnc_cvx.base.memory.available", lambda: 1e9)
    with pytest.raises(gnc.InputError, match="most_variable=2000"):
        gnc.learn(np.random.default_rng(0).random((4, 60_000)))


def test_the_index_that_pyarrow_keeps_is_no_variable(frame):
    assert gnc.fit(pa.Table.from_pandas(frame[frame.a > -1]), 0.2).names == tuple(frame)
