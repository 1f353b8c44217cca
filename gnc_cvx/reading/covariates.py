"""Covariates by name, from a table's own columns or from a second file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base import checks
from ..base.errors import InputError, listing
from .cells import number_text
from .columns import unusable_columns
from .dialect import Dialect, Expected
from .formats import read_grid
from .grid import unique_names
from .source import Source
from .table import Table, read_labelled
from .typed import typed_columns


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
    table, annotations = _match_rows(table, annotations, files[0])
    added = annotations[rest or [name for name in annotations if name not in own]]
    return table, pd.concat((known.set_axis(added.index), added), axis=1)


def _read(path: str, dialect: Dialect) -> pd.DataFrame:
    """Its first line has the names, since a table of words shows no other sign of a header."""
    own = Dialect(header_line=1, na=dialect.na, max_megabytes=dialect.max_megabytes)
    try:
        grid = read_grid(path, own, Expected(), [])
        grid.names = unique_names(grid, [])
        grid.check_marks(range(grid.width))
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    dates = [j for j, why in unusable_columns(grid).items() if why == "dates"]
    return typed_columns(grid, range(grid.width), dates).dropna(how="all")


def _match_rows(table: Table, annotations: pd.DataFrame, path: str) -> tuple[Table, pd.DataFrame]:
    """By the two columns that share the most labels, of which the file's has each only once."""
    keys = {
        name: labels for name in annotations if (labels := _labels(annotations[name])).is_unique
    }
    columns = dict(table.others.items()) | {n: table.data[n] for n in keys if n in table.data}
    labels = {str(name): _labels(column) for name, column in columns.items()}

    def may_match(mine: str, key: str) -> bool:
        """Numbers are shared by chance, so they need the same name, or to come first in both."""
        first = (mine, key) == (next(iter(labels)), annotations.columns[0])
        return mine == key or first or annotations[key].dtype.kind != "f"

    pairs = [(mine, key) for mine in labels for key in keys if may_match(mine, key)]
    shared = {(mine, key): labels[mine].unique().isin(keys[key]).sum() for mine, key in pairs}
    if not any(shared.values()):
        words = [key for key in keys if annotations[key].dtype == object]
        has_labels = any(c.dtype == object and c.is_unique for c in columns.values())
        if len(annotations) != len(table.data) or (words and has_labels):
            raise InputError(
                f"The rows of {path} cannot be matched to the table's: no column of it has the "
                "labels of the table's rows, each once. Give it such a column."
            )
        notice = f"No labels match the rows of {path} to the table's, so they were taken in order."
        in_order = annotations.drop(columns=words).reset_index(drop=True)
        return replace(table, notices=(*table.notices, notice)), in_order
    mine, key = max(shared, key=shared.__getitem__)
    notice = f"The rows of {path} were matched by its column {key!r} to the table's {mine!r}."
    data = table.data.drop(columns=mine, errors="ignore").set_axis(labels[mine])
    matched = annotations.drop(columns=key).set_axis(keys[key]).reindex(labels[mine])
    return replace(table, data=data, notices=(*table.notices, notice)), matched


def _labels(column: pd.Series) -> pd.Index:
    """As text, in which 7 and 7.0 are one label."""
    return pd.Index(
        column.map(lambda x: number_text(x) if isinstance(x, float) else str(x)), object
    )


def read_with_covariates(
    source: Source, dialect: Dialect, by: str | None, covariates: Sequence[str] = (), **shape: Any
) -> tuple[Table, pd.DataFrame | None, np.ndarray]:
    """`read_labelled`, with the covariates between its two results."""
    table, labels = read_labelled(source, dialect, by, covariates=covariates, **shape)
    return (
        (*find_covariates(table, covariates, dialect), labels)
        if covariates
        else (table, None, labels)
    )
