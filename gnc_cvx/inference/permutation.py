"""The test of "the same network": deal the rows out anew, and repeat the estimation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError, NoSolutionError
from ..base.matrices import Array, Indices
from ..base.progress import progress_bar
from ..correlation import Data, Moments
from ..correlation.moments import RANKS, normal_scores
from ..fitting import chosen_graph
from ..options import Options
from ..selection import Prepared
from ..selection.preparing import bytes_for_a_fit, moments_of_rows
from ..selection.workers import run_all
from .regressions import neighbours, regressions


class Pool(NamedTuple):
    data: Data  # the first group's rows, and then the second's
    first: int  # how many the first has
    alpha: float | None


def pooled(groups: list[Data], correlation: str) -> Data:
    """Each group is put on one scale first, since a shift in means would pass for edges."""
    one, other = groups
    items, parts = one.items & other.items & (correlation == "polychoric"), []
    for group in groups:
        X = group.values
        scaled = np.where(np.isnan(X), np.nan, group.standardised[0])
        parts.append(normal_scores(X, X) if correlation in RANKS else np.where(items, X, scaled))
    values = np.vstack(parts)
    return Data(values, one.names, (), np.arange(len(values)), one.aside | other.aside, items)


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
        groups.append(moments_of_rows(pool.data, rows, options))
        try:
            edges.append(chosen_graph(Prepared(part, groups[-1], options, None), pool.alpha))
        except (InputError, NoSolutionError):
            return math.nan
    return _distance(groups, np.hstack(edges), np.flatnonzero(~pool.data.aside))


def _distance(groups: list[Moments], edges: Indices, used: Indices) -> float:
    """log Σ exp(χ²/4) over the pairs: it heeds one large difference, and many small ones."""
    graph = neighbours(len(groups[0].C), edges[0], edges[1])
    pairs = used[np.column_stack(np.triu_indices(len(used), 1))]
    z, variance = np.empty((2, len(groups), len(pairs)))
    with np.errstate(invalid="ignore", divide="ignore"):
        for k, group in enumerate(groups):
            rows = np.full(len(pairs), group.n_effective)
            rows = rows if group.pair_rows is None else group.pair_rows[tuple(pairs.T)]
            for batch in regressions(group.C, graph, pairs):
                z[k, batch.places] = np.arctanh(batch.partial)
                left = rows[batch.places] - batch.variables.shape[1] - 1
                variance[k, batch.places] = 1 / np.maximum(left, 0)
        chi2 = (z[0] - z[1]) ** 2 / variance.sum(axis=0)
    return float(np.logaddexp.reduce(np.nan_to_num(chi2, nan=1.0) / 4))
