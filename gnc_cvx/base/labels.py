"""Matches the rows of two tables by their labels, and variables with their groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, listing


def match_labels(
    wanted: pd.Index, labels: pd.Index, if_repeated: Callable[[str], str]
) -> NDArray[np.int64]:
    """For each wanted label, the position of the row that has it in `labels`, or −1 if none does.

    If several rows share a label, the match would be a guess, so an `InputError` is raised.
    `if_repeated` makes its message from the list of those labels. As in pandas, a missing label
    matches a missing label; a caller that does not want that leaves such rows out.
    """
    if labels.has_duplicates:
        raise InputError(if_repeated(listing(labels[labels.duplicated()].unique())))
    return np.asarray(labels.get_indexer_for(wanted), np.int64)


def rows_by_label(
    table: pd.DataFrame, labels: pd.Index, wanted: pd.Index, if_repeated: Callable[[str], str]
) -> pd.DataFrame:
    """The row of `table` for each wanted label, and a row of missing values where there is none."""
    positions = match_labels(wanted, labels, if_repeated)
    return table.reset_index(drop=True).reindex(positions).set_axis(wanted)


def group_of_each(names: tuple[str, ...], groups: Any, keyword: str = "groups") -> np.ndarray:
    """From a mapping or Series by name, or a list in the order of the variables."""
    if hasattr(groups, "keys"):
        by_name = {str(key): value for key, value in dict(groups).items()}
        if absent := [name for name in names if name not in by_name]:
            if isinstance(groups, Mapping) or len(absent) < len(names):
                raise InputError(f"{keyword} has no entry for {listing(absent)}. Add them.")
        else:
            groups = [by_name[name] for name in names]
    entries = list(groups) if np.iterable(groups) else []
    if len(entries) != len(names):
        raise InputError(f"{keyword} needs one entry for each of the {len(names)} variables.")
    return np.array([str(group) for group in entries])
