"""What is to be done with a correlation matrix: the options, resolved for its variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnc_cvx.base import checks
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.frames import in_order
from gnc_cvx.core.algorithm import is_thread_safe
from gnc_cvx.core.exact import SECONDS
from gnc_cvx.core.linalg.matrices import Array, read_only
from gnc_cvx.core.models import Model
from gnc_cvx.core.penalties import WeightFunction
from gnc_cvx.core.solvers import Solver

from .options import Options


@dataclass(frozen=True, eq=False)
class Plan:
    """It holds nothing about rows, so the whole table and every resample share one."""

    solver: Solver
    penalty: str | WeightFunction
    gamma: float | None
    n_stages: int | str
    start: Array | None  # in the order of the variables
    exact_seconds: float | None  # the time for the global search, or None if there is to be none
    penalty_factor: Array | None  # in the order of the variables, with a zero diagonal
    refit: bool  # of the last stage's graph; the search makes its own
    search: bool
    hidden: int | str | None  # the number of factors, or "auto"; None only checks for one
    criterion: str
    ebic_gamma: float
    seed: int | None
    max_seconds: float | None  # for the whole fit
    settings: dict[str, Any]  # for `Fit.options`

    @classmethod
    def of(cls, options: Options, names: tuple[str, ...], model: Model | None = None) -> Plan:
        solver = options.solver_for(len(names), model)
        factor = _check_factor(options.penalty_factor, names)
        start = _check_start(options.start, names)
        matrices = {"penalty_factor": factor, "start": start}
        return cls(
            # With the search `max_seconds` is for the whole fit, and otherwise for each alpha.
            solver=replace(solver, max_seconds=None) if options.searches else solver,
            max_seconds=options.max_seconds if options.searches else None,
            penalty=options.penalty,
            gamma=options.gamma,
            n_stages=options.n_stages,
            start=start,
            exact_seconds=(options.max_seconds or SECONDS) if options.exact else None,
            penalty_factor=factor,
            refit=options.refit and not options.searches,
            search=options.searches,
            hidden=_check_hidden(options.hidden, len(names)),
            criterion=options.criterion,
            ebic_gamma=options.ebic_gamma,
            seed=options.random_state,
            settings=options.record() | matrices | solver.model.settings,
        )

    def with_factors(self, rank: int) -> Plan:
        """For resamples, in which the search fits as many factors as it did on the real rows."""
        return replace(self, hidden=rank) if self.hidden else self

    def deadline(self) -> Deadline:
        """For a fit that starts now."""
        return Deadline.after(self.max_seconds)

    @property
    def thread_safe(self) -> bool:
        return is_thread_safe(self.penalty, self.solver)


def _check_hidden(hidden: int | str | None, d: int) -> int | str | None:
    if isinstance(hidden, int) and hidden and 2 * hidden >= d:
        raise InputError(
            f"{d:,} variables cannot tell {counted(hidden, 'hidden factor')} from edges. Ask for "
            "fewer than half as many factors as variables, or use hidden='auto'."
        )
    return hidden


def _check_factor(factor: Any, names: tuple[str, ...]) -> Array | None:
    if factor is None:
        return None
    factor = in_order("penalty_factor", factor, names)
    matrix = checks.nonnegative("penalty_factor", factor, len(names))
    np.fill_diagonal(matrix, 0.0)
    return read_only(matrix)


def _check_start(start: Any, names: tuple[str, ...]) -> Array | None:
    if start is None:
        return None
    return read_only(checks.symmetric("start", in_order("start", start, names), len(names)))
