"""Chooses a solver, runs it on one stage, and turns its answer into a `Stage` or an error."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import checks
from .base.errors import ConvergenceWarning, InputError, NoSolutionError, listing, warn
from .base.matrices import Array, SparseSymmetric, Weights
from .base.memory import check_memory
from .base.option import option
from .certificate import Unbounded, certificate_of
from .certificate.inverse import invert
from .fast import FastSolver
from .stage import Answer, Budget, Compact, Stage, StageSolver, Status, compact

SolverFunction = Callable[[Array, Array], Any]

SOLVERS = ("fast", "cvxpy", "scs", "clarabel")

# Clarabel's memory grows like d⁴ and is 1 GB at its limit; SCS takes minutes past its own.
ORACLE_LIMITS = {"scs": 200, "clarabel": 50}
_CLARABEL_IS_QUICK = 15

# Dense d × d arrays that a fit holds at once.
PEAK_MATRICES = 7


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


class StageRunner:
    """Solves successive stages for one C, and keeps them. `max_seconds` covers them all."""

    def __init__(self, C: Array, options: SolverOptions, names: Sequence[str] | None) -> None:
        self.C, self.options, self.names = C, options, names
        self.stages: list[Stage] = []
        self.solver: StageSolver
        if backend := options.backend(len(C)):
            from .oracle.solver import OracleSolver  # loads CVXPY

            self.solver = OracleSolver(C, backend)
        elif callable(options.solver):
            self.solver = _UserSolver(C, options.solver)
        else:
            self.solver = FastSolver(C)
        self.deadline = time.perf_counter() + (options.max_seconds or math.inf)

    def solve(self, weights: Weights, max_work: float = math.inf) -> Stage:
        began = time.perf_counter()
        budget = Budget(self.options.tol, self.options.max_iter, self.deadline, work=max_work)
        last = self.stages[-1] if self.stages else None
        if last is None:
            self.L = weights.dense()
        else:
            weights.overwrite(self.L, compact(last).weights)
        if last and last.status is Status.OPTIMAL and weights.same_pairs(compact(last).weights):
            answer = Answer(compact(last).psi, last.certificate, raw=compact(last).raw)
        else:
            try:
                answer = self.solver.solve(self.L, budget)
            except Unbounded as found:
                raise self._no_solution(found.direction) from None
        optimal = answer.certificate.is_optimal(budget.tol)
        status = Status.OPTIMAL if optimal else answer.shortfall
        seconds = time.perf_counter() - began
        matrices = Compact(answer.psi, weights, answer.raw)
        self.stages.append(Stage(status, answer.certificate, budget.n_iter, seconds, matrices))
        return self.stages[-1]

    def _no_solution(self, V: Array) -> NoSolutionError:
        used = np.flatnonzero(V.diagonal() > 0).tolist()
        variables = tuple(self.names[i] if self.names else f"x{i}" for i in used)
        C = self.C[np.ix_(used, used)]
        least = np.linalg.eigvalsh(C)[0] / max(C.max(), 1e-300)
        if len(used) == 1:
            cause, remedy = "has no variance", "drop it"
        elif least < -1e-9:
            cause, remedy = "have correlations that no data could have exactly", "drop one of them"
        elif len(used) == 2:
            cause, remedy = "repeat each other", "drop one of the two repeated columns"
        else:
            cause, remedy = "are linearly dependent in this sample", "drop one of them"
        number = len(self.stages) + 1
        message = (
            f"Stage {number} has no solution: {listing(variables, 30)} {cause}, and the weights "
            f"are too small to keep the objective from falling without limit. Use a larger "
            f"alpha, {remedy}, or set min_eigenvalue=0.01 to move the matrix to a nearby "
            "positive definite one first."
        )
        return NoSolutionError(message, number, V, variables, tuple(self.stages), self.L)


class _UserSolver:
    def __init__(self, C: Array, function: SolverFunction) -> None:
        self.C, self.function = C, function

    def solve(self, L: Array, budget: Budget) -> Answer:
        name = "The solver's answer"
        matrix = checks.floats(name, self.function(self.C.copy(), L.copy()))
        if matrix.shape == L.shape:
            matrix = (matrix + matrix.T) / 2  # column-wise solvers are symmetric only in the limit
        psi = SparseSymmetric.from_dense(checks.symmetric(name, matrix, len(L)))
        if invert(psi) is None:
            raise InputError(f"{name} is not positive definite. verify_solver may show why.")
        budget.n_iter = 1
        return Answer(psi, certificate_of(self.C, L, psi))


def warn_if_uncertified(stages: Sequence[Stage], tol: float) -> None:
    remedies = {
        Status.ITERATION_LIMIT: "Raise max_iter, or use a larger alpha.",
        Status.TIME_LIMIT: "Raise max_seconds.",
        Status.INACCURATE: "Use a larger tol or alpha; or, for your own solver, verify_solver.",
    }
    for number, stage in enumerate(stages, 1):
        if stage.status is not Status.OPTIMAL:
            proof = stage.certificate
            warn(
                f"Stage {number} is not certified ({stage.status}): it reached kkt = "
                f"{proof.kkt:.2g} for tol = {tol:.2g}, with gap {proof.gap:.2g} and error bound "
                f"{proof.error_bound:.2g}. {remedies[stage.status]}",
                ConvergenceWarning,
            )


def solve_stage(
    C: ArrayLike,
    weights: ArrayLike,
    *,
    solver: str | SolverFunction = "fast",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_seconds: float | None = None,
    max_oracle_size: float | None = None,
) -> Stage:
    """Minimise <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij| over Ψ ≻ 0, and certify the answer.

    Parameters
    ----------
    C : symmetric array of shape (d, d)
        It need not be positive semidefinite.
    weights : float, or symmetric array of shape (d, d)
        L ≥ 0. A number goes on the off-diagonal entries; a matrix's diagonal is honoured.
        Infinity forces an entry to zero.
    solver : {"fast", "cvxpy", "scs", "clarabel"} or function (C, weights) -> Ψ
    tol : float
        The KKT residual to reach.
    max_iter, max_seconds : optional
        Stop there with a `ConvergenceWarning` and the best positive definite iterate.
    max_oracle_size : optional
        Lifts the oracle's limit of 200 variables on SCS and 50 on Clarabel.

    Raises
    ------
    NoSolutionError
        If the objective is unbounded below.

    Examples
    --------
    >>> stage = solve_stage([[1, 0.5], [0.5, 1]], 0.2)
    >>> print(stage.status, stage.solution[0].round(4))
    optimal [ 1.0989 -0.3297]
    """
    options = SolverOptions(solver, tol, max_iter, max_seconds, max_oracle_size)
    names = [str(name) for name in C.columns] if hasattr(C, "columns") else None
    matrix = checks.floats("C", C)
    check_memory(min(matrix.shape, default=0), PEAK_MATRICES)
    matrix, base = checks.stage_problem(matrix, weights)
    stage = StageRunner(matrix, options, names).solve(Weights.of(len(matrix), base))
    warn_if_uncertified([stage], tol)
    return stage
