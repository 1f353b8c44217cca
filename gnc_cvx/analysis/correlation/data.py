"""A table of numbers, with what is known about its rows and columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.study import Columns, Study, regression
from gnc_cvx.base.notes import Note
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, fields_only

from .columns import Summary, standardise, summarise
from .design import Encoding
from .polychoric import MOST_LEVELS, Margins
from .robust_range import RobustRange
from .scores import normal_scores

# The most levels of an item that is known as one by its values alone.
_FEW_LEVELS = 12


@dataclass(frozen=True, eq=False)
class Data:
    values: Array  # (n, d), NaN where missing; it may be the caller's memory
    names: tuple[str, ...]
    notes: tuple[Note, ...]
    study: Study
    isolated: Mask  # the columns that are to have no edges
    items: Mask  # the columns that are ordinal: at first, those whose type says so
    scale_factor: Array | None = None  # of each deviation, for wild values that were left out
    ridge: float = 0.0  # the share by which the correlations are to be shrunk
    unremedied: frozenset[str] = frozenset()  # the remedies that were called for, and not applied
    encodings: tuple[Encoding, ...] = ()  # one for each covariate
    # A constant and the covariates, of shape (n, terms), until they and the subjects' means have
    # been removed. It is None if there is nothing to remove.
    design: Array | None = None
    n_removed_terms: int = 0  # the degrees of freedom that removing it has cost
    columns: Columns = field(default_factory=Columns)  # all that were given, and their roles
    is_scored: bool = False  # whether measurements beside items enter by their normal scores
    # These two have the rows of the caller's table. The first has its columns that were not used,
    # until they have been examined. The second numbers the units that the rows seem to fall into.
    unused: pd.DataFrame | None = None
    suspected_units: Indices | None = None
    # The covariates that are constant within subjects, indexed by the caller's row numbers.
    subject_covariates: pd.DataFrame | None = None

    __getstate__ = fields_only

    @property
    def used(self) -> Indices:
        """The columns that are not isolated."""
        return np.flatnonzero(~self.isolated)

    @property
    def is_declared(self) -> Mask:
        """Whether the user has declared each column's type, which no guess may then overrule."""
        if not (declared := self.columns.declared_as("ordinal", "continuous")):
            return np.zeros(len(self.names), bool)
        return np.array([name in declared for name in self.names])

    @property
    def has_declared_items(self) -> bool:
        return bool((self.items & self.is_declared & ~self.isolated).any())

    @cached_property
    def has_missing(self) -> bool:
        return bool(np.isnan(self.values.min(initial=0.0)))

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.values)

    @cached_property
    def standardised(self) -> tuple[Array, Array, Array]:
        return standardise(self.values, False)

    @cached_property
    def weighted(self) -> tuple[Array, Array, Array]:
        """The same, by the rows' weights. The checks for traps do not use those."""
        weights = self.study.weights
        return self.standardised if weights is None else standardise(self.values, False, weights)

    @cached_property
    def streamed(self) -> Streamed:
        """The unweighted C of a complete table. It is kept, so that passes over it are shared."""
        return Streamed(self.standardised[0].T)

    @cached_property
    def ordinary_range(self) -> RobustRange:
        return RobustRange.of(self.summary, self.values.size)

    @property
    def residuals(self) -> Data:
        """The table less its regression on the covariates and the subjects."""
        return self._residuals or self  # a table that cached itself would be freed late

    @cached_property
    def _residuals(self) -> Data | None:
        if self.design is None:
            return None
        values = regression.residuals(self.values, self.design, self.study)
        return replace(self, values=values, design=None, n_removed_terms=self.n_terms)

    @property
    def n_terms(self) -> int:
        """The degrees of freedom of the covariates and subjects, even once they are removed."""
        if self.design is None:
            return self.n_removed_terms
        return regression.n_terms(self.design, self.study)

    def less_terms(self, rows: Any) -> Any:
        """What the regression leaves of a number of rows, or of an array of such numbers.

        A pair that lacks rows lacks subjects too, so their means cost it a share of its rows.
        """
        if self.study.subjects is None:
            return np.maximum(rows - self.n_terms, 0)
        return rows * (1 - self.n_terms / len(self.values))

    @property
    def has_dependent_rows(self) -> bool:
        return self.study.is_dependent or "dependent_rows" in self.unremedied

    @property
    def heavy_tailed(self) -> Mask:
        """The columns whose kurtosis is five standard errors high."""
        return self.summary.kurtosis > 3 + 5 * np.sqrt(24 / np.maximum(self.summary.rows, 1))

    @property
    def looks_gaussian(self) -> bool:
        """Whether the rows are complete and independent, with no sign of items or long tails."""
        if (
            self.has_missing
            or not self.study.is_simple
            or self.suspected_units is not None
            or self.unremedied
            or self.ridge
            or not self.values.size
        ):
            return False
        left = self.residuals
        overall = left.summary.kurtosis.mean() > 3.05 + 4 * math.sqrt(24 / self.values.size)
        coarse = self.summary.distinct <= min(_FEW_LEVELS, len(self.values) / 2)
        return not (overall or coarse.any() or left.heavy_tailed.mean() >= 0.02)

    @cached_property
    def margins(self) -> Margins:
        X, weights = self.values, self.study.weights
        X = np.where(self.items, X, normal_scores(X, weights)) if self.is_scored else X
        return Margins.of(X, self.items, weights)

    def with_items(self) -> Data:
        """With the columns that have only a few values marked as items too."""
        distinct, rows = self.summary.distinct, self.summary.rows
        most = np.where(self.items, MOST_LEVELS, np.minimum(_FEW_LEVELS, rows / 2))
        return replace(self, items=np.where(self.is_declared, self.items, distinct <= most))

    def of_rows(self, rows: Indices) -> Data:
        design = None if self.design is None else self.design[rows]
        return replace(
            self, values=self.values[rows], study=self.study.of_rows(rows), design=design
        )

    def of_columns(self, columns: Indices) -> Data:
        """`columns` is in rising order."""
        if len(columns) == len(self.names):
            return self
        return replace(
            self,
            values=self.values[:, columns],
            names=tuple(self.names[j] for j in columns),
            isolated=self.isolated[columns],
            items=self.items[columns],
            scale_factor=None if self.scale_factor is None else self.scale_factor[columns],
            study=self.study.of_columns(columns),
        )
