"""Groups in a file: of its rows, to be compared, and of the variables, to be coloured."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, counted, listing
from .covariates import read_with_covariates
from .dialect import WHITESPACE, Dialect
from .formats import as_delimited
from .records import records
from .source import Source, name_of, read_bytes


def read_two_groups(
    source: Source, by: str, between: Sequence[str] | None, dialect: Dialect, **shape: Any
) -> tuple[dict[str, pd.DataFrame], list[pd.DataFrame | None], list[str]]:
    """The rows with each of two values in the column `by`, their covariates, and the notices."""
    table, known, labels = read_with_covariates(source, dialect, by, **shape)
    values, notices = sorted(set(labels) - {""}), list(table.notices)
    # pandas writes 1 as 1.0 in a column with missing values.
    chosen = [f"{v}.0" if v not in values else v for v in between or values]
    if len(chosen) != 2 or len(set(chosen) & set(values)) != 2:
        raise InputError(
            f"Column {by!r} has {counted(len(values), 'value')}: {listing(values)}. "
            + ("Name two of them with --between A,B." if len(values) > 1 else "Choose another.")
        )
    if others := int(np.count_nonzero(~np.isin(labels, chosen))):
        notices.append(f"Left out {counted(others, 'row')} whose {by!r} is blank or another value.")
    parts = {f"{by} = {value}": table.data[labels == value] for value in chosen}
    varies = np.all([part.max() > part.min() for part in parts.values()], axis=0)
    if varies.any() and not varies.all():
        flat = table.data.columns[~varies]
        notices.append(f"Left out column {listing(flat)}: constant or empty in one group.")
        parts = {label: part.drop(columns=flat) for label, part in parts.items()}
    return parts, [None if known is None else known[labels == value] for value in chosen], notices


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
