"""The variance of Fisher's z for a partial correlation, for three kinds of table.

Each gives, for a batch of pairs, the factor by which it exceeds that of independent Gaussian rows,
and the degrees of freedom with which that factor is known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from gnc_cvx.analysis.correlation import Data, moments_of_data
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.study.draws import resample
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
    """From each row's influence on Pearson's correlations, whatever the rows' distribution."""
    n, Z = len(data.values), _by_variable(data)
    # Under long tails, a variance below the Gaussian one only means that none came up this time.
    least = 1.0 if data.summary.kurtosis[~data.isolated].mean() > 3.2 else 0.0

    def inflation(batch: Batch) -> tuple[Array, Array]:
        factor, dof = np.empty((2, len(batch.places)))
        for some, influence in _influences(Z, batch):
            squares = influence**2
            factor[some] = squares.mean(axis=1)
            dof[some] = 2 * n * factor[some] ** 2 / squares.var(axis=1)
        return np.maximum(factor, least), dof

    return inflation


def between_visits(
    Cs: Sequence[Entries], visits: Sequence[Data], graph: sparse.csr_array, pairs: Indices
) -> tuple[Array, Array]:
    """How each pair's two estimates correlate, from each subject's influence on both; and the
    degrees of freedom with which the variance of their difference is then known."""
    (rho, dof), Zs = np.empty((2, len(pairs))), [*map(_by_variable, visits)]
    with np.errstate(invalid="ignore", divide="ignore"):
        for batches in zip(*(regressions(C, graph, pairs) for C in Cs), strict=True):
            for (some, u), (_, v) in zip(*map(_influences, Zs, batches), strict=True):
                u, v = (w / np.sqrt(np.mean(w * w, axis=1, keepdims=True)) for w in (u, v))
                squares, places = (u - v) ** 2, batches[0].places[some]
                rho[places] = 1 - squares.mean(axis=1) / 2
                dof[places] = 2 * u.shape[1] * squares.mean(axis=1) ** 2 / squares.var(axis=1)
    return np.minimum(rho, 1 - 1e-9), np.where(np.isnan(dof), np.inf, dof)


def _by_variable(data: Data) -> Array:
    return np.ascontiguousarray(
        data.standardised[0].T * (len(data.values) / data.summary.rows)[:, None]
    )


def _influences(Z: Array, batch: Batch) -> Iterator[tuple[slice, Array]]:
    """Of each row on Fisher's z, for some of the pairs at a time."""
    r, step = batch.partial[:, None], max(_CELLS // Z.shape[1], 1)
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
    drawn = sample.of_rows(resample(sample.data.study, np.random.default_rng(seed)))
    moments = moments_of_data(drawn.adjusted, sample.correlation, False, lenient=True)
    return moments.C.dense().astype(np.float32).ravel()


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    m, k = values.shape
    return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(m + 1) * k), (m, width))
