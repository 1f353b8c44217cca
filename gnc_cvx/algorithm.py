"""Algorithm 1 of Sun, Tan, Liu and Zhang, from the correlation matrix on."""

from __future__ import annotations

from .correlation import Moments
from .options import Options
from .penalties import first_weights, next_weights, reweighting
from .result.estimate import Estimate
from .solvers import StageRunner
from .stage import compact


def algorithm_1(moments: Moments, alpha: float, options: Options) -> Estimate:
    """Step 1 gave `moments`; this is step 2; `Fit.precision` is step 3."""
    w = reweighting(options.penalty, alpha, options.gamma)
    runner = StageRunner(moments.C, options, moments.names)

    # Stage 1 is the graphical lasso: L_ij = λ.
    L = first_weights(len(moments.C), alpha, options.penalty_factor)
    stage = runner.solve(L)
    for _ in range(options.n_stages - 1):
        # L_ij = λ·w(|Ψ_ij|), from the stage before.
        L = next_weights(L, compact(stage).psi, alpha, w, options.penalty_factor)
        stage = runner.solve(L)

    return Estimate(alpha, tuple(runner.stages), moments, options.record())
