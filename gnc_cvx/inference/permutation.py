"""The test of "the same network": permute the rows, and repeat the estimation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..base.compiled import kernel
from ..base.errors import InputError, NoSolutionError
from ..base.progress import progress_bar
from ..correlation import Data, Moments
from ..correlation.ranks import normal_scores
from ..linalg.matrices import Array, Indices, Mask
from ..pipeline import fit_algorithm_1
from ..plan import Plan
from ..preparation import Sample, correlate
from ..search import climb_from
from ..search.factors import given_factors
from ..selection.workers import run_all
from . import variances
from .regressions import neighbours, regressions

# The user's folds are of the real rows, so a permuted group that is cross-validated gets these.
FOLDS = 2


class Pool(NamedTuple):
    sample: Sample  # the first group's rows, and then the second's
    first: int  # how many the first has
    alpha: float | None
    non_gaussian: bool  # whether each group's variances must come from its own rows

    @classmethod
    def of(cls, samples: list[Sample], alpha: float | None) -> Pool:
        """Each group is put on one scale first, since a shift in means would pass for edges."""
        kind, (one, other) = samples[0].kind, (sample.data for sample in samples)
        items, parts = one.items & other.items & kind.ordinal, []
        for group in (one, other):
            X = group.values
            scaled = np.where(np.isnan(X), np.nan, group.residuals.standardised[0])
            parts.append(normal_scores(X, X) if kind.ranks else np.where(items, X, scaled))
        values = np.vstack(parts)
        isolated = one.isolated | other.isolated
        data = Data(values, one.names, (), np.arange(len(values)), isolated, items)
        if one.design is not None or other.design is not None:
            # Each row keeps its own group's effects, which a permuted group is adjusted for anew.
            designs = [
                np.ones((len(g.values), 1)) if g.design is None else g.design for g in (one, other)
            ]
            data = replace(data, design=block_diag(*designs))
        non_gaussian = not kind.ordinal and not (one.looks_gaussian and other.looks_gaussian)
        pooled = replace(samples[0], data=data, assume_centered=False)
        return cls(pooled, len(one.values), alpha, non_gaussian)


def permuted_statistics(pool: Pool, n_permutations: int, plan: Plan) -> Array:
    """That of the real groups comes first. NaN where a group had no fit."""
    seeds = [None, *np.random.SeedSequence(plan.seed).spawn(n_permutations)]
    with progress_bar("Permuting", "permutation", len(seeds)) as bar:
        tasks = [(seed,) for seed in seeds]
        return np.array(run_all(_statistic, pool, tasks, plan, pool.sample, bar, n_fits=2))


def _statistic(pool: Pool, plan: Plan, seed: np.random.SeedSequence | None) -> float:
    order = np.arange(len(pool.sample.data.values))
    order = order if seed is None else np.random.default_rng(seed).permutation(order)
    groups, edges = [], []
    for rows in np.split(order, [pool.first]):
        moments = correlate(group := pool.sample.of_rows(rows))
        try:
            fit = fit_algorithm_1(group, moments, pool.alpha, plan, FOLDS, plan.deadline())
        except (InputError, NoSolutionError):
            return math.nan
        if plan.search:
            moments, found = climb_from(fit, plan)
        else:
            moments = given_factors(moments, fit.final.loadings)
            found = np.array((fit.final.psi.rows, fit.final.psi.cols))
        # The rows' influence is known only for correlations that are not given any factor.
        own_variances = pool.non_gaussian and not (plan.hidden or fit.final.rank)
        groups.append((moments, group.adjusted.residuals if own_variances else None))
        edges.append(found)
    return _distance(groups, np.hstack(edges), pool.sample.data.used)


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
            rows[k] = group.n_effective if data is None else (group.n_samples or 0) - group.n_terms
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
