"""From partial correlations and their variances to intervals, p-values and q-values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtr, stdtrit

from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices

from .regressions import regressions
from .variances import Inflation

_SINGULAR = "the pair and its neighbours have too few rows, or a singular correlation matrix"


class FisherZ(NamedTuple):
    """For each pair, Fisher's z, whose error over `error` is about Student's t; or NaN."""

    z: Array
    error: Array
    dof: Array

    @classmethod
    def of(
        cls, C: Entries, n: float, inflation: Inflation, graph: sparse.csr_array, pairs: Indices
    ) -> FisherZ:
        """`pairs` has shape (m, 2)."""
        r, given, factor, dof = np.empty((4, len(pairs)))
        with np.errstate(invalid="ignore", divide="ignore"):
            for batch in regressions(C, graph, pairs):
                r[batch.places], given[batch.places] = batch.partial, batch.variables.shape[1] - 2
                factor[batch.places], dof[batch.places] = inflation(batch)
            # Each variable given costs a row. On m Gaussian rows z has variance 1/(m − 3) and
            # excess kurtosis 2/m, and this t has the same two.
            rows = np.where((n - given > 3) & (factor > 0), n - given, np.nan)
            error = np.sqrt(factor / (rows - 7 / 3))
            return cls(np.arctanh(r) + 0 * error, error + 0 * r, 1 / (1 / (3 * rows) + 1 / dof))

    @property
    def p(self) -> Array:
        return 2 * stdtr(self.dof, -np.abs(self.z) / self.error)

    @property
    def standard_error(self) -> Array:
        """Of the partial correlation itself."""
        return self.error / np.cosh(self.z) ** 2

    def interval(self, level: float) -> Array:
        half_width = -stdtrit(self.dof, level / 2) * self.error
        return np.tanh([self.z - half_width, self.z + half_width])


def q_values(p: Array, unlisted: int = 0) -> Array:
    """Benjamini and Hochberg's. A NaN is no test, and the `unlisted` tests count as p = 1."""
    from scipy.stats import false_discovery_control

    q, tested = np.full(len(p), np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = false_discovery_control(p[tested]) * (1 + unlisted / tested.sum())
    return np.minimum(q, 1)


def holm(p: Sequence[float]) -> Array:
    """Corrected so that the chance of any false alarm among them is at most the level."""
    order, corrected = np.argsort(p), np.empty(len(p))
    corrected[order] = np.maximum.accumulate(np.sort(p) * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1)


def pair_table(
    names: Sequence[str],
    pairs: Indices,
    estimate: Array,
    error: Array,
    interval: Array,
    p: Array,
    unlisted: int = 0,
    methods: str = "",
    reasons: np.ndarray | None = None,
) -> pd.DataFrame:
    """The surest first. `methods` goes with the table, for a report.

    `reasons` says why a pair has no test, where that was known beforehand.
    """
    source, target = np.array(names, dtype=object)[pairs.T]
    columns = {"source": source, "target": target, "estimate": estimate, "standard_error": error}
    columns |= {"lower": interval[0], "upper": interval[1]}
    columns |= {"p_value": p, "q_value": q_values(p, unlisted)}
    if reasons is not None and np.isnan(p).any():
        columns["reason"] = np.where(np.isnan(p) & (reasons == ""), _SINGULAR, reasons)
    order = np.lexsort((-np.abs(estimate), p))
    table = pd.DataFrame({name: column[order] for name, column in columns.items()})
    table.attrs["methods"] = methods
    return table
