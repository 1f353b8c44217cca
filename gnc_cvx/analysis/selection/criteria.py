"""The scores by which alpha is chosen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.fixed_alpha import fit_at, fit_stages, refit_graph
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample, correlate
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.search.edge_penalty import log_graphs
from gnc_cvx.analysis.study import draws
from gnc_cvx.base.errors import InputError, NoSolutionError
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.linalg.matrices import Array, Indices
from gnc_cvx.core.linalg.products import inner_products
from gnc_cvx.core.solvers import work_limit
from gnc_cvx.core.stage import Status

from .folds import held_out_rows, split_rows
from .workers import NO_SOLUTION, OPTIMAL, UNCERTIFIED, Workers, attempt

STARS_THRESHOLD = 0.05
_STARS_SUBSAMPLES = 20

# Points in a row, all clearly worse than the best, after which the score has turned. Strong
# edges often give a second and deeper dip, where the stages start to remove the lasso's false
# edges; so the short wait is enough only once the graph has grown far past the best one.
_SHORT_WAIT, _LONG_WAIT = 6, 16

# For each variable, a score this far above the empty graph's ends the path.
_HOPELESS = 10.0

# A graph has outgrown the best one at so many times its edges; at fewer, if its score is hopeless.
_GROWTH, _HOPELESS_GROWTH = 3, 2


class Criterion:
    """Scores the points of a path; this base takes the least score."""

    description: str
    margin = 0.0  # how much worse than the best counts as clearly worse
    exhausted = False  # whether a point ran into the bound on its work

    def score(self, fit: Fit) -> tuple[float, str]:
        """The score of a certified fit, and the point's status."""
        raise NotImplementedError

    def is_met(self, score: float) -> bool:
        """Whether the best score is what `description` says."""
        return True

    def best(self, scores: Sequence[float]) -> int | None:
        """Alphas that give one graph tie; the smallest of them shrinks its edges least."""
        if np.isnan(scores).all():
            return None
        least = np.nanmin(scores)
        return int(np.flatnonzero(np.asarray(scores) <= least + 1e-8 * (1 + abs(least)))[-1])

    def has_turned(self, scores: Sequence[float], fits: Sequence[Fit | None]) -> bool:
        best = self.best(scores)
        if best is None:
            return False
        wait = _SHORT_WAIT if _has_outgrown(fits[-1], fits[best]) else _LONG_WAIT
        return not any(score <= scores[best] + self.margin for score in scores[-wait:])


def _has_outgrown(last: Fit | None, chosen: Fit | None, times: int = _GROWTH) -> bool:
    return bool(chosen and last and last.n_edges > times * chosen.n_edges + len(chosen.names))


class InformationCriterion(Criterion):
    """BIC or extended BIC, on the unpenalised refit of each graph.

    The penalised fit would blame a graph for the shrinkage of its weak edges, and so choose
    almost no edges where all of them are weak.
    """

    margin = 6.0

    def __init__(self, moments: Moments, plan: Plan) -> None:
        if moments.n_effective is None:
            raise InputError("Choosing alpha needs the number of rows. Give n_samples, or alpha.")
        self.n, self.d, self.plan = moments.n_effective, len(moments.C), plan
        name = f"extended BIC (gamma = {plan.ebic_gamma:g})" if plan.criterion == "ebic" else "BIC"
        self.description = f"has the least {name}, scored on the unpenalised refit of each graph"

    def score(self, fit: Fit) -> tuple[float, str]:
        solver, deadline = self.plan.solver, self.plan.deadline()
        try:
            refit = fit.refit or refit_graph(fit, solver, deadline, work_limit(self.d))
        except NoSolutionError:
            return math.nan, NO_SOLUTION
        if refit.status is not Status.OPTIMAL:
            self.exhausted = refit.status is Status.ITERATION_LIMIT and not solver.max_iter
            return math.nan, UNCERTIFIED
        n, d, edges = self.n, self.d, fit.n_edges
        loss = refit.certificate.objective - d  # −2 log-likelihood a row, from the empty graph's
        if self.plan.criterion == "bic":
            return n * loss + edges * math.log(n), OPTIMAL
        # An edge among few rows gains more than its χ² by chance, and more so the more
        # neighbours it is conditioned on; a Bartlett factor in place of n removes that.
        rows = max(n - 2.5 - 2 * edges / d, 0.0)
        graphs = 2 * self.plan.ebic_gamma * log_graphs(d, edges)
        return rows * loss + edges * math.log(n) + graphs, OPTIMAL

    def has_turned(self, scores: Sequence[float], fits: Sequence[Fit | None]) -> bool:
        """Also at once, where the graph has grown so far that no second dip could pay for it."""
        best = self.best(scores)
        if best is not None and _has_outgrown(fits[-1], fits[best], _HOPELESS_GROWTH):
            hopeless = max(scores[0], 0.0) + _HOPELESS * max(self.d, 100)
            if scores[-1] > hopeless:
                return True
        return super().has_turned(scores, fits)


class CrossValidation(Criterion):
    """The mean over folds of <S_test, Ψ> − log det Ψ, on the training fold's own scale.

    A good alpha scales as 1/√n, so each fold is fitted at alpha·√(n / its training rows).
    """

    def __init__(self, sample: Sample, plan: Plan, cv: Any) -> None:
        splits = split_rows(sample.data, cv, plan.seed)
        self.workers = _workers_for(sample, splits, plan)
        self.factors = [math.sqrt(len(sample.data.values) / len(train)) for train, _ in splits]
        self.description = f"has the least held-out loss in {len(splits)}-fold cross-validation"

    def score(self, fit: Fit) -> tuple[float, str]:
        tasks = [(k, fit.alpha * factor) for k, factor in enumerate(self.factors)]
        results = self.workers.run(_held_out_loss, tasks)
        losses, statuses = zip(*results, strict=True)
        return float(np.mean(losses)), next((s for s in statuses if s != OPTIMAL), OPTIMAL)


class Stars(Criterion):
    """The mean over pairs of 2θ(1 − θ), θ being the share of subsamples that have the edge."""

    description = (
        f"is the smallest whose graph is stable (StARS instability within {STARS_THRESHOLD} on "
        f"{_STARS_SUBSAMPLES} subsamples)"
    )

    def __init__(self, sample: Sample, plan: Plan) -> None:
        n = len(study := sample.data.study)
        size = max(2, int(min(10 * math.sqrt(n), 0.8 * n)))
        random = np.random.default_rng(plan.seed)
        splits = [(draws.subsample(study, size, random), None) for _ in range(_STARS_SUBSAMPLES)]
        self.workers = _workers_for(sample, splits, plan)

    def score(self, fit: Fit) -> tuple[float, str]:
        tasks = [(k, fit.alpha) for k in range(_STARS_SUBSAMPLES)]
        results = self.workers.run(_edge_codes, tasks)
        graphs, statuses = zip(*results, strict=True)
        if failures := [status for status in statuses if status != OPTIMAL]:
            return math.nan, failures[0]
        share = np.unique(np.concatenate(graphs), return_counts=True)[1] / len(graphs)
        return float(2 * share @ (1 - share)) / max(math.comb(len(fit.names), 2), 1), OPTIMAL

    def is_met(self, score: float) -> bool:
        return score <= STARS_THRESHOLD

    def best(self, scores: Sequence[float]) -> int | None:
        scored = [k for k, score in enumerate(scores) if not math.isnan(score)]
        unstable = next((k for k in scored if scores[k] > STARS_THRESHOLD), len(scores))
        return max((k for k in scored if k < unstable), default=min(scored, default=None))

    def has_turned(self, scores: Sequence[float], fits: Sequence[Fit | None]) -> bool:
        return scores[-1] > STARS_THRESHOLD


def make_criterion(sample: Sample | None, moments: Moments, plan: Plan, cv: Any) -> Criterion:
    if plan.criterion in ("ebic", "bic"):
        return InformationCriterion(moments, plan)
    if sample is None:
        raise InputError(
            f"criterion={plan.criterion!r} resamples the rows, which a covariance matrix does "
            "not have. Use 'ebic' or 'bic', or fit the data."
        )
    return CrossValidation(sample, plan, cv) if plan.criterion == "cv" else Stars(sample, plan)


class _Subset(NamedTuple):
    moments: Moments
    held_out: Array | None = None  # (d, rows), on the scale of the rows behind `moments`


def _workers_for(
    sample: Sample, splits: Sequence[tuple[Indices, Indices | None]], plan: Plan
) -> Workers:
    """They hold a `_Subset` for each split."""
    if sample.n_dense:
        held = len(splits) + max(sample.n_dense - 1, 3)
        check_memory(len(sample.data.names), held, f"criterion={plan.criterion!r}")
    return Workers(Workers(sample, plan, sample).run(_subset, splits), plan, sample)


def _subset(sample: Sample, _: Plan, train: Indices, test: Indices | None) -> _Subset:
    moments = replace(correlate(sample.of_rows(train)), pair_rows=None)
    if test is None:
        return _Subset(moments)
    return _Subset(moments, np.ascontiguousarray(held_out_rows(sample, train, test).T))


def _held_out_loss(folds: list[_Subset], plan: Plan, k: int, alpha: float) -> tuple[float, str]:
    moments, Z = folds[k]
    fit, status = attempt(fit_at, moments, alpha, plan, plan.deadline())
    if fit is None or Z is None or status != OPTIMAL:
        return math.nan, status
    # The certificate's objective holds log det Ψ, which saves a factorisation.
    psi, weights = fit.final.psi, fit.final.L
    i, j, nodes = psi.rows, psi.cols, np.arange(len(Z))
    terms = moments.C.at(i, j) * psi.values + weights.at(i, j) * np.abs(psi.values)
    log_det = psi.diagonal.sum() + 2 * terms.sum() - fit.final.certificate.objective
    present, Z = 1.0 - np.isnan(Z), np.nan_to_num(Z)
    i, j = np.append(nodes, i), np.append(nodes, j)
    S = inner_products(Z, i, j) / np.maximum(inner_products(present, i, j), 1)
    return float(S @ np.append(psi.diagonal, 2 * psi.values) - log_det), status


def _edge_codes(
    subsamples: list[_Subset], plan: Plan, k: int, alpha: float
) -> tuple[Indices | None, str]:
    fit, status = attempt(fit_stages, subsamples[k].moments, alpha, plan, plan.deadline())
    return None if fit is None else fit.final.psi.flat_indices(), status
