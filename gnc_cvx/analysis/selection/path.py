"""Algorithm 1 along a falling grid of alphas, until the score has turned.

The path also ends if the graph is complete and unshrunk, or if the next point would not fit in
memory. Each point is solved from a cold start, so that it is exactly `fit` at that alpha.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.fixed_alpha import fit_at
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.selection import Selection
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import NoSolutionError, counted
from gnc_cvx.base.memory import TooLarge
from gnc_cvx.base.notes import Note, Remark, Spell
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.linalg.matrices import Array, Weights, read_only
from gnc_cvx.core.solvers import solve_once

from .criteria import Criterion, make_criterion
from .workers import OPTIMAL, UNCERTIFIED, attempt

_RATIO = 0.94  # between neighbouring alphas
_LOWEST = 1e-4  # of the largest useful alpha
_FAILURES = 4  # in a row, after which smaller alphas are not worth trying


@dataclass(frozen=True)
class CutShort(Note):
    """For a fit that was chosen from a path on which better ones may have been out of reach."""

    cause: Literal["memory", "limit", "failures"]  # a limit is the user's own

    shortfall = True

    def words(self, spell: Spell) -> str:
        if self.cause == "limit":
            return (
                "Some alphas had no certified fit within the limits that were set, so they could "
                f"not be chosen, and a better graph may have been missed. Raise {spell('max_iter')}"
                f" or {spell('max_seconds')}."
            )
        remedy = (
            "Keep fewer columns, or use a larger machine."
            if self.cause == "memory"
            else f"Give {spell('alpha')}, set {spell('min_eigenvalue', 0.01)}, or use learn."
        )
        return (
            f"{self.cause.capitalize()} cut the path short before its score had turned, so the "
            f"graph may lack edges. {remedy}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """Fits at a grid of alphas, largest first.

    Attributes
    ----------
    alphas, scores : ndarray
    fits : tuple of Fit or None
        None where a stage has no solution.
    statuses : tuple of str
    table : DataFrame
        `alpha`, `score`, `n_edges`, `status` and `chosen`.
    best : Fit or None
        The chosen point; None if no point is certified.
    selection : Selection
    """

    fits: tuple[Fit | None, ...]
    selection: Selection

    @property
    def alphas(self) -> Array:
        return read_only(np.array(self.selection.alphas))

    @property
    def scores(self) -> Array:
        return read_only(np.array(self.selection.scores))

    @property
    def statuses(self) -> tuple[str, ...]:
        return self.selection.statuses

    @property
    def table(self) -> pd.DataFrame:
        return self.selection.table

    @property
    def best(self) -> Fit | None:
        fit = None if self.selection.index is None else self.fits[self.selection.index]
        return None if fit is None else replace(fit, selection=self.selection)

    def __len__(self) -> int:
        return len(self.fits)

    def __repr__(self) -> str:
        return f"{self.selection.explanation}\n{self.table.to_string(index=False)}"


def walk_path(
    sample: Sample | None,
    moments: Moments,
    alphas: Sequence[float] | None,
    plan: Plan,
    cv: Any,
    deadline: Deadline = NEVER,
) -> Path:
    """Every one of `alphas`; or, given none, the default grid for as long as it is of use.

    Each point is solved from a cold start, so it is exactly what `fit` gives at that alpha.
    """
    criterion = make_criterion(sample, moments, plan, cv)
    grid = _default_grid(moments, plan) if alphas is None else sorted(alphas, reverse=True)
    factor = plan.penalty_factor
    forbidden = 0 if factor is None else int(np.isinf(factor).sum()) // 2
    possible = math.comb(len(moments.C), 2) - forbidden
    fits: list[Fit | None] = []
    scores: list[float] = []
    statuses: list[str] = []
    out_of_memory = False
    with progress_bar("Choosing alpha", "alpha", len(grid) if alphas else None) as bar:
        for alpha in grid:
            try:
                fit, status = attempt(fit_at, moments, alpha, plan, deadline if fits else NEVER)
                score = math.nan
                if fit is not None and status == OPTIMAL:
                    score, status = criterion.score(fit)
            except TooLarge:
                if alphas is not None or OPTIMAL not in statuses:
                    raise
                out_of_memory = True
                break
            fits.append(fit)
            scores.append(score)
            statuses.append(status)
            bar.update()
            failing = len(fits) >= _FAILURES and OPTIMAL not in statuses[-_FAILURES:]
            failing |= criterion.exhausted  # larger graphs would only take longer
            # With every edge in and none shrunk, smaller alphas give the same fit.
            saturated = fit is not None and fit.n_edges == possible and not fit.stages[-1].n_shrunk
            if alphas is None and (
                failing or saturated or deadline.passed or criterion.has_turned(scores, fits)
            ):
                break
    tried, index = tuple(grid[: len(fits)]), criterion.best(scores)
    n_edges = tuple(None if fit is None else fit.n_edges for fit in fits)
    explanation, caveats = _explain(criterion, tried, scores, statuses, index), []
    if alphas is None and (failing or out_of_memory) and index is not None:
        explanation += (
            " Smaller alphas would not fit in memory."
            if out_of_memory
            else " Those failures cut the path short."
        )
        if (chosen := fits[index]) and np.isnan(scores[index + 1 :]).all():
            fits[index] = replace(
                chosen, remarks=(CutShort("memory" if out_of_memory else "failures"),)
            )
            why = "did not fit in memory" if out_of_memory else "gave no certified fit"
            caveats.append(f"The path of λ ended early, since smaller values {why}.")
    has_limits = plan.solver.max_iter is not None or plan.solver.max_seconds is not None
    if has_limits and UNCERTIFIED in statuses and index is not None and (chosen := fits[index]):
        fits[index] = replace(chosen, remarks=(CutShort("limit"),))
    if deadline.passed:
        explanation += " Time ran out before the path's end."
        caveats.append("The path of λ was cut short by a time limit.")
    if index is not None and (chosen := fits[index]):
        if not criterion.is_met(scores[index]):
            caveats.append("No λ on the path met its criterion, so the largest was taken.")
        # The explanation tells the reader; these are for the methods, even after a search.
        fits[index] = chosen.with_notes(*(Remark("", methods) for methods in caveats))
    selection = Selection(
        plan.criterion, tried, tuple(scores), n_edges, tuple(statuses), index, explanation
    )
    return Path(tuple(fits), selection)


def largest_useful_alpha(moments: Moments, plan: Plan) -> float:
    """The smallest alpha at which no penalised pair is an edge."""
    if (factor := plan.penalty_factor) is None:
        return moments.C.largest()
    C, penalised = moments.C.dense(), factor > 0
    gradient = np.abs(C)
    with suppress(NoSolutionError):
        weights = Weights.of(len(C), np.where(penalised, np.inf, 0.0))
        known = solve_once(plan.solver, moments.C, weights, plan.deadline())
        allowance = plan.solver.tol * bool(known.n_edges)  # that fit is exact only to tol
        gradient = np.abs(C - np.linalg.inv(known.solution)) + allowance
    return float((gradient[penalised] / factor[penalised]).max(initial=0.0))


def _default_grid(moments: Moments, plan: Plan) -> list[float]:
    top = largest_useful_alpha(moments, plan)
    steps = int(math.log(_LOWEST) / math.log(_RATIO))
    return [top * _RATIO**k for k in range(steps)] if top > 0 else [0.0]


def _explain(
    criterion: Criterion,
    alphas: Sequence[float],
    scores: Sequence[float],
    statuses: Sequence[str],
    index: int | None,
) -> str:
    tried = f"{counted(len(alphas), 'value')} from {alphas[0]:.3g} down to {alphas[-1]:.3g}"
    if index is None:
        return f"None of {tried} gave a certified fit."
    sentence = f"Of {tried}, alpha {alphas[index]:.4g} {criterion.description}."
    if not criterion.is_met(scores[index]):
        sentence = f"Of {tried}, none gave a stable graph, so alpha {alphas[index]:.4g} was taken."
    if unusable := sum(status != OPTIMAL for status in statuses):
        sentence += f" {unusable} had no solution or no certificate, and could not be chosen."
    return sentence
