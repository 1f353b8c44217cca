"""Matches the rows of two tables by their labels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, listing


def match_labels(
    wanted: pd.Index, labels: pd.Index, if_repeated: Callable[[str], str]
) -> NDArray[np.int64]:
    """For each wanted label, the position of the row that has it in `labels`, or −1 if none does.

    A missing label matches nothing. If several rows share a label, the match would be a guess, so
    an `InputError` is raised. `if_repeated` makes its message from the list of those labels.
    """
    positions = np.flatnonzero(labels.notna())
    present = labels[positions]
    if present.has_duplicates:
        raise InputError(if_repeated(listing(present[present.duplicated()].unique())))
    # `get_indexer` gives −1 for no match, which selects the −1 that is appended here.
    return np.append(positions, -1)[present.get_indexer(wanted)]


def rows_by_label(
    table: pd.DataFrame, labels: pd.Index, wanted: pd.Index, if_repeated: Callable[[str], str]
) -> pd.DataFrame:
    """The row of `table` for each wanted label, and a row of missing values where there is none."""
    positions = match_labels(wanted, labels, if_repeated)
    return table.reset_index(drop=True).reindex(positions).set_axis(wanted)
