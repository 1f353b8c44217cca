"""What is known about the rows of a table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

# With fewer independent units than this, their variance is too uncertain to use.
LEAST_UNITS = 10


@dataclass(frozen=True, eq=False)
class Study:
    """By default the rows are independent and count equally.

    Dependent rows are described in one of two ways. Either they fall into `units` that are
    independent of each other, or they are a series with an `autocorrelation`. Subjects and units
    are numbered from 0, with no gaps.
    """

    row_numbers: Indices  # each row's place in the caller's table
    weights: Array | None = None  # positive, with mean 1
    subjects: Indices | None = None  # each row's subject, whose mean is to be removed
    units: Indices | None = None  # each row's cluster; or its subject, if there are enough of them
    # With a declared time, the rows are in its order, subject by subject. A row's position counts
    # steps of time, and leaps at a new subject or day. Its rank orders the times of all subjects.
    positions: Indices | None = None
    time_ranks: Indices | None = None
    autocorrelation: Array | None = None  # (lags, d), if the rows are a series
    period: int = 0  # the lag at which the rows of an undeclared panel come round again
    differenced: bool = False  # whether each row is now the step from the one before

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def is_timed(self) -> bool:
        return self.positions is not None

    @property
    def is_dependent(self) -> bool:
        return self.units is not None or self.autocorrelation is not None

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and count equally."""
        return self.weights is None and not self.is_dependent

    @property
    def is_series(self) -> bool:
        """Whether the rows are declared to be a time series, and are not in independent units."""
        return self.is_timed and self.units is None

    @property
    def n_subjects(self) -> int:
        return 0 if self.subjects is None else int(self.subjects.max()) + 1

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def row_units(self) -> Indices:
        """Each row's unit. Where there are none, each row is its own."""
        return np.arange(len(self)) if self.units is None else self.units

    @property
    def effective_units(self) -> float:
        """Kish's (Σ W)² / Σ W², for the units' total weights W: their number, if W is constant."""
        totals = np.bincount(self.row_units, self.weights)
        return float(totals.sum() ** 2 / (totals @ totals))

    @property
    def is_first(self) -> Mask:
        """Whether each row is the first of its subject, or of the table."""
        subjects = np.zeros(len(self), int) if self.subjects is None else self.subjects
        return np.diff(subjects, prepend=-1) != 0

    def sums_by(self, groups: Indices) -> sparse.csr_array:
        """The matrix that takes a table to the weighted sum of each group's rows."""
        return sparse.csr_array((self.row_weights, (groups, np.arange(len(self)))))

    def subject_means(self, X: Array) -> Array:
        """For each row, its subject's weighted mean of each column; 0 where there is none."""
        if self.subjects is None:
            return np.zeros(X.shape)
        sums, present = self.sums_by(self.subjects), ~np.isnan(X)
        totals = np.maximum(sums @ present.astype(float), np.finfo(float).tiny)
        return (sums @ np.where(present, X, 0.0) / totals)[self.subjects]

    def earlier(self, lag: int) -> Indices:
        """For each row, the place of the row so many steps of time before it; or −1."""
        positions = np.arange(len(self)) if self.positions is None else self.positions
        found = np.searchsorted(positions, positions - lag)
        return np.where(positions[found] == positions - lag, found, -1)

    def places(self, row_numbers: Indices) -> Indices:
        """Where these rows of the caller's table now are; −1 for one that has been left out."""
        return np.asarray(pd.Index(self.row_numbers).get_indexer(pd.Index(row_numbers)))

    def of_rows(self, rows: Indices) -> Study:
        """A unit that a resample holds twice counts as two."""
        copy = np.zeros(len(rows), np.int64) if self.units is None else _earlier_copies(rows)

        def renumbered(codes: Indices | None) -> Indices | None:
            if codes is None:
                return None
            return np.unique(codes[rows] + copy * len(self), return_inverse=True)[1]

        return replace(
            self,
            row_numbers=self.row_numbers[rows],
            weights=None
            if self.weights is None
            else self.weights[rows] / self.weights[rows].mean(),
            subjects=renumbered(self.subjects),
            units=renumbered(self.units),
            positions=None if self.positions is None else self.positions[rows],
            time_ranks=None if self.time_ranks is None else self.time_ranks[rows],
        )

    def of_columns(self, columns: Indices) -> Study:
        if self.autocorrelation is None:
            return self
        return replace(self, autocorrelation=self.autocorrelation[:, columns])


def _earlier_copies(rows: Indices) -> Indices:
    """For each entry, how many of those before it are equal to it."""
    order, copies = np.argsort(rows, kind="stable"), np.empty(len(rows), np.int64)
    copies[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return copies
