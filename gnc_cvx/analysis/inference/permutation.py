"""The tests of the whole network and of strength: permute the rows, and repeat the estimation.

Each permutation repeats the correlations and the first greedy ascent of the search. That starts
from the graph of all the rows together, which no permutation changes. Without the search, it
repeats the choice of alpha and Algorithm 1. The real groups go through the same steps, so the test
is exact if the rows are exchangeable.

The statistic for the network is log Σ exp(χ²/4), summed over the pairs' differences. It responds
both to one large difference and to many small ones. Unless all the groups look Gaussian, each χ²
uses the groups' own variances.

The statistics for strength sum the absolute partial correlations over the edges of any group, so
that an edge which one group just misses causes no jump. They allow for the noise that raises a
small group's strength.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.pipeline import fit_algorithm_1
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample, correlate
from gnc_cvx.analysis.search import climb_from
from gnc_cvx.analysis.search.factors import given_factors
from gnc_cvx.analysis.selection.workers import Workers
from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.errors import InputError, NoSolutionError
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, SparseSymmetric

from . import variances
from .pool import Pool
from .regressions import neighbours, regressions

# The user's folds are of the real rows, so a permuted group that is cross-validated gets these.
FOLDS = 2


class Tests(NamedTuple):
    statistic: float
    n_permutations: int  # those that had a fit
    network: float  # the rest are p-values
    global_strength: float
    strengths: Array


class _Group(NamedTuple):
    sample: Sample
    moments: Moments  # given any factors
    edges: Indices  # (2, k)
    has_factors: bool


def permutation_tests(pool: Pool, n_permutations: int, plan: Plan) -> Tests:
    """The real groups go through the same steps as the permuted ones, so each test is exact."""
    seeds = [None, *np.random.SeedSequence(plan.seed).spawn(n_permutations)]
    with progress_bar("Permuting", "permutation", len(seeds)) as bar:
        workers = Workers((pool, _start(pool, plan)), plan, pool.sample)
        results = workers.run(_statistics, [(seed,) for seed in seeds], bar, len(pool.sizes))
    fitted = [result for result in results if result is not None]
    if results[0] is None or 2 * (len(fitted) - 1) < n_permutations:
        raise InputError("Too many of the permuted groups have no fit. Set min_eigenvalue=0.01.")
    distances, strengths = map(np.array, zip(*fitted, strict=True))
    strengths = np.dstack((strengths.sum(axis=2) / 2, strengths))
    # Noise adds more to a small group's strength, in the real groups and the permuted alike.
    excess, shares = strengths - strengths.mean(axis=0), np.array(pool.sizes) / sum(pool.sizes)
    spread = shares @ (excess - (shares @ excess)[:, None]) ** 2
    statistics = np.column_stack((distances, spread))
    p = np.mean(statistics >= statistics[0] * (1 - 1e-9), axis=0)
    return Tests(float(distances[0]), len(fitted) - 1, float(p[0]), float(p[1]), p[2:])


def _start(pool: Pool, plan: Plan) -> SparseSymmetric | None:
    """Each group's search begins at the graph of all the rows, which no permutation changes.

    Its edges carry their correlations, which say which ones a crowded node of a small group loses.
    """
    if not plan.search:
        return None
    moments = correlate(pool.sample)
    fit = fit_algorithm_1(pool.sample, moments, pool.alpha, plan, FOLDS, plan.deadline())
    moments, (i, j) = climb_from(fit.final.partial, moments, plan)
    return SparseSymmetric(moments.C.diagonal, i, j, moments.C.at(i, j))


def _statistics(
    shared: tuple[Pool, SparseSymmetric | None], plan: Plan, seed: np.random.SeedSequence | None
) -> tuple[float, Array] | None:
    """The distance between the networks, and each group's strengths. None if one has no fit."""
    pool, start = shared
    try:
        groups = [
            _estimate(pool.sample.of_rows(rows), pool, start, plan) for rows in pool.deal(seed)
        ]
    except (InputError, NoSolutionError):
        return None
    used, d = pool.sample.data.used, len(pool.sample.data.names)
    graph = neighbours(d, *np.hstack([group.edges for group in groups]))
    pairs, linked = used[np.column_stack(np.triu_indices(len(used), 1))], graph.toarray()
    r, given = np.empty((2, len(groups), len(pairs)))
    for k, group in enumerate(groups):
        _partials(np.array(group.moments.C.dense()), linked, pairs, r[k], given[k])
    # Over the edges of any group, so that an edge which one group just misses is no jump.
    sizes = np.nan_to_num(np.abs(r)) * linked[tuple(pairs.T)]
    strengths = np.array([np.bincount(pairs.ravel(), each.repeat(2), d) for each in sizes], float)
    with np.errstate(invalid="ignore", divide="ignore"):
        chi2 = _chi_squared(np.arctanh(r), given, groups, graph, pairs, pool)
    # log Σ exp(χ²/4) heeds one large difference, and also many small ones.
    chi2 = np.nan_to_num(chi2, nan=len(groups) - 1)
    return float(np.logaddexp.reduce(chi2 / 4)), strengths


def _estimate(sample: Sample, pool: Pool, start: SparseSymmetric | None, plan: Plan) -> _Group:
    moments = correlate(sample)
    if start is not None:
        return _Group(sample, *climb_from(start, moments, plan), bool(plan.hidden))
    last = fit_algorithm_1(sample, moments, pool.alpha, plan, FOLDS, plan.deadline()).final
    edges = np.array((last.psi.rows, last.psi.cols))
    return _Group(sample, given_factors(moments, last.loadings), edges, bool(last.rank))


def _chi_squared(
    z: Array,
    given: Array,
    groups: list[_Group],
    graph: sparse.csr_array,
    pairs: Indices,
    pool: Pool,
) -> Array:
    """For each pair, of the spread of the groups' Fisher's z."""
    each = zip(groups, given, strict=True)
    variance = np.array([_variance(g, k, graph, pairs, pool.non_gaussian) for g, k in each])
    if pool.pairs_rows and not any(group.has_factors for group in groups):
        Cs, subjects = [g.moments.C for g in groups], np.arange(pool.sizes[0])
        visits = [variances.Visit(g.sample.scores, subjects) for g in groups]
        rho = variances.between_visits(Cs, visits, graph, pairs)[0]
        return (z[0] - z[1]) ** 2 / (
            variance.sum(axis=0) - 2 * rho * np.sqrt(variance.prod(axis=0))
        )
    mean = np.sum(z / variance, axis=0) / np.sum(1 / variance, axis=0)
    return np.sum((z - mean) ** 2 / variance, axis=0)


def _variance(
    group: _Group, given: Array, graph: sparse.csr_array, pairs: Indices, non_gaussian: bool
) -> Array:
    """Of Fisher's z. With each group's own, the test also holds where only their tails differ."""
    moments = group.moments
    # The rows' influence is known only for correlations that are not given any factor.
    if not non_gaussian or group.has_factors:
        rows = moments.n_effective if moments.pair_rows is None else moments.pair_rows[*pairs.T]
        return 1 / np.maximum((0 if rows is None else rows) - given - 3, 0)
    factor, inflation = np.empty(len(pairs)), variances.sandwich(group.sample.scores)
    for batch in regressions(moments.C, graph, pairs):
        factor[batch.places] = inflation(batch)[0]
    # A pair's own factor is noisy, and the statistic would pick out those that fell low.
    factor = np.maximum(factor, np.nan_to_num(factor, nan=1.0).mean())
    return factor / np.maximum((moments.n_samples or 0) - moments.n_terms - given - 3, 0)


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
