"""Training and test rows that the caller listed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Indices


class Splits:
    def __init__(self, pairs: Iterable[Any]) -> None:
        try:
            self.pairs = [(_rows(train), _rows(test)) for train, test in pairs]
        except (TypeError, ValueError) as error:
            raise InputError(
                f"cv must be a number, a splitter, or (train, test) pairs of rows: {error}."
            ) from None

    def check(self, n: int) -> None:
        if any(rows.max(initial=0) >= n for pair in self.pairs for rows in pair):
            raise InputError(f"A split in cv has a row beyond X's {n:,}. Rows count from 0.")

    def among(self, row_numbers: Indices) -> list[tuple[Indices, Indices]]:
        """As places among the rows that are left, given the caller's numbers for those."""

        def places(rows: Indices) -> Indices:
            return np.flatnonzero(np.isin(row_numbers, rows))

        found = [(places(train), places(test)) for train, test in self.pairs]
        if not found or any(len(train) < 2 or not len(test) for train, test in found):
            raise InputError("Each split in cv needs two of X's rows to train on, and one to test.")
        return found


def _rows(rows: Any) -> Indices:
    array = np.asarray(rows)
    if array.ndim != 1 or (array.size and (array.dtype.kind not in "biu" or array.min() < 0)):
        raise ValueError("rows are numbered from 0")
    return np.flatnonzero(array) if array.dtype == bool else array
