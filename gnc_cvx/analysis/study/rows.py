"""What is known about the rows of a table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gnc_cvx.core.linalg.matrices import Array, Indices


@dataclass(frozen=True, eq=False)
class Study:
    """By default the rows are independent and count equally."""

    row_numbers: Indices  # each row's place in the caller's table
    autocorrelation: Array | None = None  # (lags, d), if the rows are a series
    differenced: bool = False  # whether each row is now the step from the one before

    def __len__(self) -> int:
        return len(self.row_numbers)

    def places(self, row_numbers: Indices) -> Indices:
        """Where these rows of the caller's table now are; −1 for one that has been left out."""
        return np.asarray(pd.Index(self.row_numbers).get_indexer(pd.Index(row_numbers)))

    def of_rows(self, rows: Indices) -> Study:
        return replace(self, row_numbers=self.row_numbers[rows])

    def of_columns(self, columns: Indices) -> Study:
        if self.autocorrelation is None:
            return self
        return replace(self, autocorrelation=self.autocorrelation[:, columns])
