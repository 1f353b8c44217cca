"""Algorithm 1 on one solver, beside Algorithm 1 on the oracle."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..algorithm import algorithm_1
from ..base import checks
from ..base.errors import InputError, NoSolutionError
from ..options import Options
from ..penalties import PENALTIES, WeightFunction
from ..result.fit import Fit
from ..solvers import warn_if_uncertified
from .judge import DEFAULT_TOL
from .problem import distance


@dataclass(frozen=True, repr=False)
class Comparison:
    """For each stage, the largest |Ψ_ij − Ψ*_ij|, as it is and over √(Ψ*_ii Ψ*_jj).

    Both are infinite from the stage at which the oracle proves that there is no solution.
    """

    differences: tuple[float, ...]
    distances: tuple[float, ...]
    tol: float

    @property
    def first_difference(self) -> int | None:
        """The first stage, from 1, whose distance exceeds `tol`."""
        return next((k for k, far in enumerate(self.distances, 1) if far > self.tol), None)

    def __repr__(self) -> str:
        table = pd.DataFrame(
            {
                "stage": range(1, len(self.distances) + 1),
                "largest difference": self.differences,
                "relative": self.distances,
            }
        ).to_string(index=False, float_format="{:.1e}".format)
        if (stage := self.first_difference) is None:
            return f"The CVXPY oracle agrees at every stage, within {self.tol:g}.\n{table}"
        why = ", which has no solution" if self.distances[stage - 1] == math.inf else ""
        return f"The fit and the CVXPY oracle part at stage {stage}{why}.\n{table}"


def compare_with_oracle(
    fit: Fit,
    *,
    tol: float = DEFAULT_TOL,
    penalty: WeightFunction | None = None,
    max_oracle_size: float | None = None,
) -> Comparison:
    """Run Algorithm 1 again on the oracle, and compare the stages.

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
    try:
        stages = algorithm_1(fit._moments, fit.alpha, options).stages
    except NoSolutionError as error:
        stages = error.stages
    warn_if_uncertified(stages, options.tol)
    pairs = [(a.solution, b.solution) for a, b in zip(fit.stages, stages, strict=False)]
    beyond = (math.inf,) * (len(fit.stages) - len(pairs))
    differences = tuple(float(np.abs(mine - truth).max()) for mine, truth in pairs)
    return Comparison(differences + beyond, tuple(distance(*pair) for pair in pairs) + beyond, tol)
