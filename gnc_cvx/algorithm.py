"""Algorithm 1 of Sun, Tan, Liu and Zhang, from the correlation matrix on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .correlation import Moments
from .linalg.matrices import Indices, SparseSymmetric, Weights
from .options import Options
from .penalties import first_weights, next_weights, reweighting
from .result.fit import Fit
from .solvers import solve_by_components


def algorithm_1(moments: Moments, alpha: float, options: Options) -> Fit:
    """Step 1 gave `moments`; this is step 2; `Fit.precision` is step 3."""
    w, factors = reweighting(options.penalty, alpha, options.gamma), options.penalty_factor

    def step_2(solve: Callable[[Weights], SparseSymmetric], L: Weights, variables: Indices) -> None:
        factor = None if factors is None else factors[np.ix_(variables, variables)]
        # Stage 1 is the graphical lasso: L_ij = λ.
        psi = solve(L)
        for _ in range(options.n_stages - 1):
            # L_ij = λ·w(|Ψ_ij|), from the stage before.
            L = next_weights(L, psi, alpha, w, factor)
            psi = solve(L)

    # Only edges are reweighted, so the components of stage 1 are those of every stage.
    first = first_weights(len(moments.names), alpha, factors)
    stages = solve_by_components(moments.C, first, options, moments.names, step_2)
    return Fit(
        alpha,
        stages,
        moments=moments,
        settings=options.record(),
        constraints=options.constraints_on(len(moments.C)),
    )
