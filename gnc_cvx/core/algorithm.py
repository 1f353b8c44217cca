"""Step 2 of the paper's Algorithm 1: a sequence of weighted graphical lasso problems.

Steps 1 and 3 convert to and from the correlation scale, and belong to the analysis.
`gnc_cvx/textbook.py` has all three steps in their plainest form.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.parallel import using

from .linalg.entries import Entries
from .linalg.matrices import Array, Weights
from .penalties import Derivative, WeightFunction, check_gamma, lasso_weights, reweighting
from .solvers import ComponentSolver, Solver, solve_by_components
from .stage import Stage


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


def algorithm_1(
    C: Entries,
    alpha: float,
    penalty: str | WeightFunction,
    solver: Solver,
    *,
    gamma: float | None = None,
    n_stages: int = 4,
    penalty_factor: Array | None = None,
    deadline: Deadline = NEVER,
    names: Sequence[str] | None = None,
) -> tuple[Stage, ...]:
    """The certified stages for the correlation matrix C, where `alpha` is the paper's λ.

    `gamma`, `n_stages` and `penalty_factor` are as in `fit`. If a stage has no solution, the
    `NoSolutionError` calls the variables by their `names`.

    Reweighting changes only the weights of edges, so variables that the first stage leaves
    unconnected stay unconnected. The loop can therefore run on each connected component alone.
    """
    weights = lasso_weights(len(C), alpha, penalty_factor)
    derivative = reweighting(penalty, alpha, check_gamma(penalty, gamma))
    loop = partial(reweighted_stages, derivative=derivative, n_stages=n_stages)
    with using(None if is_thread_safe(penalty, solver) else 1):
        return solve_by_components(solver, C, weights, loop, deadline, names)


def is_thread_safe(penalty: str | WeightFunction, solver: Solver) -> bool:
    """Whether stages may be solved in several threads. A user's function may not allow that."""
    return solver.is_fast and not callable(penalty)
