"""From a table to its graph. Every public way to fit is made of the steps in this file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from operator import attrgetter
from typing import Any

from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import ConvergenceWarning, listing, warn
from gnc_cvx.base.parallel import using
from gnc_cvx.base.progress import progress_bar, showing_progress
from gnc_cvx.core.exact import check_size, warn_if_unproved
from gnc_cvx.core.solvers import warn_if_uncertified

from .autoregression import temporal_effects
from .correlation import Data, Moments
from .fixed_alpha import exact_fit, fit_at
from .options import Options
from .plan import Plan
from .preparation import Sample, prepare_covariance, prepare_table
from .preparation.items import is_scale, near_singular
from .preparation.notes import NearSingular, unbounded_by
from .result.firmness import with_rows_of_edges
from .result.fit import Fit
from .result.optimality import why_not_converged
from .search import search_graph, shared_cause
from .search.notes import CommonFactor, SharedCause
from .selection import Path, best_predictor, bootstrap, choose_alpha, walk_path
from .study import Column, Columns

Source = Data | Moments  # a checked table, or a checked covariance matrix


def run(
    source: Source, alpha: float | None, options: Options, correlation: str | None = None
) -> tuple[Fit, Sample | None]:
    """The fit, and the table as it was used. `correlation` overrules that of the options."""
    plan, correlation = _plan(options, source), correlation or options.correlation
    deadline = plan.deadline()
    if options.exact:
        check_size(len(source.names))
    with using(options.n_jobs), showing_progress(options.progress):
        fit, sample = find_graph(source, correlation, alpha, options, plan, deadline)
        if (
            sample
            and sample.kind.ordinal
            and (lost := near_singular(sample.data, fit.final.psi)).any()
        ):
            is_guess = correlation == "auto" and not sample.data.has_declared_items
            note = NearSingular(
                listing(compress(fit.names, lost), 6), replaced=is_guess and plan.search
            )
            if note.replaced:
                fit, sample = find_graph(source, "pearson", alpha, options, plan, deadline)
            warn(note)
            fit = fit.with_notes(note)
        _warn_of_shortfalls(fit)
        warn_if_uncertified(fit.stages, options.tol, fit.refit)
        if fit.global_minimum is not None:
            warn_if_unproved(fit.global_minimum)
        if reason := why_not_converged(fit):
            warn(reason, ConvergenceWarning)
        if sample and options.n_resamples:
            fit = replace(fit, stability=bootstrap(sample, fit, plan, options.n_resamples))
    moments = replace(fit.moments, pair_rows=None)  # only the search needs that large matrix
    fit = replace(fit, moments=moments, **_about_the_table(sample, moments, options))
    return with_rows_of_edges(fit), sample


def find_graph(
    source: Source,
    correlation: str,
    alpha: float | None,
    options: Options,
    plan: Plan,
    deadline: Deadline,
) -> tuple[Fit, Sample | None]:
    sample, moments = prepare(source, correlation, alpha, options, deadline)  # the traps, and C
    if sample and options.goal == "prediction":
        return best_predictor(sample, moments, plan, options.cv, deadline), sample
    if options.exact and not plan.search:
        return fit_exactly(sample, moments, alpha, plan, options.cv), sample
    fit = fit_algorithm_1(sample, moments, alpha, plan, options.cv, deadline)
    if plan.search:
        fit = search_graph(fit, plan, deadline)
        unnamed = options.looks_for_causes and not any(note.caution for note in moments.notes)
        if unnamed and (note := shared_cause(fit, moments, plan, deadline)):
            is_expected = isinstance(note, SharedCause) and sample and is_scale(sample.data)
            fit = fit.with_notes(CommonFactor() if is_expected else note)
    for note in fit.moments.notes[len(moments.notes) :]:
        if note.caution:
            warn(note)
    return fit, sample


def run_path(data: Data, alphas: Sequence[float] | None, options: Options) -> tuple[Path, Moments]:
    plan, first = _plan(options, data), min(alphas) if alphas else None
    with using(options.n_jobs), showing_progress(options.progress):
        sample, moments = prepare(data, options.correlation, first, options, NEVER)
        path = walk_path(sample, moments, alphas, plan, options.cv)
    if (best := path.best) is not None:
        _warn_of_shortfalls(best)
    about = _about_the_table(sample, moments, options)
    fits = tuple(fit and with_rows_of_edges(replace(fit, **about)) for fit in path.fits)
    return replace(path, fits=fits), moments


def _plan(options: Options, source: Source) -> Plan:
    """Its settings have the names of the columns that each declaration took."""
    plan = Plan.of(options, source.names)
    if isinstance(source, Moments):
        return plan
    return replace(plan, settings=plan.settings | dict(source.columns.declarations))


def prepare(
    source: Source, correlation: str, alpha: float | None, options: Options, deadline: Deadline
) -> tuple[Sample | None, Moments]:
    if isinstance(source, Moments):
        return None, prepare_covariance(source, options)
    return prepare_table(source, correlation, alpha, options, deadline)


def fit_algorithm_1(
    sample: Sample | None,
    moments: Moments,
    alpha: float | None,
    plan: Plan,
    cv: Any,
    deadline: Deadline,
) -> Fit:
    """At this alpha, or at the one that the criterion chooses."""
    if alpha is None:
        return choose_alpha(sample, moments, plan, cv, deadline.share(0.3))
    with progress_bar("Solving the stages"):
        return fit_at(moments, alpha, plan, deadline)


def fit_exactly(
    sample: Sample | None, moments: Moments, alpha: float | None, plan: Plan, cv: Any
) -> Fit:
    """The global minimum at this alpha, or at the one that is chosen for Algorithm 1."""
    if alpha is not None:
        return exact_fit(moments, alpha, plan)
    chosen = choose_alpha(sample, moments, plan, cv, NEVER)
    return replace(exact_fit(moments, chosen.alpha, plan), selection=chosen.selection)


def _warn_of_shortfalls(fit: Fit) -> None:
    for remark in filter(attrgetter("shortfall"), fit.remarks):
        warn(remark, ConvergenceWarning)


def _about_the_table(sample: Sample | None, moments: Moments, options: Options) -> dict[str, Any]:
    """The fields of a `Fit` that describe its columns and lags, and that `infer` needs."""
    given = {name: Column("covariate") for name in moments.covariates}
    columns = Columns((*moments.names, *given), given) if sample is None else sample.columns
    if sample is None:
        columns = columns.updated({moments.names[j]: Column("set aside") for j in moments.isolated})
    record = Columns(columns.names, columns.special) if columns.special else None
    effects = None
    if sample is not None and options.lags:
        effects = temporal_effects(sample, options.lags, options.random_state)
    return {"given_columns": record, "temporal_effects": effects} | _for_infer(sample, moments)


def _for_infer(sample: Sample | None, moments: Moments) -> dict[str, Any]:
    """The fields of a `Fit` that say whether the Gaussian variances hold, or give the rows."""
    if sample is None:
        return {"ordinary": not (unbounded_by(moments.notes) or moments.repair_distance)}
    data = sample.data
    if (
        sample.kind.linear
        and not moments.repair_distance
        and data.of_columns(data.used).looks_gaussian
    ):
        return {"ordinary": True}
    return {"rows": replace(data, values=data.values.copy())}
