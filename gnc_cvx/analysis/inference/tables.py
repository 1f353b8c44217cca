"""The groups' tables, with their columns and their covariates matched."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.preparation.matching import has_labels, is_table, split_covariates
from gnc_cvx.analysis.preparation.table import (
    column_variances,
    frame_values,
    most_variable,
    names_of,
)
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted, listing, warn
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.core.linalg import matrices


def covariates_of_each(
    tables: Sequence[Any], labels: Sequence[str], covariates: Any, paired: bool
) -> tuple[list[Any], list[Any]]:
    """The groups' variables, and their covariates."""
    if covariates is None:
        return list(tables), [None] * len(tables)
    one_each = (
        isinstance(covariates, list | tuple)
        and len(covariates) == len(tables)
        and all(map(is_table, covariates))
    )
    remedy = "one for each group, as a tuple: (first, second)."
    if is_table(covariates) and not all(has_labels(X, covariates) for X in tables):
        raise InputError(
            "One table of covariates needs a row for each label in every group's index. Or give "
            + remedy
        )
    overlaps = (a.index.isin(b.index).any() for a, b in combinations(tables, 2))
    if is_table(covariates) and not paired and any(overlaps):
        raise InputError(
            "The groups share labels of rows, so one table of covariates cannot serve both. Give "
            + remedy
        )
    groups, each = [], covariates if one_each else [covariates] * len(tables)
    for X, label, own in zip(tables, labels, each, strict=True):
        try:
            groups.append(split_covariates(X, own, some_rows=not one_each))
        except InputError as error:
            raise InputError(f"In {label!r}: {error}") from None
    return [X for X, _ in groups], [known for _, known in groups]


def match_columns(
    given: Sequence[Any], labels: Sequence[str], most: int | None
) -> tuple[list[Any], list[str]]:
    """The tables with the same columns in the same order, and a note on any others."""
    frames = map(as_pandas, given)
    tables: list[Any] = [
        X if isinstance(X, pd.DataFrame) else checks.floats("X", X) for X in frames
    ]
    notes = []
    if any(X.ndim != 2 for X in tables):
        raise InputError("Each group must be a table, with a row for each observation.")
    if all(isinstance(X, pd.DataFrame) for X in tables):
        tables = [X.set_axis(names_of(X, 0), axis=1) for X in tables]
        shared = [name for name in tables[0] if all(name in X for X in tables)]
        each = list(zip(labels, tables, strict=True))
        if len(shared) < 2:
            have = ", and ".join(f"{label!r} has {listing(X, 4)}" for label, X in each)
            raise InputError(
                f"The groups share {counted(len(shared), 'column name')}: {have}. Name them alike."
            )
        for label, X in each:
            if own := [name for name in X if name not in shared]:
                who = f"Only {label!r}" if len(each) == 2 else f"{label!r}, but not every group,"
                notes.append(f"{who} has column {listing(own)}, so it was left out.")
                warn(notes[-1])
        for name in shared:
            kinds = [X[name].dtype for X in tables]
            ordered = any(getattr(kind, "ordered", False) for kind in kinds)
            if ordered and any(kind != kinds[0] for kind in kinds):
                raise InputError(f"Give column {name!r} the same categories in every group.")
        tables = [X[shared] for X in tables]
    elif len({X.shape[1] for X in tables}) > 1:
        raise InputError(
            f"The groups have shapes {' and '.join(str(X.shape) for X in tables)}. Give them the "
            "same columns, or pass DataFrames, whose columns are matched by name."
        )
    elif named := [X.columns for X in tables if isinstance(X, pd.DataFrame)]:
        tables = [pd.DataFrame(X, columns=named[0]).reset_index(drop=True) for X in tables]
    if most and most < (d := tables[0].shape[1]):
        tables = [pd.DataFrame(X, columns=names_of(X, d)) for X in tables]
        variances = [column_variances(frame_values(X, "pearson")) for X in tables]
        within = np.average(variances, 0, [*map(len, tables)])
        tables = [X.iloc[:, most_variable(within, most)] for X in tables]
        notes.append(f"Of {d:,} columns, the {most:,} that vary most within the groups were kept.")
    if tables[0].shape[1] > matrices.LARGE:
        raise InputError(
            f"compare takes up to {matrices.LARGE:,} columns. Keep fewer, by most_variable."
        )
    return tables, notes


def take_rows(table: Any, rows: matrices.Indices) -> Any:
    return None if table is None else table.take(rows, axis=0)
