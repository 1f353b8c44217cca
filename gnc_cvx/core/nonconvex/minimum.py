"""What a search for the global minimum of (1.1) gives: the result, or an error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from gnc_cvx.base.errors import InputError, NoSolutionError, counted, listing
from gnc_cvx.core.linalg.matrices import Array, read_only
from gnc_cvx.core.penalties import Derivative
from gnc_cvx.core.stage import Stage, Status

from .objective import Objective


@dataclass(frozen=True, eq=False)
class GlobalMinimum:
    """The best matrix that a branch and bound found for (1.1), and a proved bound on all others.

    Attributes
    ----------
    solution : ndarray of shape (d, d)
        Ψ, with exact zeros, polished to a stationary point by Algorithm 1.
    objective : float
        F(Ψ), on the correlation scale.
    lower_bound : float
        No positive definite matrix has a lower F. This holds whatever the status is.
    gap : float
        `objective` − `lower_bound`.
    status : Status
        "optimal" if the gap is within `tol`. Otherwise "time_limit", which Ctrl-C gives too, or
        "inaccurate" if C is so ill-conditioned that rounding kept the gap open. In a fit, it
        may also be "iteration_limit".
    n_nodes : int
        The nodes that were solved.
    alpha, penalty, gamma, penalty_factor
        The problem that was solved.
    """

    solution: Array = field(repr=False)
    objective: float
    lower_bound: float
    status: Status
    n_nodes: int
    alpha: float
    penalty: str
    gamma: float | None
    penalty_factor: Array = field(repr=False)

    @classmethod
    def of(
        cls, F: Objective, psi: Array, bound: float, n_nodes: int, tol: float, *endings: Status
    ) -> GlobalMinimum:
        """The objective is computed from Ψ, and only the gap can make the status "optimal".

        Otherwise the status is the first of `endings`, the ways in which the work ended, that fell
        short. If none did, the gap is due to rounding.
        """
        objective, status = F(psi), Status.OPTIMAL
        if not objective - bound <= tol:
            shortfalls = (ending for ending in endings if ending is not Status.OPTIMAL)
            status = next(shortfalls, Status.INACCURATE)
        problem = F.derivative.alpha, str(F.derivative.penalty), F.derivative.gamma, F.factor.copy()
        return cls(psi.copy(), objective, min(bound, objective), status, n_nodes, *problem)

    def held_against(self, C: Array, stage: Stage, tol: float) -> GlobalMinimum:
        """The same bound, with the answer of `stage` as the solution.

        A fit solves one more stage after the search, with the user's solver and limits. That stage
        may fall short of the search's matrix, and what is claimed must be true of what is returned.
        """
        F = Objective(C, Derivative(self.penalty, self.alpha, self.gamma), self.penalty_factor)
        endings = stage.status, self.status
        return GlobalMinimum.of(F, stage.solution, self.lower_bound, self.n_nodes, tol, *endings)

    def __post_init__(self) -> None:
        read_only(self.solution)
        read_only(self.penalty_factor)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays are writable, so this makes them read-only again."""
        vars(self).update(state)
        self.__post_init__()

    @property
    def gap(self) -> float:
        return self.objective - self.lower_bound

    @property
    def n_edges(self) -> int:
        return int(np.count_nonzero(np.triu(self.solution, 1)))

    @property
    def why_unproved(self) -> str:
        """What ended a search whose status is not "optimal"."""
        if self.status is Status.INACCURATE:
            return "rounding errors, or a solver's tolerance, kept the gap from closing"
        if self.status is Status.ITERATION_LIMIT:
            return "the solver of the last stage reached its limit on iterations"
        return f"the search was stopped after {counted(self.n_nodes, 'node')}"

    # These two are rounded outwards, so that what is printed is still proved.

    @property
    def gap_in_words(self) -> str:
        return f"{float(Context(2, ROUND_CEILING).create_decimal(self.gap)):.2g}"

    @property
    def bound_in_words(self) -> str:
        return f"{float(Context(7, ROUND_FLOOR).create_decimal(self.lower_bound)):.7g}"

    def __str__(self) -> str:
        found = f"F = {self.objective:.6f}, with {counted(self.n_edges, 'edge')}"
        if self.status is Status.OPTIMAL:
            return (
                f"The global minimum, to within {self.gap_in_words}, is {found}. A branch and "
                f"bound of {counted(self.n_nodes, 'node')} proved it."
            )
        return (
            f"NOT proved to be the global minimum: {self.why_unproved}. The best matrix has "
            f"{found}, and the minimum is at least {self.bound_in_words} (gap {self.gap_in_words})."
        )


def no_minimum(
    F: Objective, guess: Array, names: Sequence[str] | None, units: Array | float
) -> NoSolutionError | InputError:
    """The error for an F whose likelihood term falls without limit along the direction `guess`.

    The proof is given for the user's matrix, whose entries are those of C over `units`.
    """
    remedy = (
        "Leave out one of those variables, or use more rows. With fit and learn, "
        "min_eigenvalue=0.01 moves C to a nearby positive definite matrix."
    )
    V = F.unbounded_direction(guess)
    V = F.unbounded_direction() if V is None else V
    used = np.flatnonzero((guess if V is None else V).diagonal() > 0)
    variables = tuple(names[i] if names else f"x{i}" for i in used.tolist())
    if V is None:
        return InputError(
            f"The correlations of {listing(variables, 30)} are singular. The penalty may still "
            f"bound the objective, but the search needs a positive definite matrix. {remedy}"
        )
    message = (
        f"The objective has no minimum: the correlations of {listing(variables, 30)} are singular "
        f"or indefinite, and the penalty is too weak to stop it falling without limit. {remedy}"
    )
    direction = V * units / (V * units).trace()
    return NoSolutionError(message, 1, direction, variables, (), F.final_weights / units, {})
