"""How the edges and the nodes' measures vary under the bootstrap, and when rows are dropped."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.analysis.fixed_alpha import fit_at
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample, correlate
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.nodes import MEASURES, measures
from gnc_cvx.analysis.result.stability import Stability
from gnc_cvx.analysis.search import search_graph
from gnc_cvx.analysis.study import draws
from gnc_cvx.base.errors import warn
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric

from .workers import NO_SOLUTION, OPTIMAL, UNCERTIFIED, Workers, attempt

# The shares of the rows that bootnet drops.
_SHARES = np.linspace(0.05, 0.75, 10).round(3).tolist()


class _Source(NamedTuple):
    sample: Sample
    alpha: float
    chosen: bool  # whether the rows chose that alpha
    strength: Array


def bootstrap(sample: Sample, fit: Fit, plan: Plan, total: int) -> Stability:
    """Refit at the same alpha and number of factors, on rows drawn with replacement."""
    d, plan = len(fit.names), plan.with_factors(fit.final.rank)
    source = _Source(sample, fit.alpha, fit.selection is not None, measures(fit)[0])
    # A draw that drops rows costs three or four fits.
    dropping = max(total // 3, min(total, 20)) if np.ptp(source.strength) > 1e-9 else 0
    seeds = np.random.SeedSequence(plan.seed).spawn(total + dropping)
    tasks = [(_resample if k < total else _most_dropped, seed) for k, seed in enumerate(seeds)]
    with progress_bar("Resampling", "resample", len(tasks)) as bar:
        results = Workers(source, plan, sample).run(_apply, tasks, bar)
    results, limits = results[:total], results[total:]
    statuses = [status for *_, status in results]
    solved = [partial for partial, *_ in results if partial is not None]
    if len(solved) < total:
        warn(
            f"Of {total} resamples, {statuses.count(NO_SOLUTION)} had no solution and "
            f"{statuses.count(UNCERTIFIED)} no certificate; they are left out of the stability. "
            "A larger alpha or min_eigenvalue=0.01 would keep them."
        )
    edges = fit.final.partial
    if solved:
        codes, counts = np.unique(
            np.concatenate([p.flat_indices() for p in solved]), return_counts=True
        )
        frequency = SparseSymmetric(np.zeros(d), codes // d, codes % d, counts / len(solved))
        estimates = np.array([partial.at(edges.rows, edges.cols) for partial in solved])
        interval: Array = np.quantile(estimates, [0.025, 0.975], axis=0)
        nodes = _centred_interval(
            np.array([found for _, found, _ in results if found is not None]), fit
        )
    else:
        frequency = SparseSymmetric(np.zeros(d), edges.rows, edges.cols, edges.values * np.nan)
        interval = np.full((2, fit.n_edges), np.nan)
        nodes = np.full((2, len(MEASURES), d), np.nan)
    tally = total, statuses.count(NO_SOLUTION), statuses.count(UNCERTIFIED)
    return Stability(*tally, frequency, interval, nodes, cs_coefficient(limits))


def cs_coefficient(limits: list[float]) -> float | None:
    """The largest share that more than 95 % of the draws reach; 19 in 20 are not enough."""
    return sorted(limits)[(len(limits) - 1) // 20] if limits else None


def _centred_interval(values: Array, fit: Fit) -> Array:
    """Repeated rows add false edges, so the draws lie too high; only their spread is used."""
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    ends = np.array([low, high]) - middle + measures(fit)
    return np.clip(ends, np.c_[[0, -np.inf, 0]], np.c_[[np.inf, np.inf, 1]])


def _apply(
    source: _Source, plan: Plan, task: Callable[..., Any], seed: np.random.SeedSequence
) -> Any:
    """Both kinds of draw go out together, so that a cluster is sent the rows once."""
    return task(source, np.random.default_rng(seed), plan)


def _most_dropped(source: _Source, random: np.random.Generator, plan: Plan) -> float:
    """The share of the rows that can go, in one random order, before the strengths change."""
    left_after = draws.dropping(source.sample.data.study, random)

    def fails(share: float) -> bool:
        if len(rows := left_after(share)) < 3:
            return True
        # An alpha that the rows chose grows as they get fewer.
        alpha = source.alpha / math.sqrt(1 - share) if source.chosen else source.alpha
        fit, status = attempt(_fit_again, source.sample.of_rows(rows), alpha, plan)
        if fit is None or status != OPTIMAL or np.ptp(strength := measures(fit)[0]) < 1e-9:
            return True
        return bool(np.corrcoef(strength, source.strength)[0, 1] < 0.7)

    return [0.0, *_SHARES][bisect.bisect_left(_SHARES, True, key=fails)]


def _resample(
    source: _Source, random: np.random.Generator, plan: Plan
) -> tuple[SparseSymmetric | None, Array | None, str]:
    resample = source.sample.of_rows(draws.resample(source.sample.data.study, random))
    fit, status = attempt(_fit_again, resample, source.alpha, plan)
    if fit is None or status != OPTIMAL:
        return None, None, status
    return fit.final.partial, measures(fit), status


def _fit_again(resample: Sample, alpha: float, plan: Plan) -> Fit:
    moments, deadline = correlate(resample), plan.deadline()
    fit = fit_at(moments, alpha, plan, deadline)
    return search_graph(fit, plan, deadline) if plan.search else fit
