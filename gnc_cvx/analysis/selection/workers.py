"""Runs folds and resamples, with the same result for any number of workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.errors import NoSolutionError
from gnc_cvx.base.parallel import Parcel, distribute
from gnc_cvx.base.progress import showing_progress

T = TypeVar("T")

OPTIMAL, NO_SOLUTION, UNCERTIFIED = "optimal", "no_solution", "uncertified"

# A fit of fewer variables and cells is mostly Python, in which threads only wait for each other.
_THREADS_FROM_VARIABLES, _THREADS_FROM_CELLS = 60, 500_000

# Up to this many variables processes gain more than threads, if there are fits enough to pay for
# starting them.
_PROCESSES_TO_VARIABLES, _PROCESSES_FROM_FITS = 250, 200


def attempt(step: Callable[..., Fit], *arguments: Any) -> tuple[Fit | None, str]:
    """The fit that a step gives, and its status, with neither error nor warning."""
    try:
        fit = step(*arguments)
    except NoSolutionError:
        return None, NO_SOLUTION
    return fit, OPTIMAL if fit.certified else UNCERTIFIED


class Workers:
    """They make fits of `sample`, and keep `shared` from one call of `run` to the next."""

    def __init__(self, shared: Any, plan: Plan, sample: Sample) -> None:
        self.parcel, self.plan, self.sample = Parcel((shared, plan)), plan, sample

    def run(
        self,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        bar: tqdm[Any] | None = None,
        n_fits: int = 1,
    ) -> list[T]:
        """`function(shared, plan, *task)` for each task, in order. Each makes `n_fits` fits."""

        def call(both: tuple[Any, Plan], *task: Any) -> T:
            with showing_progress(False):  # only the caller does
                return function(*both, *task)

        n, d = self.sample.data.values.shape
        large = d >= _THREADS_FROM_VARIABLES or n * d >= _THREADS_FROM_CELLS
        many = d <= _PROCESSES_TO_VARIABLES and n_fits * len(tasks) >= _PROCESSES_FROM_FITS
        return distribute(
            call,
            self.parcel,
            tasks,
            threads=large and self.plan.thread_safe,
            processes=many or not self.plan.thread_safe,
            each=n_fits * self.sample.bytes_for_a_fit,
            done=(lambda: None) if bar is None else bar.update,
        )
