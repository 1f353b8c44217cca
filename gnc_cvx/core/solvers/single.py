"""`solve_stage`, which solves a single stage, and the warning for stages with no certificate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import ConvergenceWarning, warn
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.linalg.entries import Entries, Stored
from gnc_cvx.core.linalg.matrices import Indices, Weights
from gnc_cvx.core.stage import Stage, Status

from .by_components import solve_by_components
from .options import ConstraintFunction, SolverOptions
from .solver import ComponentSolver, Solver, SolverFunction


def solve_once(
    solver: Solver,
    C: Entries,
    weights: Weights,
    deadline: Deadline = NEVER,
    names: Sequence[str] | None = None,
    max_work: float = math.inf,
) -> Stage:
    """Solve the one stage that has these weights, for arguments that are already checked."""
    (stage,) = solve_by_components(solver, C, weights, _one_stage, deadline, names, max_work)
    return stage


def _one_stage(solver: ComponentSolver, weights: Weights) -> list[Stage]:
    return [solver.solve(weights)]


def graph_weights(d: int, i: Indices, j: Indices) -> Weights:
    """The weights that make a stage the maximum likelihood fit on the graph with the edges (i, j).

    They are 0 on the edges, which leaves those entries free, and infinite on every other pair.
    """
    order = np.lexsort((j, i))
    return Weights(d, np.inf, i[order], j[order], np.zeros(len(i)))


def work_limit(d: int) -> float:
    """The number of multiply-adds after which to abandon a fit that only compares graphs.

    A graph that the data can barely determine may take hours. This allows some seconds at a
    small d, and some hundreds of sweeps at a large one.
    """
    return 1e10 + 5000.0 * d * d


def warn_if_uncertified(stages: Sequence[Stage], tol: float, refit: Stage | None = None) -> None:
    """Give a `ConvergenceWarning`, with a remedy, for each stage that is not optimal."""
    remedies = {
        Status.ITERATION_LIMIT: "Raise max_iter, or use a larger alpha.",
        Status.TIME_LIMIT: "Raise max_seconds.",
        Status.INACCURATE: "Use a larger tol or alpha; or, for your own solver, verify_solver.",
    }
    for number, stage in enumerate([*stages, refit] if refit else stages, 1):
        name = "The refit" if number > len(stages) else f"Stage {number}"
        if stage.status is not Status.OPTIMAL:
            certificate, remedy = stage.certificate, remedies[stage.status]
            if stage.status is Status.INACCURATE and certificate.kkt <= tol:
                remedy = (
                    "The residual is small enough, but Ψ is too ill-conditioned for it to prove "
                    f"that a minimiser is near (delta = {certificate.delta:.2g}). Use a larger "
                    "alpha, or min_eigenvalue=0.01."
                )
            warn(
                f"{name} is not certified ({stage.status}): it reached kkt = "
                f"{certificate.kkt:.2g} for tol = {tol:.2g}, with gap {certificate.gap:.2g} and "
                f"error bound {certificate.error_bound:.2g}. {remedy}",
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
    constraints: ConstraintFunction | None = None,
    hidden_weight: ArrayLike | None = None,
) -> Stage:
    """Minimise <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij| over Ψ ≻ 0, and certify the answer.

    Parameters
    ----------
    C : symmetric array of shape (d, d)
        It need not be positive semidefinite. A data frame's columns name the variables.
    weights : float, or symmetric array of shape (d, d)
        L ≥ 0. A number goes on the off-diagonal entries; a matrix's diagonal is honoured.
        Infinity forces an entry to zero.
    solver : {"fast", "cvxpy", "scs", "clarabel"} or function (C, weights) -> Ψ
        The three names after "fast" select the oracle, which solves the CVXPY statement.
    tol : float
        The KKT residual to reach: the largest violation of the conditions for a minimum.
    max_iter, max_seconds : optional
        Stop there with a `ConvergenceWarning` and the best positive definite iterate.
    max_oracle_size : optional
        Replaces the oracle's limit of 200 variables on SCS and 50 on Clarabel.
    constraints : function, optional
        From the CVXPY variable Ψ to a list of constraints that are affine in it, semidefinite
        ones included. It needs the oracle, or your own solver, which the oracle then certifies.
    hidden_weight : float, or symmetric array of shape (d, d), optional
        M ⪰ 0, where a number m means m·I. Then Ψ = S − H with H ⪰ 0: the weights L are on S, and
        <M, H> joins the objective. H has low rank, and stands for hidden factors.

    Returns
    -------
    Stage
        Ψ is its `solution`, and its `certificate` bounds the error.

    Raises
    ------
    NoSolutionError
        If the objective is unbounded below.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> stage = gnc.solve_stage([[1, 0.5], [0.5, 1]], 0.2)
    >>> print(stage.status, stage.solution[0].round(4))
    optimal [ 1.0989 -0.3297]
    """
    options = SolverOptions(
        solver, tol, max_iter, max_seconds, max_oracle_size, constraints, hidden_weight
    )
    C, names = checks.with_names(C)
    matrix = checks.floats("C", C)
    check_memory(min(matrix.shape, default=0), 2)
    matrix, base = checks.stage_problem(matrix, weights)
    L = Weights.of(len(matrix), base)
    stage = solve_once(options.solver_for(L.size), Stored(matrix), L, names=names)
    warn_if_uncertified([stage], tol)
    return stage
