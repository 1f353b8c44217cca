"""Step 1 of Algorithm 1: the correlation matrix C and the standard deviations D."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gnc_cvx.analysis.linalg.repair import nearby_definite
from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.study.regression import centring_attenuation
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.notes import Note
from gnc_cvx.core.linalg.entries import Entries, Stored
from gnc_cvx.core.linalg.matrices import Array, Indices

from .columns import standardise
from .data import Data
from .kinds import CORRELATIONS

PAIR_ROWS = np.float32  # counts of rows need no more digits, and the matrix may be large


@dataclass(frozen=True, eq=False)
class Moments:
    """All that Algorithm 1 needs to know about the data."""

    C: Entries
    scale: Array
    names: tuple[str, ...]
    n_samples: int | None
    n_effective: float | None  # rows behind an average correlation; less where values are missing
    notes: tuple[Note, ...] = ()
    repair_distance: float = 0.0
    pair_rows: Array | None = None  # the rows behind each pair, if the search is to heed them
    isolated: tuple[int, ...] = ()  # the variables that can have no edge
    correlation: str | None = None  # how C was estimated, unless it was given or loaded
    covariates: tuple[str, ...] = ()
    n_terms: int = 0  # their degrees of freedom, which `n_effective` and `pair_rows` allow for

    def isolate(self, columns: Indices) -> Moments:
        """With these columns unrelated to all others, so that nothing can give them an edge.

        It reuses the matrices, so `self` is spent.
        """
        if not len(columns):
            return self
        isolated = tuple(sorted({*self.isolated, *columns.tolist()}))
        return replace(self, C=self.C.isolate(columns), isolated=isolated)

    def shrink(self, ridge: float) -> Moments:
        """With (1 − ridge)·C + ridge·I in place of C."""
        if not ridge:
            return self
        if isinstance(self.C, Streamed):
            return replace(self, C=self.C.shrink(ridge))
        C = (1 - ridge) * self.C.dense()
        np.fill_diagonal(C, 1.0)
        return replace(self, C=Stored(C))

    def given(self, covariates: tuple[str, ...], n_terms: int) -> Moments:
        """For correlations that have been adjusted: each term has cost a row."""
        rows = self.n_effective and max(self.n_effective - n_terms, 1.0)
        return replace(self, covariates=covariates, n_terms=n_terms, n_effective=rows)

    def repair(self, min_eigenvalue: float | None) -> Moments:
        if min_eigenvalue is None:
            return self
        C = nearby_definite(before := self.C.dense(), min_eigenvalue)
        return replace(self, C=Stored(C), repair_distance=float(np.linalg.norm(C - before)))


def moments_of_data(
    data: Data, correlation: str, assume_centered: bool, *, lenient: bool = False,
    streamed: bool = False,
) -> Moments:  # fmt: skip
    """If `lenient`, as in a resample, an undefined correlation is 0 rather than an error.

    With `streamed`, C is not stored if it need not be.
    """
    X, kind = data.values, CORRELATIONS[correlation]
    n, d = X.shape
    centred, rows = assume_centered and kind.linear, float(n)
    with np.errstate(invalid="ignore", divide="ignore"):
        estimate = kind.estimate(data, centred)
    C: Entries
    if isinstance(estimate, Streamed):
        C = estimate if streamed else Stored(estimate.dense())
    else:
        C = _check_defined(without_attenuation(estimate, data), data, lenient)
    if kind.ranks:
        scale = np.ones(d)  # section 4: ranks carry no scale
    else:
        scale = (standardise(X, True, data.study.weights) if centred else data.residuals.weighted)[
            2
        ]
    if not scale.all():  # in a resample a column may be constant
        scale = np.where((scale == 0) & (data.residuals.summary.distinct < 2), 1.0, scale)
    check_scale(scale, data.names)
    if data.has_missing and d > 1:
        present = d - np.isnan(X).sum(axis=1)
        rows = float(present @ (present - 1) / (d * (d - 1)))
    return Moments(
        C,
        scale,
        data.names,
        n,
        max(float(data.less_terms(rows)), 1.0),
        data.notes,
        correlation=correlation,
        covariates=tuple(encoding.name for encoding in data.encodings),
        n_terms=data.n_terms,
    )


def without_attenuation(C: Array, data: Data) -> Array:
    """For a table with missing values from which the subjects' means have been removed."""
    if data.study.subjects is None or data.design is not None or not data.has_missing:
        return C
    return np.clip(C / centring_attenuation(data.study, ~np.isnan(data.values)), -1, 1)


def _check_defined(C: Array, data: Data, lenient: bool) -> Stored:
    np.fill_diagonal(C := np.require(C, np.float64, "W"), 1.0)
    if np.isnan(C.sum()):
        if not lenient:
            raise _no_correlation(data, *np.argwhere(np.isnan(C))[0])
        C[np.isnan(C)] = 0.0
    return Stored(np.clip(C, -1, 1, out=C))


def check_scale(scale: Array, names: tuple[str, ...]) -> None:
    if (extreme := np.flatnonzero(~((scale > 1e-140) & (scale < 1e140)))).size:
        raise InputError(
            f"The spread of column {listing(names[j] for j in extreme)} is too extreme for its "
            "variance and precision to be floating-point numbers. Change its unit, or correct its "
            "wild values."
        )


def _no_correlation(data: Data, i: int, j: int) -> InputError:
    shared = int(shared_rows(data.values[:, [i, j]])[0, 1])
    causes = {0: "they share no rows", 1: "they share only one row"}
    cause = causes.get(shared, f"one of them is constant in the {shared} rows that they share")
    return InputError(
        f"Columns {data.names[i]!r} and {data.names[j]!r} have no correlation: {cause}. Leave "
        "one of them out, or use learn, which goes on without that pair."
    )


def shared_rows(X: Array) -> Array:
    present = 1.0 - np.isnan(X)
    return present.T @ present
