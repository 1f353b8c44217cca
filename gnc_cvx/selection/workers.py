"""Runs folds and resamples through joblib, with the same result for any number of workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ..algorithm import algorithm_1
from ..base.deadline import Deadline
from ..base.errors import NoSolutionError
from ..correlation import Moments
from ..options import Options
from ..result.estimate import Estimate
from .refit import unpenalised_fit
from .search import searched

T = TypeVar("T")

OPTIMAL, NO_SOLUTION, UNCERTIFIED = "optimal", "no_solution", "uncertified"


def estimate_at(moments: Moments, alpha: float, options: Options) -> Estimate:
    """Algorithm 1, then the search or the refit if one is asked for."""
    deadline = Deadline.after(options.max_seconds)
    fit = algorithm_1(moments, alpha, options)
    if options.search:
        return searched(fit, options, deadline)
    if options.refit:
        return replace(fit, refit=unpenalised_fit(moments, fit.stages, options))
    return fit


def attempt(moments: Moments, alpha: float, options: Options) -> tuple[Estimate | None, str]:
    """A fit and its status, with neither error nor warning."""
    try:
        fit = estimate_at(moments, alpha, options)
    except NoSolutionError:
        return None, NO_SOLUTION
    return fit, OPTIMAL if fit.certified else UNCERTIFIED


def run_all(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    options: Options,
    bar: tqdm[Any] | None = None,
) -> list[T]:
    """`function(*task, options)` for each task, in order, each on one BLAS thread.

    One thread avoids oversubscription, and makes rounding independent of the workers.
    """
    n_jobs = options.n_jobs
    options = replace(options, cv=2)  # a splitter need not travel, or be picklable
    # Not every joblib back end can stream results, so the bar moves between batches.
    batch = len(tasks) if bar is None else 8 * max(effective_n_jobs(n_jobs), 1)
    results: list[T] = []
    with _blas().limit(limits=1), Parallel(n_jobs=n_jobs) as parallel:
        for start in range(0, len(tasks), batch):
            chunk = tasks[start : start + batch]
            results += parallel(delayed(_on_one_thread)(function, *t, options) for t in chunk)
            if bar is not None:
                bar.update(len(chunk))
    return results


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _on_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    with _blas().limit(limits=1):
        return function(*arguments)
