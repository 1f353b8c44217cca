"""Matching the rows of a second file to a table's, by the labels that they share."""

from __future__ import annotations

from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError
from gnc_cvx.base.labels import rows_by_label

from .cells import number_text
from .columns import row_counters
from .table import Table

# A column labels the rows if this share of its values are distinct.
_DISTINCT = 0.8


def match_rows(table: Table, file: pd.DataFrame, path: str) -> tuple[Table, pd.DataFrame]:
    """Both with one index and without the column that matched them. Unmatched rows are NaN."""
    own = {str(name): column for name, column in table.others.items()}
    own |= {name: table.data[name] for name in (table.data.columns[0], *file) if name in table.data}
    mine = [name for name, column in own.items() if _holds_labels(column)]
    keys = [name for name in file if _holds_labels(file[name]) and _is_distinct(file[name])]

    def evidence(name: str, key: str) -> int:
        """The labels that two columns share. Numbers can do so by chance, or by counting rows."""
        a, b = own[name], file[key]
        shared = int(_as_text(a).dropna().unique().isin(_as_text(b)).sum())
        if b.dtype.kind != "f":
            return shared
        by_chance = name != key and 2 * shared < len(a)
        return 0 if by_chance or (_counts_rows(a) and _counts_rows(b)) else shared

    pairs = [(name, key) for name in mine for key in keys]
    best = max(pairs, key=lambda pair: (evidence(*pair), pair[0] == pair[1]), default=None)
    if best is not None and evidence(*best):
        return _by_labels(table, own[best[0]], file, file[best[1]], path)

    # Labels on both sides that do not match may be spelt differently, and be in another order.
    labelled = [name for name in mine if _is_distinct(own[name]) and not _counts_rows(own[name])]
    labels = [key for key in keys if file[key].dtype.kind != "M" and not _counts_rows(file[key])]
    if len(file) != len(table.data) or (labelled and labels):
        raise InputError(
            f"The rows of {path} cannot be matched to the table's: no column of it has the labels "
            "of the table's rows. Give it such a column, with the labels spelt alike."
        )
    notice = f"No labels match the rows of {path} to the table's, so they were taken in order."
    names = [key for key in keys if file[key].dtype.kind == "O" or _counts_rows(file[key])]
    in_order = file.drop(columns=names).reset_index(drop=True)
    return replace(table, notices=(*table.notices, notice)), in_order


def _by_labels(
    table: Table, own: pd.Series, file: pd.DataFrame, key: pd.Series, path: str
) -> tuple[Table, pd.DataFrame]:
    rows, labels = _as_text(own), _as_text(key)
    wanted = labels.isin(rows.dropna())  # a label that the table lacks may be repeated

    def if_repeated(repeated: str) -> str:
        return f"{path} has several rows for {repeated}. Keep one for each."

    # R and pandas write the numbers of the rows too, which are no covariate.
    unused = [key.name, *(name for name in file.columns[:1] if _counts_rows(file[name]))]
    matched = rows_by_label(file.drop(columns=unused)[wanted], labels[wanted], rows, if_repeated)
    data = table.data.drop(columns=[own.name], errors="ignore").set_axis(rows)
    notice = f"The rows of {path} were matched by its {key.name!r} to the table's {own.name!r}."
    return replace(table, data=data, notices=(*table.notices, notice)), matched


def _holds_labels(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or not (column.dropna() % 1).any()


def _is_distinct(column: pd.Series) -> bool:
    return column.nunique() >= _DISTINCT * column.count()


def _counts_rows(column: pd.Series) -> bool:
    """From 0 or 1, in order."""
    if column.dtype.kind != "f" or column.iloc[0] not in (0, 1):
        return False
    return bool(len(row_counters(np.c_[column])))


def _as_text(column: pd.Series) -> pd.Index:
    """So that 7 and 7.0 are one label, and so are two ways of encoding an accent or a space."""
    text = column.map(
        lambda x: number_text(x) if isinstance(x, float) else normalize("NFKC", str(x)), "ignore"
    )
    return pd.Index(text, object)
