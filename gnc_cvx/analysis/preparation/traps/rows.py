"""Rows that are not independent: copies, time series and repeated measures.

For serial dependence, neighbouring rows are compared with rows a little further apart, in the
whitened data. Sorting a table by a column makes neighbours more alike in only one direction. Time
does so in all directions, or makes some columns wander both up and down. So a sorted table of
independent rows is not mistaken for a series. The test is skipped if no column correlates much with
its own previous row, which can miss a series at the very limit of detection.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import eigvalsh

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import by_slabs, standardise
from gnc_cvx.analysis.correlation.scores import normal_scores
from gnc_cvx.analysis.study.variance import serial_effect
from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import LARGE, Array, Indices

from .finding import Finding, by_name

_LEAST_ROWS = 30
_MOST_COLUMNS, _MOST_DIRECTIONS = 256, 50

# A mean autocorrelation under this costs about an eighth of the rows at most.
_HARMLESS = 0.3

# Past this autocorrelation, differences are close to independent.
_WANDERING = 0.92


def copied_rows(data: Data) -> list[Finding]:
    X, distinct = data.values, data.summary.distinct.max()
    if len(X) - distinct < max(0.05 * distinct, 3):  # one column shows that too few can be copies
        return []
    if len(X) - (fewest := _n_distinct_at_least(X)) < max(0.05 * fewest, 3):
        return []
    first, copies = _distinct(X)
    copied = np.count_nonzero(copies > 1)
    if copied < max(0.05 * len(first), 3) or X.shape[1] < 2:
        return []
    # Coarse rows coincide by chance. But then many more of them nearly coincide.
    counts = (np.unique(column, return_counts=True)[1] for column in X[first].T)
    if len(first) * np.prod([c @ c / len(first) ** 2 for c in counts]) > 10 * FALSE_ALARMS:
        return []
    thirds = np.array_split(by_name(data.names), 3)
    fewest = min(len(_distinct(np.delete(X[first], third, axis=1))[0]) for third in thirds)
    if len(first) - fewest > copied / 4:
        return []
    rows = np.setdiff1d(np.arange(len(X)), first)
    return [
        Finding(
            "dependent_rows",
            f"Dependent rows: {counted(len(rows), 'row')} of {len(X):,} are exact copies of "
            f"others, the first being row {data.study.row_numbers[rows[0]]} (counting from 0), so "
            f"the effective number of rows is {len(first):,}.",
            "Remove the copies.",
            "The copies were left out",
            f"We left out {counted(len(rows), 'row')} that repeated others exactly.",
            rows=rows,
        )
    ]


def _n_distinct_at_least(X: Array) -> int:
    """From a sum of each row's bits, which copies share. Any large odd weights would do."""
    bits = X.view(np.uint64)
    odd = np.arange(1, X.shape[1] + 1, dtype=np.uint64) ** 7 * 2 + 0x9E3779B97F4A7C15
    return int(np.count_nonzero(np.diff(np.sort((bits ^ (bits >> 32)) @ odd)))) + 1


def _distinct(X: Array) -> tuple[Indices, Indices]:
    """Where each distinct row first is, and how often it occurs."""
    keys = np.ascontiguousarray(X).view(np.dtype((np.void, X.itemsize * X.shape[1]))).ravel()
    return np.unique(keys, return_index=True, return_counts=True)[1:]


def wandering_rows(data: Data) -> list[Finding]:
    """Prices and running totals are worth only a few rows, while their steps are worth all."""
    data = data.residuals  # a drift that the covariates explain leaves the rows independent
    n, d = data.values.shape
    if n < _LEAST_ROWS or d < 2 or not _neighbours_correlate(data):
        return []
    Z = data.standardised[0]
    steps = np.diff(np.where(np.isnan(data.values), np.nan, Z), axis=0) ** 2
    known = np.count_nonzero(steps >= 0, axis=0)
    rho = np.median(np.where(known > 0, 1 - np.nansum(steps, axis=0) / known / 2, 0.0))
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
            "The model is of the differences between successive rows.",
            differences=True,
        )
    ]


def serial_rows(data: Data) -> list[Finding]:
    data = data.residuals
    n, d = data.values.shape
    if n < _LEAST_ROWS or d < 2 or not (_neighbours_correlate(data) or _may_recur(data)):
        return []
    Z = _without_sorting(data)
    period = _period(Z)
    if not (period or _is_serial(Z)):
        return []
    autocorrelation = _autocorrelation(data.values, period)
    how = f"they come round again every {period} rows" if period else "neighbours are correlated"
    sampled = autocorrelation[:, by_name(data.names)[:: math.ceil(d / LARGE)]]
    factors = serial_effect(sampled, sampled)[~np.eye(sampled.shape[1], dtype=bool)]
    if factors.max() < 1.1:
        return []
    effective = np.mean(n / factors)
    if data.study.differenced and effective > 0.9 * n:  # what differences leave is no second trap
        return []
    return [
        Finding(
            "dependent_rows",
            f"Dependent rows: {how}, as in a time series or repeated "
            f"measures, so the {n:,} rows are worth an effective number of about {effective:.0f}. "
            "Counted in full, they make false edges.",
            "Declare the column that identifies the subjects or gives the time.",
            "Each pair was judged by its effective number of rows",
            "As the rows were autocorrelated, the search judged each pair by its effective "
            "sample size.",
            without_search="Since the search is off, only an information criterion or a "
            "bootstrap, if there is one, allows for that",
            autocorrelation=autocorrelation,
            period=period,
        )
    ]


def with_autocorrelation(data: Data) -> Data:
    """For rows that are declared to be a series, and so need no test of whether they are."""
    if len(data.values) < 8:
        return data
    with np.errstate(all="ignore"):
        autocorrelation = _autocorrelation(data.residuals.values, 0)
    return replace(data, study=replace(data.study, autocorrelation=autocorrelation))


def _neighbours_correlate(data: Data) -> bool:
    """Whether they do so in any column by enough to matter, or too few neighbours are there to say.

    It is a screen, far under what the tests themselves ask for. They use ranks, for which clipped
    values do not stand in where a column is lopsided.
    """
    summary, n = data.summary, len(data.values)
    below, above = summary.centre - summary.lower, summary.upper - summary.centre
    lopsided = (np.maximum(below, above) > 2.5 * np.minimum(below, above)) & (summary.distinct > 12)
    if lopsided.any() or summary.rows.min() < 0.8 * n:
        return True
    lagged, squares = np.empty((2, len(data.names)))

    def visit(columns: slice) -> None:
        Z = _winsorised(data, columns)
        lagged[columns] = np.einsum("ij,ij->j", Z[1:], Z[:-1])
        squares[columns] = np.einsum("ij,ij->j", Z, Z)

    by_slabs(data.values.shape, visit)
    return bool((np.abs(lagged) > min(max(3.5 / math.sqrt(n), 0.15), 0.4) * squares).any())


def _may_recur(data: Data) -> bool:
    """The screen for `_period`. A spike in most columns shows in the mean of a few."""
    n, few = len(data.values), by_name(data.names)[:: math.ceil(len(data.names) / 8)]
    Z, size = _winsorised(data, np.array(few)), next_fast_len(3 * n // 2 + 2, real=True)
    power = np.abs(rfft(Z.T, size)) ** 2 / np.maximum(np.einsum("ij,ij->j", Z, Z), 1e-300)[:, None]
    lags = np.arange(2, n // 2 + 1)
    rho = irfft(power.mean(axis=0), size)[lags] * n / (n - lags)
    return bool((rho > 0.4 * np.maximum(_HARMLESS, 5.5 / np.sqrt(n - lags))).any())


def _winsorised(data: Data, columns: slice | Indices) -> Array:
    """Centred, with 0 for a missing value. As with ranks, no long tail can hide the rest."""
    (Z, mean, scale), summary = data.standardised, data.summary
    lower, upper = summary.lower[columns], summary.upper[columns]
    wide = np.where(summary.distinct[columns] < 5, np.inf, (upper - lower) / 2)
    low, high = ((end - mean[columns]) / scale[columns] for end in (lower - wide, upper + wide))
    clipped = np.clip(Z[:, columns], low, high)
    return clipped - clipped.mean(axis=0)


def _without_sorting(data: Data) -> Array:
    """Some columns, less whatever is a smooth function of one that the table is sorted by."""
    X, columns = data.values, by_name(data.names)[:: math.ceil(len(data.names) / _MOST_COLUMNS)]
    is_sorted = data.summary.monotone > 0
    # As ranks, since a sorted long tail puts its few large values side by side.
    rest = X[:, columns][:, ~is_sorted[columns]]
    Z = standardise(normal_scores(rest), False)[0]
    if not is_sorted.any():
        return Z
    keys = X[:, is_sorted][:, :3]
    trend = legvander(np.linspace(-1, 1, len(X)), min(8, len(X) // 15))
    basis = np.hstack((trend, standardise(normal_scores(keys), False)[0]))
    return Z - basis @ np.linalg.lstsq(basis, Z)[0]


def _is_serial(Z: Array) -> bool:
    """Whether neighbouring rows are more alike than rows a little further apart.

    Sorting does that in one direction of the whitened data, and time in all of them. Rows that
    come in a few large groups, such as the levels of a sorted label, hardly do it at all.
    """
    n = len(Z)
    if _n_walks(Z, far_lag := min(max(n // 25, 4), 50)) >= 2:
        return True
    variances, axes = np.linalg.eigh(Z.T @ Z)
    k = min(int(np.count_nonzero(variances > 1e-6 * n)), n // 10, _MOST_DIRECTIONS)
    if k < 2:
        return False
    U = Z @ (axes[:, -k:] / np.sqrt(variances[-k:]))
    steps = (U[lag:] - U[:-lag] for lag in (1, far_lag))
    near, far = (step.T @ step / len(step) for step in steps)
    # Each is about the autocorrelation while that is small, and tends to 2 for a random walk.
    rest = eigvalsh(far - near, (far + near) / 2)[-2::-1]
    everywhere = abs(rest.mean()) > max(_HARMLESS, 4.5 * math.sqrt(2 / (n * (k - 1))))
    chance = (2 * math.sqrt(k) + 3) / math.sqrt(n)
    in_a_few = (rest[:2] > np.maximum([1.2, 0.85][: k - 1], chance)).any()
    return bool(everywhere or in_a_few)


def _n_walks(Z: Array, lag: int) -> int:
    """The columns that wander both up and down, as sorting never makes them.

    The prices of one share do so together, and hence in just one direction of the whitened data.
    """
    Z = Z[:, np.einsum("ij,ij->j", Z[1:], Z[:-1]) > 0.8 * np.einsum("ij,ij->j", Z, Z)]
    if Z.shape[1] < 2:
        return 0
    near, far = Z[1:] - Z[:-1], Z[lag:] - Z[:-lag]
    drifting = np.median(np.abs(far), axis=0) > 2 * np.median(np.abs(near), axis=0)
    both_ways = np.minimum(np.mean(far > 0, axis=0), np.mean(far < 0, axis=0)) > 0.2
    return int(np.count_nonzero(drifting & both_ways))


def _period(Z: Array) -> int:
    """The lag at which most columns have a spike of correlation, as stacked waves do; or 0."""
    n = len(Z)
    if Z.shape[1] < 2:
        return 0
    lags = np.arange(n // 2 + 2)
    rho = _lagged_sums(Z)[lags] / (n - lags[:, None])
    spikes = np.median(rho[2:-1] - np.maximum(rho[1:-2], rho[3:]), axis=1)
    found = np.flatnonzero(spikes > np.maximum(_HARMLESS, 5.5 / np.sqrt(n - lags[2:-1])))
    return int(found[0]) + 2 if len(found) else 0


def _lagged_sums(Z: Array) -> Array:
    size = next_fast_len(2 * len(Z))
    return irfft(np.abs(rfft(Z, size, axis=0)) ** 2, size, axis=0)[: len(Z)]


def _autocorrelation(X: Array, period: int) -> Array:
    """Each column's autocorrelations, in size, at the lags where they stand out of the noise."""
    n = len(X)
    pairs = _lagged_sums(1.0 - np.isnan(X)).round()
    rho = np.where(pairs > 0, _lagged_sums(standardise(X, False)[0]) / pairs, np.nan)
    # A series that is sampled more rarely than the rest shows nothing at the lags between.
    rho = pd.DataFrame(np.minimum(np.abs(rho), 1)).bfill().fillna(0).to_numpy()
    weights = np.sqrt(1 - np.arange(n) / n)[:, None]  # the share of rows with such a partner
    near = rho[1 : n // 4 + 1] * np.logical_and.accumulate(rho[1 : n // 4 + 1] > 1.5 / math.sqrt(n))
    # A sample understates long memory, so it is never put below an AR(1)'s, freed of its bias.
    first = np.minimum(near[0] * (1 + 4 / n), 1.0)
    near = np.maximum(near, first ** np.arange(1, len(near) + 1)[:, None])
    reach = max(1, int(np.count_nonzero(near.max(axis=1) > 0.02)))
    far = np.arange(period, n, period) if period else np.arange(0)
    far = far[(far > reach) | (near[np.minimum(far, reach) - 1].mean(axis=1) < 0.1)]
    return np.vstack((near[:reach] * weights[1 : reach + 1], rho[far] * weights[far]))
