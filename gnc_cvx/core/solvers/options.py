"""The options that say how each stage is to be solved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.option import option
from gnc_cvx.core.models import MODELS, Model, Plain

from .solver import TOL, Solver, SolverFunction

# A function that takes the CVXPY variable Ψ and returns a list of constraints on it.
ConstraintFunction = Callable[[Any], Any]

SOLVERS = ("fast", "cvxpy", "scs", "clarabel")

# The most variables that the oracle accepts by default. Clarabel's memory grows like d⁴, and is
# 1 GB at its limit. SCS takes minutes beyond its limit.
ORACLE_LIMITS = {"scs": 200, "clarabel": 50}

# Up to this size, solver="cvxpy" means Clarabel, which is the more accurate. Its time grows like
# d⁶, so larger problems go to SCS.
_LARGEST_FOR_CLARABEL = 15


@dataclass(frozen=True, eq=False)
class SolverOptions:
    """How each stage is solved; `solve_stage` describes the fields."""

    solver: str | SolverFunction = option("fast", "what solves each stage", choices=SOLVERS)
    tol: float = option(TOL, "the KKT residual to reach", type=float)
    max_iter: int | None = option(None, "for each stage", type=int, metavar="N")
    max_seconds: float | None = option(
        None, "for each alpha; with the search, for the whole fit", type=float, metavar="S"
    )
    max_oracle_size: float | None = option(
        None, "lift the oracle's limit on variables", type=float, metavar="D"
    )
    constraints: ConstraintFunction | None = None
    hidden_weight: Any = option(
        None, "the penalty on hidden factors, in every stage", type=float, metavar="M"
    )

    def __post_init__(self) -> None:
        """Raise `InputError` for an invalid option, or for options that cannot be combined."""
        if not callable(self.solver):
            checks.choice("solver", self.solver, SOLVERS, ", or a function (C, weights) -> Psi")
        checks.number("tol", self.tol)
        if self.max_iter is not None:
            checks.count("max_iter", self.max_iter)
        for name in ("max_seconds", "max_oracle_size"):
            checks.limit(name, getattr(self, name))
        if self.constraints is not None and not callable(self.constraints):
            raise InputError(
                "constraints must be a function of the CVXPY variable, such as "
                f"lambda Psi: [Psi[0, 1] <= 0]; got {type(self.constraints).__name__}."
            )
        chosen = [model.keyword for model in self._selected_models]
        if len(chosen) > 1:
            raise InputError(f"{' and '.join(chosen)} cannot be used together. Leave one out.")
        if self.solver == "fast":
            self.model_type.require("fast solver")
        elif callable(self.solver):
            self.model_type.require("own solver")

    @property
    def _selected_models(self) -> list[type[Model]]:
        """The models whose option, such as `constraints`, was given."""
        return [model for model in MODELS if getattr(self, model.keyword) is not None]

    @property
    def model_type(self) -> type[Model]:
        """The model that the options select, which by default is the paper's."""
        return next(iter(self._selected_models), Plain)

    def solver_for(self, d: int, model: Model | None = None) -> Solver:
        """The `Solver` for d variables, and for `model` or else the model of these options."""
        function = self.solver if callable(self.solver) else None
        model_type = type(model) if model else self.model_type
        # A user's function needs the oracle only to find the multipliers for its certificate.
        needs_oracle = model_type.has_multipliers if function else self.solver != "fast"
        # The size limit is checked before the model is built, since building a large one is slow.
        backend = self._backend(d, model_type) if needs_oracle else None
        model = model or model_type.of(getattr(self, model_type.keyword, None), d)
        return Solver(model, backend, function, self.tol, self.max_iter, self.max_seconds)

    def _backend(self, d: int, model_type: type[Model]) -> str:
        """The oracle's conic solver for d variables. It raises `InputError` if d is too large."""
        name = self.solver if isinstance(self.solver, str) else "cvxpy"
        if name == "cvxpy":
            name = "clarabel" if d <= _LARGEST_FOR_CLARABEL else "scs"
        limit = self.max_oracle_size or ORACLE_LIMITS[name]
        if d > limit:
            if "fast solver" in model_type.refusals:
                remedy = "Keep fewer"
            else:
                remedy = "Use solver='fast', whose answers are certified too"
            raise InputError(
                f"The oracle on {name} is limited to {limit:g} variables, and this problem has "
                f"{d}. {remedy}, or lift the limit with max_oracle_size={d}."
            )
        return name
