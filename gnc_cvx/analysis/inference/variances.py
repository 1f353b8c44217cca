"""The variance of Fisher's z for a partial correlation, by four estimators.

Each gives, for a batch of pairs, the factor by which it exceeds that of independent Gaussian rows,
and the degrees of freedom with which that factor is known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gnc_cvx.analysis.correlation import Data, moments_of_data
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.study.draws import blocks, resample
from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.memory import check_bytes
from gnc_cvx.base.parallel import distribute
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices

from .regressions import Batch, regressions

Inflation = Callable[[Batch], tuple[Array, Array]]

DRAWS = 200

_CELLS = 2**21  # of residuals held at once


def gaussian(batch: Batch) -> tuple[Array, Array]:
    return np.ones(len(batch.places)), np.full(len(batch.places), np.inf)


def sandwich(data: Data) -> Inflation:
    """From each row's influence on Pearson's correlations, for independent rows of any kind."""
    n, Z, weights = len(data.values), _by_variable(data), data.study.row_weights
    # Under long tails, a variance below the Gaussian one only means that none came up this time.
    least = 1.0 if data.summary.kurtosis[~data.isolated].mean() > 3.2 else 0.0

    def inflation(batch: Batch) -> tuple[Array, Array]:
        factor, dof = np.empty((2, len(batch.places)))
        for some, influence in _influences(Z, batch, _CELLS // n):
            squares = (weights * influence) ** 2
            factor[some] = squares.mean(axis=1)
            dof[some] = 2 * n * factor[some] ** 2 / squares.var(axis=1)
        return np.maximum(factor, least), dof

    return inflation


class Visit(NamedTuple):
    """One of two tables whose units are the same, or partly so."""

    data: Data  # as it is correlated
    units: Indices  # of its rows, numbered alike in both tables


def between_visits(
    Cs: Sequence[Entries], visits: Sequence[Visit], graph: sparse.csr_array, pairs: Indices
) -> tuple[Array, Array]:
    """How each pair's two estimates correlate, from each unit's influence on both; and the
    degrees of freedom with which the variance of their difference is then known."""
    (rho, dof), Zs = np.empty((2, len(pairs))), [_by_variable(visit.data) for visit in visits]
    sums = [visit.data.study.sums_by(visit.units) for visit in visits]
    for each in sums:
        each.resize((max(int(visit.units.max()) for visit in visits) + 1, each.shape[1]))
    step = _CELLS // max(Z.shape[1] for Z in Zs)
    with np.errstate(invalid="ignore", divide="ignore"):
        for batches in zip(*(regressions(C, graph, pairs) for C in Cs), strict=True):
            for (some, u), (_, v) in zip(*map(_influences, Zs, batches, [step] * 2), strict=True):
                u, v = u @ sums[0].T, v @ sums[1].T
                u, v = (w / np.sqrt(np.mean(w * w, axis=1, keepdims=True)) for w in (u, v))
                squares, places = (u - v) ** 2, batches[0].places[some]
                rho[places] = 1 - squares.mean(axis=1) / 2
                dof[places] = 2 * u.shape[1] * squares.mean(axis=1) ** 2 / squares.var(axis=1)
    return np.minimum(rho, 1 - 1e-9), np.where(np.isnan(dof), np.inf, dof)


def _by_variable(data: Data) -> Array:
    return np.ascontiguousarray(
        data.weighted[0].T * (len(data.values) / data.summary.rows)[:, None]
    )


def _influences(Z: Array, batch: Batch, step: int) -> Iterator[tuple[slice, Array]]:
    """Of each row on Fisher's z, for `step` of the pairs at a time."""
    r, step = batch.partial[:, None], max(step, 1)
    rows = [_rows(batch.weights[..., end], batch.variables, len(Z)) for end in (0, 1)]
    for some in (slice(top, top + step) for top in range(0, len(r), step)):
        x, y = (weights[some] @ Z for weights in rows)
        yield some, (x * y - r[some] / 2 * (x * x + y * y)) / (1 - r[some] ** 2)


def bootstrap(sample: Sample, seed: int | None) -> Inflation:
    """From the variance of C over resamples, carried to each pair by its gradient."""
    n, d = sample.data.values.shape
    check_bytes(8.0 * DRAWS * d * d, "The resampled correlations", "")
    seeds = np.random.SeedSequence(seed).spawn(DRAWS)
    each = 8.0 * (4 * n * d + 8 * d * d)
    draws = np.stack(distribute(_draw, sample, [(s,) for s in seeds], each=each), axis=1)
    draws -= draws.mean(axis=1, keepdims=True)
    rows = n - sample.data.n_terms

    def inflation(batch: Batch) -> tuple[Array, Array]:
        (x, y), r = np.moveaxis(batch.weights, 2, 0), batch.partial[:, None]
        a, b = np.triu_indices(x.shape[1], 1)
        slope = x[:, a] * y[:, b] + y[:, a] * x[:, b] - r * (x[:, a] * x[:, b] + y[:, a] * y[:, b])
        entries = batch.variables[:, a] * d + batch.variables[:, b]
        moves = _rows((slope / (1 - r**2)).astype(draws.dtype), entries, d * d) @ draws
        return rows * moves.var(axis=1, ddof=1).astype(float), np.full(len(r), DRAWS - 1.0)

    return inflation


def _draw(sample: Sample, seed: np.random.SeedSequence) -> np.ndarray:
    rows = resample(sample.data.study, np.random.default_rng(seed))
    return _correlations(sample, rows).astype(np.float32).ravel()


def _correlations(sample: Sample, rows: Indices) -> Array:
    part = sample.of_rows(rows).adjusted
    return moments_of_data(part, sample.correlation, False, lenient=True).C.dense()


def jackknife(sample: Sample, seed: int | None) -> Inflation:
    """From leaving out each block of rows in turn: a cluster, a subject, or a run of a series.

    If block g has the share h_g of the weight, and z is z_g without it, then the variance is
    Σ_g (1 − h_g)(z_g − z)². Unlike the sandwich estimator, it is not too small with few blocks.
    """
    (n, d), study = sample.data.values.shape, sample.data.study
    labels = blocks(study, seed)
    shares = np.bincount(labels, study.weights) / n
    check_bytes(16.0 * len(shares) * d * d, "The jackknife's correlations", "")
    tasks = [(g,) for g in range(len(shares) + 1)]  # the last leaves out nothing

    def without(whole: Sample, g: int) -> Array:
        return _correlations(whole, np.flatnonzero(labels != g))

    Cs = np.stack(distribute(without, sample, tasks, each=8.0 * (4 * n * d + 8 * d * d)), axis=2)
    rows, dof = n - sample.data.n_terms, 1 / (shares @ shares) - 1

    def inflation(batch: Batch) -> tuple[Array, Array]:
        r = np.empty((len(batch.places), len(tasks)))
        _partial_correlations(Cs, batch.variables, r)
        z, given = np.arctanh(r), batch.variables.shape[1] - 2
        variance = (z[:, :-1] - z[:, -1:]) ** 2 @ (1 - shares)
        return variance * (rows - given - 7 / 3), np.full(len(r), dof)

    return inflation


@kernel
def _partial_correlations(Cs: Array, variables: Indices, r: Array) -> None:
    """Set r[p, g] to the partial correlation, in the matrix `Cs[:, :, g]`, of the first two of
    `variables[p]` given the rest. Those are removed one by one, by Gaussian elimination."""
    k, count = variables.shape[1], Cs.shape[2]
    A, slope = np.empty((k, k, count)), np.empty(count)
    for p in range(len(variables)):
        for a in range(k):
            for b in range(a + 1):
                for g in range(count):
                    A[a, b, g] = Cs[variables[p, a], variables[p, b], g]
        for m in range(k - 1, 1, -1):
            for a in range(m):
                for g in range(count):
                    slope[g] = A[m, a, g] / A[m, m, g] if abs(A[m, m, g]) > 1e-12 else 0.0
                for b in range(a + 1):
                    for g in range(count):
                        A[a, b, g] -= slope[g] * A[m, b, g]
        for g in range(count):
            r[p, g] = A[1, 0, g] / np.sqrt(A[0, 0, g] * A[1, 1, g])


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    m, k = values.shape
    return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(m + 1) * k), (m, width))
