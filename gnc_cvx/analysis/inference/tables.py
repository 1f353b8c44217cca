"""The groups' tables, with their columns and their declarations matched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.options import OF_ROWS, TYPES, Options
from gnc_cvx.analysis.preparation.declarations import group_codes
from gnc_cvx.analysis.preparation.matching import are_values, has_labels, is_table, split_declared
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


def declared_of_each(
    tables: Sequence[Any], labels: Sequence[str], options: Options, paired: bool
) -> tuple[list[Any], list[Options]]:
    """The groups' variables, and for each the options with its own covariates and study."""
    each, some_rows = [dict[str, Any]() for _ in tables], False
    for name in OF_ROWS:
        given = getattr(options, name)
        are_rows = is_table if name == "covariates" else are_values
        one_each = (
            isinstance(given, list | tuple)
            and len(given) == len(tables)
            and all(map(are_rows, given))
        )
        if not one_each and are_rows(given):
            _check_one_table(given, name, tables, paired)
            some_rows = True
        for k, own in enumerate(each):
            own[name] = given[k] if one_each else given
    groups = []
    for X, label, own in zip(tables, labels, each, strict=True):
        try:
            groups.append(split_declared(X, replace(options, **own), some_rows=some_rows))
        except InputError as error:
            raise InputError(f"In {label!r}: {error}") from None
    return [X for X, _ in groups], [own for _, own in groups]


def _check_one_table(given: Any, name: str, tables: Sequence[Any], paired: bool) -> None:
    remedy = "one for each group, as a tuple: (first, second)."
    if not all(has_labels(X, given) for X in tables):
        raise InputError(
            f"One table of {name} needs a row for each label in every group's index. Or give "
            + remedy
        )
    if not paired and any(a.index.isin(b.index).any() for a, b in combinations(tables, 2)):
        raise InputError(
            f"The groups share labels of rows, so one table of {name} cannot serve both. Give "
            + remedy
        )


def for_table(options: Options, X: Any, rows: matrices.Indices | None) -> Options:
    """A group's options, for the columns that X has kept and for these of its rows."""
    tables = {name: table for name in OF_ROWS if (table := getattr(options, name)) is not None}
    known = {*names_of(X, X.shape[1])}.union(*tables.values())
    changes: dict[str, Any] = {
        name: [column for column in getattr(options, name) or () if column in known] or None
        for name in TYPES
    }
    if rows is not None:
        changes |= {name: table.take(rows, axis=0) for name, table in tables.items()}
    return replace(options, **changes)


def owners_of_rows(each: Sequence[Options]) -> list[matrices.Indices] | None:
    """Each row's cluster, or else its subject, numbered alike in all groups; None if undeclared."""
    option = "subject" if each[0].cluster is None else "cluster"
    if getattr(each[0], option) is None:
        return None
    tables = [getattr(own, option) for own in each]
    joined = pd.concat([table.set_axis(range(table.shape[1]), axis=1) for table in tables])
    return np.split(group_codes(joined), np.cumsum([*map(len, tables)])[:-1])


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
