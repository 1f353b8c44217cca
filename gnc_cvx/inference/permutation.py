"""The test of "the same network": deal the rows out anew, and repeat the estimation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.compiled import kernel
from ..base.errors import InputError, NoSolutionError
from ..base.progress import progress_bar
from ..correlation import CORRELATIONS, Data, Moments
from ..correlation.ranks import normal_scores
from ..fitting import chosen_graph
from ..linalg.matrices import Array, Indices, Mask
from ..options import Options
from ..preparation.sample import bytes_for_a_fit, moments_of_rows
from ..preparation.steps import Prepared
from ..selection.workers import run_all
from . import variances
from .regressions import neighbours, regressions


class Pool(NamedTuple):
    data: Data  # the first group's rows, and then the second's
    first: int  # how many the first has
    alpha: float | None
    tails: bool  # whether each group's variances must come from its own rows


def pooled(groups: list[Data], correlation: str) -> Data:
    """Each group is put on one scale first, since a shift in means would pass for edges."""
    one, other = groups
    items, parts = one.items & other.items & (correlation == "polychoric"), []
    for group in groups:
        X = group.values
        scaled = np.where(np.isnan(X), np.nan, group.standardised[0])
        parts.append(
            normal_scores(X, X) if CORRELATIONS[correlation].ranks else np.where(items, X, scaled)
        )
    values = np.vstack(parts)
    return Data(values, one.names, (), np.arange(len(values)), one.isolated | other.isolated, items)


def permuted_statistics(pool: Pool, n_permutations: int, options: Options) -> Array:
    """That of the real groups comes first. NaN where a group had no fit."""
    seeds = [None, *np.random.SeedSequence(options.random_state).spawn(n_permutations)]
    options = replace(options, n_resamples=0, assume_centered=False)
    with progress_bar(options.progress, "Permuting", "permutation", len(seeds)) as bar:
        each, tasks = 2 * bytes_for_a_fit(pool.data, options), [(seed,) for seed in seeds]
        return np.array(run_all(_statistic, pool, tasks, options, each, bar))


def _statistic(pool: Pool, seed: np.random.SeedSequence | None, options: Options) -> float:
    order = np.arange(len(pool.data.values))
    order = order if seed is None else np.random.default_rng(seed).permutation(order)
    groups, edges = [], []
    for rows in np.split(order, [pool.first]):
        part = pool.data.of_rows(rows)
        groups.append((moments_of_rows(pool.data, rows, options), part if pool.tails else None))
        try:
            edges.append(chosen_graph(Prepared(part, groups[-1][0], options, None), pool.alpha))
        except (InputError, NoSolutionError):
            return math.nan
    return _distance(groups, np.hstack(edges), np.flatnonzero(~pool.data.isolated))


def _distance(groups: list[tuple[Moments, Data | None]], edges: Indices, used: Indices) -> float:
    """log Σ exp(χ²/4) over the pairs: it heeds one large difference, and many small ones.

    With each group's own variances, the test also holds where only their tails differ.
    """
    graph = neighbours(len(groups[0][0].C), edges[0], edges[1])
    pairs, linked = used[np.column_stack(np.triu_indices(len(used), 1))], graph.toarray()
    r, given, rows, factor = np.ones((4, len(groups), len(pairs)))
    with np.errstate(invalid="ignore", divide="ignore"):
        for k, (group, data) in enumerate(groups):
            _partials(np.array(group.C.dense()), linked, pairs, r[k], given[k])
            rows[k] = group.n_effective if data is None else group.n_samples
            if data is not None:
                inflation = variances.sandwich(data)
                for batch in regressions(group.C, graph, pairs):
                    factor[k, batch.places] = inflation(batch)[0]
            elif group.pair_rows is not None:
                rows[k] = group.pair_rows[tuple(pairs.T)]
        # A pair's own factor is noisy, and the statistic would pick out those that fell low.
        typical = np.nan_to_num(factor, nan=1.0).mean(axis=1, keepdims=True)
        variance = np.maximum(factor, typical) / np.maximum(rows - given - 3, 0)
        chi2 = np.subtract(*np.arctanh(r)) ** 2 / variance.sum(axis=0)
    return float(np.logaddexp.reduce(np.nan_to_num(chi2, nan=1.0) / 4))


@kernel
def _partials(C: Array, linked: Mask, pairs: Indices, r: Array, given: Array) -> None:
    """Each pair's partial correlation given its neighbours, by eliminating them one by one."""
    order, A = np.empty(len(C), np.int64), np.empty(C.shape)
    for p in range(len(pairs)):
        i, j, m = pairs[p, 0], pairs[p, 1], 2
        order[0], order[1] = i, j
        for k in range(len(C)):
            if (linked[i, k] or linked[j, k]) and k != i and k != j:
                order[m], m = k, m + 1
        for a in range(m):
            for b in range(a + 1):
                A[a, b] = C[order[a], order[b]]
        for k in range(m - 1, 1, -1):
            for a in range(k if abs(A[k, k]) > 1e-12 else 0):
                slope = A[k, a] / A[k, k]
                for b in range(a + 1):
                    A[a, b] -= slope * A[k, b]
        definite = A[0, 0] > 1e-9 and A[1, 0] * A[1, 0] < (1 - 1e-9) * A[0, 0] * A[1, 1]
        r[p], given[p] = A[1, 0] / math.sqrt(A[0, 0] * A[1, 1]) if definite else math.nan, m - 2
