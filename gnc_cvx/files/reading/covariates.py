"""Covariates by name, from a table's own columns or from a second file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing

from .columns import unusable_columns
from .dialect import Dialect, Expected
from .formats import read_grid
from .grid import Grid, unique_names
from .matching import match_rows
from .source import Source
from .table import Table, read_labelled
from .typed import typed_columns

_MOST_TITLE_LINES = 8


def find_covariates(
    table: Table, wanted: Sequence[str], dialect: Dialect
) -> tuple[Table, pd.DataFrame]:
    """Each of `wanted` is a column of the table, a file, or a column of that file.

    All of the file's columns are used, unless some are named. Both results have the same index.
    """
    own = [name for name in wanted if name in table.others]
    files = [name for name in wanted if name not in own and os.path.isfile(name)]
    rest = [name for name in wanted if name not in (*own, *files)]
    if len(files) > 1:
        raise InputError(f"--covariates names several files: {listing(files)}. Join them in one.")
    known, besides = table.others[own], ", or the path of a file that exists"
    if not files:
        for name in rest:
            checks.choice("covariate", name, [*table.others, *table.data], besides)
        return table, known
    annotations = _read(files[0], dialect)
    for name in rest:
        checks.choice("covariate", name, [*annotations, *table.others, *table.data])
    table, annotations = match_rows(table, annotations, files[0])
    named = any(name in annotations for name in wanted)
    added = annotations[rest] if named else annotations
    return table, pd.concat((known.set_axis(added.index), added), axis=1)


def _read(path: str, dialect: Dialect) -> pd.DataFrame:
    own = Dialect(na=dialect.na, max_megabytes=dialect.max_megabytes)
    try:
        grid = _with_header(path, own)
        grid.names = unique_names(grid, [])
        grid.check_marks(range(grid.width))
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    dates = [j for j, why in unusable_columns(grid).items() if why == "dates"]
    return typed_columns(grid, range(grid.width), dates).dropna(how="all").dropna(axis=1, how="all")


def _with_header(path: str, dialect: Dialect) -> Grid:
    """It is the first line that names every column, since a table of words shows no other sign."""
    for line in range(1, _MOST_TITLE_LINES + 2):
        with suppress(InputError):
            grid = read_grid(path, replace(dialect, header_line=line), Expected(), [])
            if all(grid.header[1:]):
                return grid
    return read_grid(path, replace(dialect, header_line=1), Expected(), [])


def read_with_covariates(
    source: Source,
    dialect: Dialect,
    by: str | None,
    covariates: Sequence[str] = (),
    apart: Sequence[str] = (),
    **shape: Any,
) -> tuple[Table, pd.DataFrame | None, np.ndarray]:
    """`read_labelled`, with the covariates between its two results.

    The columns that are to be kept `apart` go among the table's `others`.
    """
    table, labels = read_labelled(source, dialect, by, covariates=[*covariates, *apart], **shape)
    if not covariates:
        return table, None, labels
    return *find_covariates(table, covariates, dialect), labels
