"""Runs folds and resamples through joblib, with the same result for any number of workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from tqdm import tqdm

from ..algorithm import algorithm_1
from ..base.deadline import Deadline
from ..base.errors import NoSolutionError
from ..base.parallel import distribute, using, was_asked
from ..correlation import Moments
from ..options import Options
from ..refit import unpenalised_fit
from ..result.fit import Fit
from ..search import search_graph

T = TypeVar("T")

OPTIMAL, NO_SOLUTION, UNCERTIFIED = "optimal", "no_solution", "uncertified"


def estimate_at(moments: Moments, alpha: float, options: Options) -> Fit:
    """Algorithm 1, then the search or the refit if one is asked for."""
    deadline = Deadline.after(options.max_seconds)
    fit = algorithm_1(moments, alpha, options)
    if options.search:
        return search_graph(fit, options, deadline)
    if options.refit:
        return replace(fit, refit=unpenalised_fit(moments, fit.stages, options))
    return fit


def attempt(moments: Moments, alpha: float, options: Options) -> tuple[Fit | None, str]:
    """A fit and its status, with neither error nor warning."""
    try:
        fit = estimate_at(moments, alpha, options)
    except NoSolutionError:
        return None, NO_SOLUTION
    return fit, OPTIMAL if fit.certified else UNCERTIFIED


def run_all(
    function: Callable[..., T],
    shared: Any,
    tasks: Sequence[tuple[Any, ...]],
    options: Options,
    each: float,
    bar: tqdm[Any] | None = None,
) -> list[T]:
    """`function(shared, *task, options)` for each task, in order; one may take `each` bytes.

    A user's own function may not suit a thread, so it runs in processes, and only if asked to.
    """
    # A splitter need not travel, or be picklable; and only the caller shows progress.
    options = replace(options, cv=2, progress=False)
    with using(None if options.thread_safe or was_asked() else 1):
        return distribute(
            lambda both, *task: function(both[0], *task, both[1]),
            (shared, options),
            tasks,
            processes=None if options.thread_safe else True,
            each=each,
            done=(lambda: None) if bar is None else bar.update,
        )
