"""Recognises a table in long form, which has a row for each variable of each observation."""

from __future__ import annotations

from itertools import combinations

import pandas as pd

_MOST_COLUMNS = 10


def long_form(labels: pd.DataFrame, numbers: pd.DataFrame) -> str:
    """How to pivot the table, or "" if it is not in long form.

    In long form, two columns of repeated labels together tell each row from the others. Every other
    column describes one of those two, except for the one that has the values.
    """
    table = pd.concat((labels.iloc[:, :_MOST_COLUMNS], numbers), axis=1)
    counts = table.nunique().sort_values(kind="stable")
    for variable, row in combinations(counts.index[2 * counts <= len(table)], 2):
        is_full = counts[variable] * counts[row] <= 2 * len(table)
        if variable in numbers or not is_full or table.duplicated([variable, row]).any():
            continue
        vary = [table.groupby(key).nunique().max() > 1 for key in (variable, row)]
        free = [
            name for name in table.columns.drop([variable, row]) if vary[0][name] & vary[1][name]
        ]
        if len(free) == 1 and free[0] in numbers:
            return (
                f"The table is in long form: it has one {free[0]!r} for each {variable!r} and "
                f"{row!r}. Give each variable its own column, as pandas does with "
                f"table.pivot(index={row!r}, columns={variable!r}, values={free[0]!r})."
            )
    return ""
