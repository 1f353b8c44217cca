"""Rows that are not independent: copies, time series and repeated measures."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import eigvalsh

from ..base.errors import counted
from ..base.matrices import Array
from ..correlation import Data
from ..correlation.moments import inflation, standardise
from .finding import FALSE_ALARMS, Finding, by_name

_LEAST_ROWS = 30
_MOST_COLUMNS, _MOST_DIRECTIONS = 256, 50

# A mean autocorrelation under this costs about an eighth of the rows at most.
_HARMLESS = 0.3

# Past this autocorrelation, differences are close to independent.
_WANDERING = 0.92


def copied_rows(data: Data) -> list[Finding]:
    X = np.ascontiguousarray(data.values)
    keys = X.view(np.dtype((np.void, X.strides[0] if len(X) > 1 else X.nbytes))).ravel()
    _, first, copies = np.unique(keys, return_index=True, return_counts=True)
    share = np.mean(copies > 1)
    if share < 0.05 or np.count_nonzero(copies > 1) < 3:
        return []
    # Coarse rows coincide by chance, the more so where the columns agree. So only the finest
    # few columns count as evidence, unless nearly every row has a copy.
    counts = (np.unique(column, return_counts=True)[1] for column in X[first].T)
    alike = np.sort([c @ c / len(first) ** 2 for c in counts])
    if len(first) * np.prod(alike if share > 0.9 else alike[:3]) > 10 * FALSE_ALARMS:
        return []
    rows = np.setdiff1d(np.arange(len(X)), first)
    return [
        Finding(
            "dependent_rows",
            f"Dependent rows: {counted(len(rows), 'row')} of {len(X):,} are exact copies of "
            f"others, the first being row {data.row_numbers[rows[0]]} (counting from 0), so the "
            f"effective number of rows is {len(first):,}.",
            "Remove the copies.",
            "The copies were left out",
            rows=rows,
        )
    ]


def wandering_rows(data: Data) -> list[Finding]:
    """Prices and running totals are worth only a few rows, while their steps are worth all."""
    n, d = data.values.shape
    if n < _LEAST_ROWS or d < 2:
        return []
    Z = standardise(data.values, False)[0]
    steps = np.diff(np.where(np.isnan(data.values), np.nan, Z), axis=0) ** 2
    rho = np.median(1 - np.nansum(steps, axis=0) / np.count_nonzero(steps >= 0, axis=0) / 2)
    effective = max(n * (1 - rho**2) / (1 + rho**2), 1.0)
    if not (rho > _WANDERING and effective < 100 and _is_serial(_without_sorting(data))):
        return []
    return [
        Finding(
            "dependent_rows",
            f"Dependent rows: the columns wander from row to row, so the {n:,} rows are worth an "
            f"effective number of about {effective:.0f}.",
            "Fit their differences.",
            "The graph and the matrices are those of the differences between successive rows",
            differences=True,
        )
    ]


def serial_rows(data: Data) -> list[Finding]:
    n, d = data.values.shape
    if n < _LEAST_ROWS or d < 2:
        return []
    if not _is_serial(_without_sorting(data)):
        return []
    memory = _autocorrelations(standardise(data.values, False)[0])
    factors = inflation(memory)[~np.eye(d, dtype=bool)]
    if factors.max() < 1.1:
        return []
    effective = np.mean(n / factors)
    return [
        Finding(
            "dependent_rows",
            "Dependent rows: neighbouring rows are correlated, as in a time series or repeated "
            f"measures, so the {n:,} rows are worth an effective number of about {effective:.0f}. "
            "Counted in full, they make false edges.",
            "Fit the differences or the residuals of a time-series model, or one row a subject.",
            "Each pair was judged by its effective number of rows",
            memory=memory,
        )
    ]


def _without_sorting(data: Data) -> Array:
    """Some columns, less whatever is a smooth function of one that the table is sorted by."""
    X, columns = data.values, by_name(data.names)[:: math.ceil(len(data.names) / _MOST_COLUMNS)]
    falls, rises = np.fmax.accumulate(X) > X, np.fmin.accumulate(X) < X
    is_sorted = np.logical_not(falls.any(axis=0) & rises.any(axis=0))
    Z = standardise(X.take(columns, axis=1)[:, ~is_sorted[columns]], False)[0]
    if not is_sorted.any():
        return Z
    trend = legvander(np.linspace(-1, 1, len(X)), min(8, len(X) // 15))
    basis = np.hstack((trend, standardise(X[:, is_sorted][:, :3], False)[0]))
    return Z - basis @ np.linalg.lstsq(basis, Z)[0]


def _is_serial(Z: Array) -> bool:
    """Whether neighbouring rows are more alike than rows a little further apart.

    Sorting does that in one direction of the whitened data, and time in all of them. Rows that
    come in a few large groups, such as the levels of a sorted label, hardly do it at all.
    """
    n = len(Z)
    variances, axes = np.linalg.eigh(Z.T @ Z)
    k = min(int(np.count_nonzero(variances > 1e-6 * n)), n // 10, _MOST_DIRECTIONS)
    if k < 2:
        return False
    U = Z @ (axes[:, -k:] / np.sqrt(variances[-k:]))
    steps = (U[lag:] - U[:-lag] for lag in (1, min(max(n // 25, 4), 50)))
    near, far = (step.T @ step / len(step) for step in steps)
    # Each is about the autocorrelation while that is small, and tends to 2 for a random walk.
    rest = eigvalsh(far - near, (far + near) / 2)[-2::-1]
    everywhere = abs(rest.mean()) > max(_HARMLESS, 4.5 * math.sqrt(2 / (n * (k - 1))))
    chance = (2 * math.sqrt(k) + 3) / math.sqrt(n)
    in_a_few = (rest[:2] > np.maximum([1.2, 0.85][: k - 1], chance)).any()
    return bool(everywhere or in_a_few)


def _autocorrelations(Z: Array) -> Array:
    """Each column's, in size, at lags 1, 2, … until they are lost in the noise."""
    n = len(Z)
    size = next_fast_len(2 * n)
    sums = irfft(np.abs(rfft(Z, size, axis=0)) ** 2, size, axis=0)
    rho = np.abs(sums[1 : n // 4 + 1] / sums[0])
    rho *= np.logical_and.accumulate(rho > 1.5 / math.sqrt(n))
    # A sample understates long memory, so it is never put below an AR(1)'s, freed of its bias.
    first = np.minimum(rho[0] * (1 + 4 / n), 1.0)
    rho = np.maximum(rho, first ** np.arange(1, len(rho) + 1)[:, None])
    return rho[: max(1, np.count_nonzero(rho.max(axis=1) > 0.02))]
