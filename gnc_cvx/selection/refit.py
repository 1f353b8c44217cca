"""The unpenalised fit on a graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algorithm import algorithm_1
from ..base.errors import NoSolutionError, listing
from ..base.matrices import Weights
from ..correlation import Moments
from ..options import Options
from ..result.estimate import Estimate
from ..solvers import StageRunner
from ..stage import Stage, compact


def estimate_at(moments: Moments, alpha: float, options: Options) -> Estimate:
    """Algorithm 1, and the refit if it is asked for."""
    fit = algorithm_1(moments, alpha, options)
    if not options.refit:
        return fit
    return replace(fit, refit=unpenalised_fit(moments, fit.stages, options))


def unpenalised_fit(moments: Moments, stages: tuple[Stage, ...], options: Options) -> Stage:
    """Maximum likelihood on the last stage's graph: weight 0 on its edges, infinity elsewhere."""
    psi = compact(stages[-1]).psi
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
