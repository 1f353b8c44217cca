"""Algorithm 1 of Sun, Tan, Liu and Zhang. `Moments` is its step 1, `Fit.precision` its step 3."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import NoSolutionError, listing
from gnc_cvx.base.parallel import using

from .linalg.matrices import Weights
from .penalties import Derivative, lasso_weights, reweighting
from .solvers import ComponentSolver, Solver, graph_weights, solve_by_components, solve_once
from .stage import Stage


def algorithm_1(
    solver: ComponentSolver, weights: Weights, derivative: Derivative, n_stages: int
) -> Iterator[Stage]:
    """Step 2: each stage minimises <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij|, for new weights L."""
    stage = solver.solve(weights)  # L_ij = λ, which is the graphical lasso
    yield stage
    for _ in range(n_stages - 1):
        weights = solver.model.reweight(stage, derivative)  # L_ij = λ·w(|Ψ_ij|)
        stage = solver.solve(weights)
        yield stage


def fit_stages(moments: Moments, alpha: float, plan: Plan, deadline: Deadline = NEVER) -> Fit:
    """Only edges are reweighted, so Algorithm 1 can run on each component of stage 1 by itself."""
    weights = lasso_weights(len(moments.names), alpha, plan.penalty_factor)
    derivative = reweighting(plan.penalty, alpha, plan.gamma)
    on_each = partial(algorithm_1, derivative=derivative, n_stages=plan.n_stages)
    with using(None if plan.thread_safe else 1):
        stages = solve_by_components(
            plan.solver, moments.C, weights, on_each, deadline, moments.names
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
