"""How each stage is to be solved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..base import checks
from ..base.errors import InputError
from ..base.option import option
from ..certificate.cones import Constraint
from ..linalg.matrices import Array

SolverFunction = Callable[[Array, Array], Any]

# From the CVXPY variable Ψ to a list of constraints on it.
ConstraintFunction = Callable[[Any], Any]

SOLVERS = ("fast", "cvxpy", "scs", "clarabel")

# Clarabel's memory grows like d⁴ and is 1 GB at its limit; SCS takes minutes past its own.
ORACLE_LIMITS = {"scs": 200, "clarabel": 50}
_CLARABEL_IS_QUICK = 15


@dataclass(frozen=True, eq=False)
class Stated:
    """What a `ConstraintFunction` said, as data, so that it is called only once."""

    constraints: tuple[Constraint, ...]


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
    constraints: ConstraintFunction | Stated | None = None

    def __post_init__(self) -> None:
        if not callable(self.solver):
            checks.choice("solver", self.solver, SOLVERS, ", or a function (C, weights) -> Psi")
        checks.number("tol", self.tol)
        if self.max_iter is not None:
            checks.count("max_iter", self.max_iter)
        for name in ("max_seconds", "max_oracle_size"):
            if getattr(self, name) not in (None, math.inf):
                checks.number(name, getattr(self, name))
        if self.constraints is None:
            return
        if not callable(self.constraints) and not isinstance(self.constraints, Stated):
            raise InputError(
                "constraints must be a function of the CVXPY variable, such as "
                f"lambda Psi: [Psi[0, 1] <= 0]; got {type(self.constraints).__name__}."
            )
        if self.solver == "fast":
            raise InputError("The fast solver takes no constraints. Set solver='cvxpy'.")

    def constraints_on(self, d: int) -> tuple[Constraint, ...]:
        if callable(self.constraints):
            from ..oracle.constraints import read_constraints  # loads CVXPY

            return read_constraints(self.constraints, d)
        return () if self.constraints is None else self.constraints.constraints

    @property
    def thread_safe(self) -> bool:
        """Neither the oracle nor a user's function is known to be."""
        return self.solver == "fast"

    def backend(self, d: int) -> str | None:
        """The oracle's back end for d variables, if the oracle is needed."""
        if self.solver == "fast" or (callable(self.solver) and self.constraints is None):
            return None
        name = "cvxpy" if callable(self.solver) else self.solver
        if name == "cvxpy":
            name = "clarabel" if d <= _CLARABEL_IS_QUICK else "scs"
        limit = self.max_oracle_size or ORACLE_LIMITS[name]
        if d > limit:
            other = (
                "Keep fewer"
                if self.constraints
                else "Use solver='fast', whose answers are certified too"
            )
            raise InputError(
                f"The oracle on {name} is limited to {limit:g} variables, and this problem has "
                f"{d}. {other}, or lift the limit "
                f"with max_oracle_size={d}."
            )
        return name
