"""The weights of the next stage, as balls that hold them for every Ψ in an enclosure."""

from __future__ import annotations

import numpy as np
from flint import arb

from ..linalg.matrices import Mask
from ..penalties import PENALTIES
from ..result.fit import Fit
from .balls import Balls, exact
from .enclosure import BallStage


class BallProblem:
    """A fit's C, alpha, gamma and `penalty_factor`, taken as exact."""

    def __init__(self, fit: Fit) -> None:
        self.C = exact(fit.moments.C.dense())
        self.alpha, self.gamma = arb(float(fit.alpha)), arb(float(fit.options["gamma"] or 0))
        derivative = PENALTIES[fit.options["penalty"] if fit.alpha else "l1"].on_balls
        assert derivative is not None
        self.derivative = derivative
        factor = fit.options["penalty_factor"]
        factor = 1 - np.eye(len(self.C)) if factor is None else factor
        self.forbidden = np.isinf(factor)
        self.factor = exact(np.where(self.forbidden, 0.0, factor))

    def after(self, psi: Balls, radius: Balls | int = 0) -> BallStage:
        """The stage after one whose answer is within `radius` of `psi`; after 0, the first."""
        sizes = np.abs(psi) + radius * arb(0, 1)
        w, edges = np.full(psi.shape, self.alpha), ~(sizes == 0)
        w[edges] = [self.derivative(t, self.alpha, self.gamma) for t in sizes[edges]]
        return BallStage(self.C, w * self.factor, self.forbidden)

    def on_graph(self, graph: Mask) -> BallStage:
        return BallStage(self.C, np.full(graph.shape, arb(0)), ~graph)
