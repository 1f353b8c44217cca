"""Two groups' tables, with their columns and their covariates matched."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..base import checks
from ..base.errors import InputError, counted, listing, warn
from ..linalg import matrices
from ..preparation.matching import has_labels, is_table, split_covariates
from ..preparation.table import names_of


def covariates_of_each(
    tables: Sequence[Any], labels: Sequence[str], covariates: Any
) -> list[tuple[Any, Any]]:
    """Each group's variables and covariates."""
    if covariates is None:
        return [(X, None) for X in tables]
    pair = (
        isinstance(covariates, list | tuple)
        and len(covariates) == 2
        and all(map(is_table, covariates))
    )
    if is_table(covariates) and not all(has_labels(X, covariates) for X in tables):
        raise InputError(
            "One table of covariates needs a row for each label in both groups' indices. Or give "
            "one for each group, as a pair: (first, second)."
        )
    if is_table(covariates) and len(tables[0].index.intersection(tables[1].index)):
        raise InputError(
            "The groups share labels of rows, so one table of covariates cannot serve both. Give "
            "one for each group, as a pair: (first, second)."
        )
    groups = []
    for X, label, own in zip(tables, labels, covariates if pair else [covariates] * 2, strict=True):
        try:
            groups.append(split_covariates(X, own, some_rows=not pair))
        except InputError as error:
            raise InputError(f"In {label!r}: {error}") from None
    return groups


def match_columns(X1: Any, X2: Any, labels: Sequence[str]) -> tuple[list[Any], list[str]]:
    """Both tables with the same columns in the same order, and a note on any others."""
    tables = [X if isinstance(X, pd.DataFrame) else checks.floats("X", X) for X in (X1, X2)]
    notes = []
    if any(X.ndim != 2 for X in tables):
        raise InputError("Each group must be a table, with a row for each observation.")
    if all(isinstance(X, pd.DataFrame) for X in tables):
        one, other = tables = [X.set_axis(names_of(X, 0), axis=1) for X in (X1, X2)]
        shared = [name for name in one if name in other]
        if len(shared) < 2:
            raise InputError(
                f"The groups share {counted(len(shared), 'column name')}: {labels[0]!r} has "
                f"{listing(one, 4)}, and {labels[1]!r} has {listing(other, 4)}. Name them alike."
            )
        for label, X in zip(labels, tables, strict=True):
            if own := [name for name in X if name not in shared]:
                notes.append(f"Only {label!r} has column {listing(own)}, so it was left out.")
                warn(notes[-1])
        for name in shared:
            kinds = one[name].dtype, other[name].dtype
            if any(getattr(kind, "ordered", False) for kind in kinds) and kinds[0] != kinds[1]:
                raise InputError(f"Give column {name!r} the same categories in both groups.")
        tables = [X[shared] for X in tables]
    elif tables[0].shape[1:] != tables[1].shape[1:]:
        raise InputError(
            f"The groups have shapes {tables[0].shape} and {tables[1].shape}. Give them the same "
            "columns, or pass two DataFrames, whose columns are matched by name."
        )
    elif named := [X.columns for X in tables if isinstance(X, pd.DataFrame)]:
        tables = [pd.DataFrame(X, columns=named[0]) for X in tables]
    if tables[0].shape[1:] > (matrices.LARGE,):
        raise InputError(f"compare takes up to {matrices.LARGE:,} columns. Keep fewer.")
    return tables, notes
