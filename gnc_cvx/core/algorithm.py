"""Step 2 of the paper's Algorithm 1: a sequence of weighted graphical lasso problems.

Steps 1 and 3 convert to and from the correlation scale, and belong to the analysis.
`gnc_cvx/textbook.py` has all three steps in their plainest form.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.parallel import using

from .linalg.entries import Entries
from .linalg.matrices import Array, Weights, union_of_pairs
from .models import Model
from .penalties import WITH_L0, Derivative, WeightFunction, check_gamma, first_weights, reweighting
from .solvers import ComponentSolver, Solver, solve_by_components
from .stage import Stage, Status

CONVERGE = "converge"  # as `n_stages`, this asks for stages until the answer is stationary

# The stages converge linearly, and slowly where F is nearly flat. They stop here even so.
MOST_STAGES = 1000


def reweighted_stages(
    solver: ComponentSolver, weights: Weights, derivative: Derivative, n_stages: int
) -> Iterator[Stage]:
    """Each stage minimises <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij|, for new weights L.

    `solver` already holds C, `weights` is the first L, and `derivative` is t ↦ λ·w(t).
    """
    stage = solver.solve(weights)  # L_ij = λ, which is the graphical lasso
    yield stage
    for _ in range(n_stages - 1):
        weights = solver.model.reweight(stage, derivative)  # L_ij = λ·w(|Ψ_ij|)
        stage = solver.solve(weights)
        yield stage


def stages_until_stationary(
    solver: ComponentSolver, weights: Weights, derivative: Derivative
) -> Iterator[Stage]:
    """The same stages, until one is stationary for (1.1) or falls short of its certificate."""
    for stage in reweighted_stages(solver, weights, derivative, MOST_STAGES):
        yield stage
        if stage.status is not Status.OPTIMAL:
            return
        if _stationarity_residual(stage, solver.model, derivative) <= solver.budget.tol:
            return


def _stationarity_residual(stage: Stage, model: Model, derivative: Derivative) -> float:
    """A bound on the KKT residual of the stage's answer under the weights of the next stage.

    A change in a weight changes the residual by no more than itself. An entry that is zero has the
    residual max(|C_ij − W_ij| − L_ij, 0), which a larger weight cannot raise.
    """
    old, new = stage.L, model.reweight(stage, derivative)
    pairs = union_of_pairs(old.overrides, new.overrides)
    before, after = old.at(*pairs), new.at(*pairs)
    matters = (after < before) | ((after > before) & (stage.psi.at(*pairs) != 0))
    changes = np.append(
        before[matters] - after[matters], model.own_weights(old) - model.own_weights(new)
    )
    return stage.certificate.kkt + float(np.abs(changes).max(initial=0.0))


def algorithm_1(
    C: Entries,
    alpha: float,
    penalty: str | WeightFunction,
    solver: Solver,
    *,
    gamma: float | None = None,
    n_stages: int | str = 4,
    penalty_factor: Array | None = None,
    start: Array | None = None,
    deadline: Deadline = NEVER,
    names: Sequence[str] | None = None,
) -> tuple[Stage, ...]:
    """The certified stages for the correlation matrix C, where `alpha` is the paper's λ.

    `gamma`, `n_stages`, `penalty_factor` and `start` are as in `fit`. If a stage has no solution,
    the `NoSolutionError` calls the variables by their `names`.

    Reweighting changes only the weights of edges, so variables that the first stage leaves
    unconnected stay unconnected. The loop can therefore run on each connected component alone.
    """
    derivative = reweighting(penalty, alpha, check_gamma(penalty, gamma, WITH_L0))
    weights = first_weights(len(C), derivative, penalty_factor, start)
    if isinstance(n_stages, int):
        loop = partial(reweighted_stages, derivative=derivative, n_stages=n_stages)
    else:
        loop = partial(stages_until_stationary, derivative=derivative)
    with using(None if is_thread_safe(penalty, solver) else 1):
        return solve_by_components(solver, C, weights, loop, deadline, names)


def is_thread_safe(penalty: str | WeightFunction, solver: Solver) -> bool:
    """Whether stages may be solved in several threads. A user's function may not allow that."""
    return solver.is_fast and not callable(penalty)
