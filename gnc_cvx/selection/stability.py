"""How often each edge survives the bootstrap, and how its partial correlation varies."""

from __future__ import annotations

import math

import numpy as np

from ..base.errors import warn
from ..base.matrices import Array, Indices, SparseSymmetric
from ..base.progress import progress_bar
from ..correlation import Data
from ..options import Options
from ..result.estimate import Estimate, Resamples
from .preparing import bytes_for_a_fit, moments_of_rows
from .workers import (
    NO_SOLUTION,
    OPTIMAL,
    UNCERTIFIED,
    attempt,
    run_all,
)


def bootstrap(data: Data, fit: Estimate, options: Options) -> Resamples:
    """Refit at the same alpha on rows drawn with replacement."""
    total, d = options.n_resamples, len(data.names)
    seeds = np.random.SeedSequence(options.random_state).spawn(total)
    with progress_bar(options.progress, "Resampling", "resample", total) as bar:
        tasks, each = [(seed, fit.alpha) for seed in seeds], bytes_for_a_fit(data, options)
        results = run_all(_resample, data, tasks, options, each, bar)
    statuses = [status for _, status in results]
    solved = [partial for partial, _ in results if partial is not None]
    if len(solved) < total:
        warn(
            f"Of {total} resamples, {statuses.count(NO_SOLUTION)} had no solution and "
            f"{statuses.count(UNCERTIFIED)} no certificate; they are left out of the stability. "
            "A larger alpha or min_eigenvalue=0.01 would keep them."
        )
    edges = fit.partial()
    if solved:
        codes, counts = np.unique(np.concatenate([p.codes() for p in solved]), return_counts=True)
        frequency = SparseSymmetric(np.zeros(d), codes // d, codes % d, counts / len(solved))
        draws = np.array([partial.at(edges.rows, edges.cols) for partial in solved])
        interval: Array = np.quantile(draws, [0.025, 0.975], axis=0)
    else:
        frequency = SparseSymmetric(np.zeros(d), edges.rows, edges.cols, edges.values * np.nan)
        interval = np.full((2, fit.n_edges), np.nan)
    return Resamples(
        total, statuses.count(NO_SOLUTION), statuses.count(UNCERTIFIED), frequency, interval
    )


def _resample(
    data: Data, seed: np.random.SeedSequence, alpha: float, options: Options
) -> tuple[SparseSymmetric | None, str]:
    rows = _rows(data, np.random.default_rng(seed))
    fit, status = attempt(moments_of_rows(data, rows, options), alpha, options)
    return fit.partial() if fit is not None and status == OPTIMAL else None, status


def _rows(data: Data, random: np.random.Generator) -> Indices:
    """Dependent rows are drawn in runs, long enough to keep most of their dependence."""
    n, run = len(data.values), 1
    if data.memory is not None:
        run = min(math.ceil(2 + 4 * np.mean(np.sum(data.memory**2, axis=0))), n // 4)
    starts = random.integers(n, size=math.ceil(n / run))
    return (starts[:, None] + np.arange(run)).ravel()[:n] % n
