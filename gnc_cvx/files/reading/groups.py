"""Groups in a file: of its rows, to be compared, and of the variables, to be coloured."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError, counted, listing

from .covariates import read_with_covariates
from .dialect import WHITESPACE, Dialect
from .formats import as_delimited
from .records import records
from .source import Source, name_of, read_bytes

_MOST_GROUPS = 10
_LEAST_ROWS = 10


class Group(NamedTuple):
    data: pd.DataFrame
    covariates: pd.DataFrame | None
    others: pd.DataFrame  # the columns that are no variables, with the same index

    def where(self, rows: np.ndarray) -> Group:
        known = None if self.covariates is None else self.covariates[rows]
        return Group(self.data[rows], known, self.others[rows])

    def with_index(self, index: pd.Index) -> Group:
        known = None if self.covariates is None else self.covariates.set_axis(index)
        return Group(self.data.set_axis(index), known, self.others.set_axis(index))


def read_groups(
    source: Source, by: str, between: Sequence[str] | None, dialect: Dialect, **shape: Any
) -> tuple[dict[str, Group], list[str]]:
    """The rows with each value in the column `by`, and the notices."""
    table, known, labels = read_with_covariates(source, dialect, by, **shape)
    values, notices = sorted(set(labels) - {""}), list(table.notices)
    # pandas writes 1 as 1.0 in a column with missing values.
    chosen = [f"{v}.0" if v not in values else v for v in between or values]
    if not 2 <= len(chosen) == len(set(chosen) & set(values)) <= _MOST_GROUPS:
        remedy = f"Name from 2 to {_MOST_GROUPS} of them with --between A,B."
        raise InputError(
            f"Column {by!r} has {counted(len(values), 'value')}: {listing(values)}. "
            + (remedy if len(values) > 1 else "Choose another.")
        )
    if others := int(np.count_nonzero(~np.isin(labels, chosen))):
        notices.append(f"Left out {counted(others, 'row')} whose {by!r} is blank or another value.")
    data, rows = table.data, {f"{by} = {value}": labels == value for value in chosen}
    if len(rows) > 2 and (few := [v for v in chosen if np.sum(labels == v) < _LEAST_ROWS]):
        raise InputError(
            f"Column {by!r} is {listing(few)} in under {_LEAST_ROWS} rows, too few for a group. "
            f"Its values are {listing(values)}; name those to compare with --between A,B."
        )
    varies = np.all([data[own].max() > data[own].min() for own in rows.values()], axis=0)
    if varies.any() and not varies.all():
        flat = data.columns[~varies]
        notices.append(f"Left out column {listing(flat)}: constant or empty in one group.")
        data = data.drop(columns=flat)
    whole = Group(data, known, table.others.set_axis(data.index))
    return {label: whole.where(own) for label, own in rows.items()}, notices


def read_variable_groups(source: Source, names: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """From a column of the variables' names and the nearest that groups them; with notices."""
    wanted = set(names)
    data, delimiter = as_delimited(read_bytes(source, Dialect()), Dialect(), [])
    rows = [r.cells for r in records(io.BytesIO(data), delimiter) if len(r.cells) > 1]
    if delimiter == WHITESPACE or not rows:  # a group's name may hold spaces
        rows = [
            cells
            for line in data.decode().splitlines()
            if len(cells := line.strip().split(maxsplit=1)) > 1
        ]
    width = min(map(len, rows), default=0)
    matches = [len(wanted & {cells[j] for cells in rows}) for j in range(width)]
    if not any(matches):
        raise InputError(
            f"{name_of(source)} gives no group to any variable, such as {listing(names, 3)}. "
            "Give it a line for each, with the variable's name and then its group."
        )
    j, groups = int(np.argmax(matches)), dict[str, str]()
    # A codebook may also hold each item's wording, which groups nothing.
    counts = {k: len({cells[k] for cells in rows if cells[j] in wanted}) for k in range(width)}
    k = min(counts.keys() - {j}, key=lambda k: (not 1 < counts[k] < matches[j], abs(k - j - 0.1)))
    for cells in rows:
        name, group = cells[j], cells[k]
        if name in wanted and group and groups.setdefault(name, group) != group:
            raise InputError(f"{name_of(source)} gives {name!r} two groups. Keep one.")
    absent = [name for name in names if name not in groups]
    notices = [f"{name_of(source)} gives no group to {listing(absent)}."] if absent else []
    if width > 2:
        notices.append(f"The groups are from column {k + 1} of {name_of(source)}.")
    return groups | dict.fromkeys(absent, "no group"), notices
