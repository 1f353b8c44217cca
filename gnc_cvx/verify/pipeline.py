"""Algorithm 1 on one solver, beside Algorithm 1 on the oracle."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..algorithm import algorithm_1
from ..base import checks
from ..base.errors import InputError, NoSolutionError
from ..options import Options
from ..penalties import PENALTIES, WeightFunction
from ..refit import fit_on_edges
from ..result.comparison import Comparison
from ..result.fit import Fit
from ..solvers import Stated, warn_if_uncertified
from ..stage import Stage
from .judge import DEFAULT_TOL
from .problem import distance


def compare_with_oracle(
    fit: Fit,
    *,
    tol: float = DEFAULT_TOL,
    penalty: WeightFunction | None = None,
    max_oracle_size: float | None = None,
) -> Comparison:
    """Run Algorithm 1 again on the oracle, and compare the stages.

    After a search, the fit on its graph counts as one more stage.
    A fit does not keep functions, so if its `penalty` was your own, give it again.

    >>> import gnc_cvx as gnc
    >>> compare_with_oracle(gnc.fit_covariance([[1, 0.5], [0.5, 1]], 0.1)).first_difference
    """
    checks.number("tol", tol)
    if penalty is None and fit.options["penalty"] not in PENALTIES:
        raise InputError("This fit used your own penalty function. Pass it again as penalty=.")
    same = {name: fit.options[name] for name in ("gamma", "n_stages", "penalty_factor")}
    options = Options(solver="cvxpy", penalty=penalty or fit.options["penalty"], **same)
    options = replace(options, max_oracle_size=max_oracle_size or fit.options["max_oracle_size"])
    if constraints := fit.constraints:
        options = replace(options, constraints=Stated(constraints))
    stages: tuple[Stage, ...] = ()
    own = fit.all_stages if fit.searched else fit.stages
    try:
        stages = algorithm_1(fit.moments, fit.alpha, options).stages
        if len(own) > len(stages):
            graph = fit.final.psi
            stages += (fit_on_edges(fit.moments.C, graph.rows, graph.cols, options),)
    except NoSolutionError as error:
        stages = stages or error.stages
    warn_if_uncertified(stages, options.tol)
    pairs = [(a.solution, b.solution) for a, b in zip(own, stages, strict=False)]
    beyond = (math.inf,) * (len(own) - len(pairs))
    differences = tuple(float(np.abs(mine - truth).max()) for mine, truth in pairs)
    return Comparison(differences + beyond, tuple(distance(*pair) for pair in pairs) + beyond, tol)
