"""How each stage is to be solved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..base import checks
from ..base.errors import InputError
from ..base.matrices import Array
from ..base.option import option

SolverFunction = Callable[[Array, Array], Any]

SOLVERS = ("fast", "cvxpy", "scs", "clarabel")

# Clarabel's memory grows like d⁴ and is 1 GB at its limit; SCS takes minutes past its own.
ORACLE_LIMITS = {"scs": 200, "clarabel": 50}
_CLARABEL_IS_QUICK = 15


@dataclass(frozen=True, eq=False)
class SolverOptions:
    """How each stage is solved; `solve_stage` describes the fields."""

    solver: str | SolverFunction = option("fast", "what solves each stage", choices=SOLVERS)
    tol: float = option(1e-6, "the KKT residual to reach", type=float)
    max_iter: int | None = option(None, "for each stage", type=int, metavar="N")
    max_seconds: float | None = option(
        None, "for each alpha; with the search, for the whole fit", type=float, metavar="S"
    )
    max_oracle_size: float | None = option(
        None, "lift the oracle's limit on variables", type=float, metavar="D"
    )

    def __post_init__(self) -> None:
        if not callable(self.solver):
            checks.choice("solver", self.solver, SOLVERS, ", or a function (C, weights) -> Psi")
        checks.number("tol", self.tol)
        if self.max_iter is not None:
            checks.count("max_iter", self.max_iter)
        for name in ("max_seconds", "max_oracle_size"):
            if getattr(self, name) not in (None, math.inf):
                checks.number(name, getattr(self, name))

    @property
    def thread_safe(self) -> bool:
        """Neither the oracle nor a user's function is known to be."""
        return self.solver == "fast"

    def backend(self, d: int) -> str | None:
        """The oracle's back end for d variables, if it is the oracle that was asked for."""
        if callable(self.solver) or self.solver == "fast":
            return None
        name = self.solver
        if name == "cvxpy":
            name = "clarabel" if d <= _CLARABEL_IS_QUICK else "scs"
        limit = self.max_oracle_size or ORACLE_LIMITS[name]
        if d > limit:
            raise InputError(
                f"The oracle on {name} is limited to {limit:g} variables, and this problem has "
                f"{d}. Use solver='fast', whose answers are certified too, or lift the limit "
                f"with max_oracle_size={d}."
            )
        return name
