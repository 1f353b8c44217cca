"""Step 1 of Algorithm 1: the correlation matrix C and the standard deviations D."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..base import checks
from ..base.errors import InputError, listing
from ..base.matrices import Array, Indices
from .data import Data, names_of
from .kendall import kendall_tau
from .repair import nearby_definite

CORRELATIONS = ("pearson", "kendall", "kendall_a", "spearman", "normal_scores")


@dataclass(frozen=True, eq=False)
class Moments:
    """All that Algorithm 1 needs to know about the data."""

    C: Array
    scale: Array
    names: tuple[str, ...]
    n_samples: int | None
    n_effective: float | None  # rows behind an average correlation; less where values are missing
    notes: tuple[str, ...] = ()
    repair_distance: float = 0.0
    pair_rows: Array | None = None  # the rows behind each pair, if the search is to heed them

    def setting_aside(self, columns: Indices) -> Moments:
        """With these columns unrelated to all others, so that nothing can give them an edge."""
        if not len(columns):
            return self
        C = self.C.copy()
        rows = np.full(C.shape, self.n_effective or 0 if self.pair_rows is None else self.pair_rows)
        C[columns], C[:, columns], rows[columns], rows[:, columns] = 0, 0, 0, 0
        C[columns, columns] = 1.0
        return replace(self, C=C, pair_rows=rows)

    def repaired(self, min_eigenvalue: float | None) -> Moments:
        if min_eigenvalue is None:
            return self
        C = nearby_definite(self.C, min_eigenvalue)
        return replace(self, C=C, repair_distance=float(np.linalg.norm(C - self.C)))


def moments_of_data(
    data: Data, correlation: str, assume_centered: bool, *, lenient: bool = False
) -> Moments:
    """If `lenient`, as in a resample, an undefined correlation is 0 rather than an error."""
    X = data.values
    n, d = X.shape
    scale = np.ones(d)  # section 4: ranks carry no scale
    with np.errstate(invalid="ignore", divide="ignore"):
        if correlation == "pearson":
            C, scale = _pearson(X, assume_centered)
        elif correlation == "spearman":
            C = 2 * np.sin(np.pi / 6 * _spearman(X))
        elif correlation == "normal_scores":
            C = _pearson(normal_scores(X, X), False)[0]
        else:
            C = np.sin(np.pi / 2 * kendall_tau(X, tau_a=correlation == "kendall_a"))
    np.fill_diagonal(C, 1.0)
    if np.isnan(C.sum()):
        if not lenient:
            raise _no_correlation(data, *np.argwhere(np.isnan(C))[0])
        np.nan_to_num(C, copy=False)
    varies = np.fmax.reduce(X) > np.fmin.reduce(X)
    check_scale(np.where(varies, scale, 1.0), data.names)
    scale[~varies & (scale == 0)] = 1.0
    present = d - np.isnan(X).sum(axis=1)
    rows = float(present @ (present - 1) / (d * (d - 1))) if d > 1 else float(n)
    return Moments(np.clip(C, -1, 1, out=C), scale, data.names, n, rows, data.notes)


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


def inflation(memory: Array) -> Array:
    """Bartlett's 1 + 2 Σ_k ρ_i(k) ρ_j(k): how much dependent rows add to a pair's variance."""
    return 1 + 2 * memory.T @ memory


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
    return Moments(C, scale, names, n, n)


def standardise(X: Array, assume_centered: bool) -> tuple[Array, Array, Array]:
    """X at mean 0 and variance 1 (divisor n) with 0 for missing, its means and its deviations."""
    absent = np.isnan(X)
    count = np.maximum(len(X) - absent.sum(axis=0), 1)
    # Removing one of the values first is exact, so a large offset costs no digits.
    mean = np.zeros(X.shape[1]) if assume_centered else np.nan_to_num(np.fmin.reduce(X))
    Z = np.subtract(X, mean, order="C")  # one layout, so that rounding is the same for all inputs
    Z[absent] = 0.0
    if not assume_centered:
        shift = Z.sum(axis=0) / count
        mean = mean + shift
        Z -= shift
        Z[absent] = 0.0
    scale = np.sqrt(np.einsum("ij,ij->j", Z, Z) / count)
    Z /= np.where(scale > 0, scale, 1.0)
    return Z, mean, scale


def normal_scores(X: Array, reference: Array) -> Array:
    """Φ⁻¹(rank / (n + 1)), ranking each value of X among its column of `reference`."""
    scores = np.empty(X.shape)
    for j, column in enumerate(np.sort(reference, axis=0).T):
        known = column[~np.isnan(column)]
        twice = np.searchsorted(known, X[:, j]) + np.searchsorted(known, X[:, j], "right") + 1
        scores[:, j] = ndtri(twice / (2 * len(known) + 2))
    return np.where(np.isnan(X), np.nan, scores)


def _pearson(X: Array, assume_centered: bool) -> tuple[Array, Array]:
    Z, _, scale = standardise(X, assume_centered)
    C = Z.T @ Z
    if not np.isnan(X).any():
        C /= len(X)
        return C, scale
    # Entry (j, k) of `squares` and `sums` is over column j, in the rows that have column k.
    present = 1.0 - np.isnan(X)
    squares, count = (Z * Z).T @ present, present.T @ present
    if not assume_centered:
        sums = Z.T @ present
        C -= sums * sums.T / count
        spread = squares - sums**2 / count
        squares = np.where(spread > 1e-12 * squares, spread, np.nan)
    return C / np.sqrt(squares * squares.T), scale


def _spearman(X: Array) -> Array:
    frame = pd.DataFrame(X)
    if np.isnan(X).any():  # each pair must be ranked anew on the rows that it shares
        return frame.corr(method="spearman").to_numpy(copy=True)
    return _pearson(frame.rank().to_numpy(), False)[0]
