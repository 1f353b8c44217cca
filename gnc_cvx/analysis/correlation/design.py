"""Covariates as a design matrix: numbers and dates as they are, and categories as indicators."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array


class Encoding(NamedTuple):
    """How one covariate becomes columns. Each has mean 0 on the rows that it was learnt from."""

    name: str
    centre: float | Array
    scale: float = 1.0
    levels: pd.Index | None = None  # of a category

    @classmethod
    def of(cls, name: str, column: pd.Series, as_category: bool = False) -> Encoding:
        if as_category or (x := as_numbers(column)) is None:
            shares = _labels(column).value_counts(normalize=True, sort=False)
            return cls(name, shares.to_numpy(), levels=shares.index)
        if np.isinf(x).any():
            raise InputError(
                f"Covariate {name!r} has an infinite value. Replace it with a finite number, or "
                "with NaN to mark it missing."
            )
        return cls(name, float(x.mean()), float(np.abs(x - x.mean()).max()) or 1.0)

    def columns(self, column: pd.Series) -> Array:
        """A missing value, or a level that was never seen, gets zeros: the average."""
        if self.levels is None:
            if (x := as_numbers(column)) is None:
                raise InputError(
                    f"Covariate {self.name!r} must hold numbers, as it did in the fit."
                )
            return np.nan_to_num((x[:, None] - self.centre) / self.scale)
        codes = self.levels.get_indexer(pd.Index(_labels(column)))[:, None]
        return ((codes == np.arange(len(self.levels))) - self.centre) * (codes >= 0)


def design_matrix(encodings: Collection[Encoding], covariates: pd.DataFrame) -> Array:
    """With a constant first."""
    parts = (encoding.columns(covariates[encoding.name]) for encoding in encodings)
    return np.hstack((np.ones((len(covariates), 1)), *parts))


def as_numbers(column: pd.Series) -> Array | None:
    """Dates and durations count in days. None for categories and text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    elif column.dtype == object:
        known = column.dropna()
        if all(isinstance(value, datetime.date) for value in known):
            column = pd.to_datetime(column, utc=True)
        elif all(isinstance(value, numbers.Real | decimal.Decimal) for value in known):
            column = column.where(column.notna(), np.nan).astype(np.float64)
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    return column.to_numpy(np.float64, na_value=np.nan) if column.dtype.kind in "biuf" else None


def _labels(column: pd.Series) -> pd.Series:
    """As plain values, so that categories which no row has do not count."""
    return column.astype(object)
