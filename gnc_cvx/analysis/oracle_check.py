"""Algorithm 1 on one solver, beside Algorithm 1 on the oracle."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, NoSolutionError
from gnc_cvx.core.penalties import WeightFunction
from gnc_cvx.core.solvers import solve_once, warn_if_uncertified
from gnc_cvx.core.stage import Stage
from gnc_cvx.verify.answers import distance
from gnc_cvx.verify.rows import DEFAULT_TOL

from .fixed_alpha import fit_stages, refit_graph
from .options import Options
from .plan import Plan
from .result.comparison import Comparison
from .result.fit import Fit


def compare_with_oracle(
    fit: Fit,
    *,
    tol: float = DEFAULT_TOL,
    penalty: WeightFunction | None = None,
    max_oracle_size: float | None = None,
) -> Comparison:
    """Run Algorithm 1 again on the oracle, and compare the stages.

    A refit counts as one more stage. The oracle's is on its own last graph, so an entry that should
    have been zero shows there, however small; after a search, it is on the search's graph.
    A fit does not keep functions, so if its `penalty` was your own, give it again.

    >>> import gnc_cvx as gnc
    >>> fit = gnc.fit_covariance([[1, 0.5], [0.5, 1]], 0.1)
    >>> gnc.verify.compare_with_oracle(fit).first_difference is None
    True
    """
    checks.number("tol", tol)
    if penalty is None and fit.derivative is None:
        raise InputError("This fit used your own penalty function. Pass it again as penalty=.")
    limit = max_oracle_size or fit.options["max_oracle_size"]
    options = Options("cvxpy", max_oracle_size=limit, penalty_factor=fit.options["penalty_factor"])
    plan = replace(
        Plan.of(options, fit.names, fit.model),
        penalty=penalty or fit.options["penalty"],
        gamma=fit.options["gamma"],
        n_stages=len(fit.stages),
        start=fit.start,
    )
    stages: tuple[Stage, ...] = ()
    own = fit.all_stages
    try:
        stages = (truth := fit_stages(fit.moments, fit.alpha, plan)).stages
        if fit.searched:
            solver = replace(plan.solver, model=fit.final_model)
            stages += (solve_once(solver, fit.moments.C, fit.final.L),)
        elif fit.refit is not None:
            stages += (refit_graph(truth, plan.solver),)
    except NoSolutionError as error:
        stages = stages or error.stages
    count = len(fit.stages)
    warn_if_uncertified(stages[:count], options.tol, *stages[count:])
    pairs = [(a.solution, b.solution) for a, b in zip(own, stages, strict=False)]
    beyond = (math.inf,) * (len(own) - len(pairs))
    differences = tuple(float(np.abs(mine - truth).max()) for mine, truth in pairs)
    distances = tuple(distance(*pair) for pair in pairs)
    return Comparison(differences + beyond, distances + beyond, tol, fit.refit is not None)
