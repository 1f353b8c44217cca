"""Algorithm 1 of Sun, Tan, Liu and Zhang, from the correlation matrix on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .base.errors import NoSolutionError, listing
from .base.matrices import Array, Weights
from .correlation import Moments
from .options import Options
from .penalties import reweighting
from .result.fit import Fit
from .solvers import StageRunner
from .stage import Stage


def algorithm_1(moments: Moments, alpha: float, options: Options) -> Fit:
    """Step 1 gave `moments`; this is step 2; `Fit.precision` is step 3."""
    reweight = reweighting(options.penalty, alpha, options.gamma)
    factor = options.penalty_factor
    runner = StageRunner(moments.C, options, moments.names)

    # Stage 1 is the graphical lasso: L_ij = λ.
    stage = runner.solve(Weights.of(len(moments.C), _times(alpha, factor)))
    for _ in range(options.n_stages - 1):
        # L_ij = λ·w(|Ψ_ij|), from the stage before.
        stage = runner.solve(_next_weights(stage, alpha, reweight, factor))

    stages = tuple(runner.stages)
    del runner  # frees its matrices before the refit takes its own
    refit = unpenalised_fit(moments, stages, options) if options.refit else None
    return Fit(alpha, stages, refit, moments, options.record())


def unpenalised_fit(moments: Moments, stages: tuple[Stage, ...], options: Options) -> Stage:
    """Maximum likelihood on the last stage's graph: weight 0 on its edges, infinity elsewhere."""
    psi = stages[-1]._psi
    weights = Weights(len(moments.C), np.inf, psi.rows, psi.cols, np.zeros(len(psi.rows)))
    try:
        return StageRunner(moments.C, options, moments.names).solve(weights)
    except NoSolutionError as error:
        message = (
            f"The unpenalised refit has no solution: the edges among {listing(error.variables)} "
            "are more than the data can determine. Use a larger alpha, refit=False, or "
            "min_eigenvalue=0.01."
        )
        raise NoSolutionError(
            message, len(stages) + 1, error.direction, error.variables, stages, error.weights
        ) from None


def _next_weights(
    stage: Stage, alpha: float, reweight: Callable[[Array], Array], factor: Array | None
) -> Weights:
    """Since w(0) = 1, only the edges of `stage` can differ from the first weights."""
    psi, first = stage._psi, stage._weights
    values = reweight(np.abs(psi.values))
    changed = np.flatnonzero(values != alpha)
    changed = changed[psi.codes()[changed].argsort()]  # so that equal weights compare equal
    rows, cols, values = psi.rows[changed], psi.cols[changed], values[changed]
    if factor is not None:
        values = np.asarray(_times(values, factor[rows, cols]))
    return Weights(first.size, first.base, rows, cols, values)


def _times(weight: float | Array, factor: Array | None) -> float | Array:
    """weight × factor, where a forbidden edge stays forbidden even at weight 0."""
    if factor is None:
        return weight
    forbidden = np.isinf(factor)
    return np.where(forbidden, np.inf, weight * np.where(forbidden, 0.0, factor))
