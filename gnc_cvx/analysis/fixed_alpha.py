"""A `Fit` at one alpha: Algorithm 1 or the global minimum, and perhaps an unpenalised refit."""

from __future__ import annotations

import math
from dataclasses import replace

from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import NoSolutionError, listing
from gnc_cvx.core.algorithm import algorithm_1
from gnc_cvx.core.exact import GAP, minimise
from gnc_cvx.core.nonconvex import Objective
from gnc_cvx.core.penalties import Derivative
from gnc_cvx.core.solvers import Solver, graph_weights, solve_once
from gnc_cvx.core.stage import Stage

from .correlation import Moments
from .plan import Plan
from .result.fit import Fit


def fit_stages(moments: Moments, alpha: float, plan: Plan, deadline: Deadline = NEVER) -> Fit:
    """The stages of Algorithm 1, with no refit."""
    stages = algorithm_1(
        moments.C,
        alpha,
        plan.penalty,
        plan.solver,
        gamma=plan.gamma,
        n_stages=plan.n_stages,
        penalty_factor=plan.penalty_factor,
        start=plan.start,
        deadline=deadline,
        names=moments.names,
    )
    used = {
        "correlation": moments.correlation or "pearson",
        "covariates": moments.covariates or None,
    }
    settings = plan.settings | used
    return Fit(alpha, stages, moments=moments, settings=settings, model=plan.solver.model)


def fit_at(moments: Moments, alpha: float, plan: Plan, deadline: Deadline = NEVER) -> Fit:
    """The stages, and the refit if one is planned."""
    fit = fit_stages(moments, alpha, plan, deadline)
    return replace(fit, refit=refit_graph(fit, plan.solver, deadline)) if plan.refit else fit


def exact_fit(moments: Moments, alpha: float, plan: Plan) -> Fit:
    """The global minimum of (1.1), as the one stage of Algorithm 1 that starts from it.

    The minimum is stationary, so that stage returns it again, with the usual certificate.
    """
    derivative = Derivative(plan.penalty, alpha, plan.gamma)
    F = Objective.of(moments.C.dense(), derivative, plan.penalty_factor)
    found = minimise(F, GAP, Deadline.after(plan.exact_seconds), moments.names)
    solver = replace(plan.solver, max_seconds=None)  # that limit was for the search
    fit = fit_at(moments, alpha, replace(plan, solver=solver, start=found.solution, n_stages=1))
    as_returned = found.held_against(F.C, fit.stages[0], GAP)
    return replace(fit, global_minimum=as_returned, search_solution=found.solution)


def refit_graph(
    fit: Fit, solver: Solver, deadline: Deadline = NEVER, max_work: float = math.inf
) -> Stage:
    """The unpenalised fit on the last stage's graph."""
    last = fit.stages[-1]
    weights = graph_weights(len(fit.names), last.psi.rows, last.psi.cols)
    weights = solver.model.refit_weights(last, weights)
    try:
        return solve_once(solver, fit.moments.C, weights, deadline, fit.names, max_work)
    except NoSolutionError as error:
        message = (
            f"The unpenalised refit has no solution: the edges among {listing(error.variables)} "
            "are more than the data can determine. Use a larger alpha, refit=False, or "
            "min_eigenvalue=0.01."
        )
        raise error.retold(message, fit.stages) from None
