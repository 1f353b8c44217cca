"""Step 1 of Algorithm 1: the correlation matrix C and the standard deviations D."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..base import checks
from ..base.errors import InputError, listing
from ..linalg.entries import Entries, Stored
from ..linalg.matrices import Array, Indices
from ..linalg.repair import nearby_definite
from ..linalg.streamed import Streamed
from ..linalg.tiles import by_tiles
from .columns import by_slabs, standardise
from .data import Data, names_of
from .kendall import kendall_tau
from .polychoric import polychoric

RANKS = ("kendall", "kendall_a", "spearman", "normal_scores")
CORRELATIONS = ("pearson", *RANKS, "polychoric", "auto")
STREAMED = ("pearson", "spearman", "normal_scores")

PAIR_ROWS = np.float32  # counts of rows need no more digits, and the matrix may be large


@dataclass(frozen=True, eq=False)
class Moments:
    """All that Algorithm 1 needs to know about the data."""

    C: Entries
    scale: Array
    names: tuple[str, ...]
    n_samples: int | None
    n_effective: float | None  # rows behind an average correlation; less where values are missing
    notes: tuple[str, ...] = ()
    repair_distance: float = 0.0
    pair_rows: Array | None = None  # the rows behind each pair, if the search is to heed them
    isolated: tuple[int, ...] = ()  # the variables that can have no edge

    def isolate(self, columns: Indices) -> Moments:
        """With these columns unrelated to all others, so that nothing can give them an edge.

        It reuses the matrices, so `self` is spent.
        """
        if not len(columns):
            return self
        C, rows = self.C.dense(), self.pair_rows
        rows = np.full(C.shape, self.n_effective or 0, PAIR_ROWS) if rows is None else rows
        C[columns], C[:, columns], rows[columns], rows[:, columns] = 0, 0, 0, 0
        C[columns, columns] = 1.0
        isolated = tuple(sorted({*self.isolated, *columns.tolist()}))
        return replace(self, C=Stored(C), pair_rows=rows, isolated=isolated)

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

    `streamed` is for a table with no blanks, and the correlations in `STREAMED`.
    """
    X = data.values
    n, d = X.shape
    scale, rows = np.ones(d), float(n)  # section 4: ranks carry no scale
    C: Entries
    with np.errstate(invalid="ignore", divide="ignore"):
        if correlation in STREAMED and not (correlation == "spearman" and data.has_missing):
            if centred := assume_centered and correlation == "pearson":
                Z, _, scale = standardise(X, True)
            elif correlation == "pearson":
                Z, _, scale = data.standardised
            else:
                Z = standardise(_ranked(X, correlation), False)[0]
            if data.has_missing:
                C = _stored(_pairwise(Z, X, centred), data, lenient)
            else:
                C = Streamed(Z.T, correlation == "spearman")
                C = C if streamed else Stored(C.dense())
        elif correlation == "polychoric":
            C = _stored(polychoric(data.margins), data, lenient)
            scale = data.standardised[2]
        elif correlation == "spearman":  # each pair must be ranked anew on the rows that it shares
            rho = pd.DataFrame(X).corr(method="spearman").to_numpy()
            C = _stored(2 * np.sin(np.pi / 6 * rho), data, lenient)
        else:
            tau = kendall_tau(X, tau_a=correlation == "kendall_a")
            C = _stored(np.sin(np.pi / 2 * tau), data, lenient)
    if not scale.all():  # in a resample a column may be constant
        scale = np.where((scale == 0) & (data.summary.distinct < 2), 1.0, scale)
    check_scale(scale, data.names)
    if data.has_missing and d > 1:
        present = d - np.isnan(X).sum(axis=1)
        rows = float(present @ (present - 1) / (d * (d - 1)))
    return Moments(C, scale, data.names, n, rows, data.notes)


def _stored(C: Array, data: Data, lenient: bool) -> Stored:
    np.fill_diagonal(C, 1.0)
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


def serial_inflation(rho: Array, others: Array) -> Array:
    """Bartlett's 1 + 2 Σ_k ρ_i(k) ρ_j(k): how much dependent rows add to a pair's variance."""
    return 1 + 2 * rho.T @ others


def moments_of_covariance(S: Any, n_samples: int | None) -> Moments:
    C = checks.symmetric("S", S)
    names = names_of(S, len(C))
    if isinstance(S, pd.DataFrame):
        labels = tuple(map(str, S.index))
        if labels != names and set(labels) == set(names):
            raise InputError(
                "S lists its rows and columns in different orders. Use S.loc[S.columns]."
            )
    variances = C.diagonal().copy()
    if variances.min() <= 0:
        j = int(variances.argmin())
        kind = "a negative variance" if variances[j] < 0 else "zero variance: it is constant"
        raise InputError(f"In S, column {names[j]!r} has {kind}. Leave it out or correct it.")
    scale = np.sqrt(variances)
    if (variances != 1).any():
        C /= np.outer(scale, scale)
        np.fill_diagonal(C, 1.0)
    n = None if n_samples is None else checks.count("n_samples", n_samples, 2)
    return Moments(Stored(C), scale, names, n, n)


def normal_scores(X: Array, reference: Array) -> Array:
    """Φ⁻¹(rank / (n + 1)), ranking each value of X among its column of `reference`."""
    scores = np.empty(X.shape)
    for j, column in enumerate(np.sort(reference, axis=0).T):
        known = column[~np.isnan(column)]
        twice = np.searchsorted(known, X[:, j]) + np.searchsorted(known, X[:, j], "right") + 1
        scores[:, j] = ndtri(twice / (2 * len(known) + 2))
    return np.where(np.isnan(X), np.nan, scores)


def _ranked(X: Array, correlation: str) -> Array:
    if correlation != "spearman":
        return normal_scores(X, X)
    ranks = np.empty(X.shape, order="F")
    by_slabs(X.shape, lambda j: np.copyto(ranks[:, j], pd.DataFrame(X[:, j]).rank().to_numpy()))
    return ranks


def _pairwise(Z: Array, X: Array, assume_centered: bool) -> Array:
    """Each pair's correlation on the rows in which X has both."""
    present, squares = 1.0 - np.isnan(X), Z * Z

    def tile(i: slice, j: slice) -> Array:
        def over_shared_rows(A: Array) -> tuple[Array, Array]:
            """The sums of A's columns i, and of its columns j."""
            first = A[:, i].T @ present[:, j]
            return first, first.T if i == j else present[:, i].T @ A[:, j]

        C, spreads = Z[:, i].T @ Z[:, j], over_shared_rows(squares)
        if assume_centered:
            return C / np.sqrt(spreads[0] * spreads[1])
        sums, count = over_shared_rows(Z), present[:, i].T @ present[:, j]
        C -= sums[0] * sums[1] / count
        for total, square in zip(sums, spreads, strict=True):
            spread = square - total**2 / count
            C /= np.sqrt(np.where(spread > 1e-12 * square, spread, np.nan))
        return C

    return by_tiles(Z.shape[1], tile)
