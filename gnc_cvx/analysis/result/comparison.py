"""How far a fit's stages are from the oracle's."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, repr=False)
class Comparison:
    """For each stage, the largest |Ψ_ij − Ψ*_ij|, as it is and over √(Ψ*_ii Ψ*_jj).

    Both are infinite from the stage at which the oracle proves that there is no solution.
    """

    differences: tuple[float, ...]
    distances: tuple[float, ...]
    tol: float
    has_refit: bool = False  # as its last stage

    @property
    def first_difference(self) -> int | None:
        """The first stage, from 1, whose distance exceeds `tol`."""
        return next((k for k, far in enumerate(self.distances, 1) if far > self.tol), None)

    def __repr__(self) -> str:
        last = len(self.distances)
        stages = [*range(1, last), "refit" if self.has_refit else last]
        columns = {"largest difference": self.differences, "relative": self.distances}
        frame = pd.DataFrame({"stage": stages, **columns})
        table = frame.to_string(index=False, float_format="{:.1e}".format)
        if (stage := self.first_difference) is None:
            return f"The CVXPY oracle agrees at every stage, within {self.tol:g}.\n{table}"
        why = ", which has no solution" if self.distances[stage - 1] == math.inf else ""
        return f"The fit and the CVXPY oracle part at {where(self)}{why}.\n{table}"


def where(comparison: Comparison) -> str:
    """The first difference, in words."""
    stage, last = comparison.first_difference, len(comparison.distances)
    return "the refit" if comparison.has_refit and stage == last else f"stage {stage}"
