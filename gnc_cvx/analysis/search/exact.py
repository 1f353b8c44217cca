"""The best of all graphs under the search's criterion, with a proof."""

from __future__ import annotations

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.exact import GAP, minimise
from gnc_cvx.core.nonconvex import GlobalMinimum, Objective
from gnc_cvx.core.penalties import Derivative

from .graphs import EdgeCosts

# F counts each edge twice, so with this penalty an edge costs just its factor.
_HALF_FOR_EACH_ENTRY = Derivative("l0", 0.5, None)


def best_of_all_graphs(
    moments: Moments, costs: EdgeCosts, start: Graph, deadline: Deadline
) -> GlobalMinimum:
    """The criterion, plus d, is the objective of (1.1) under ℓ0 with the costs as factors."""
    F = Objective.of(moments.C.dense(), _HALF_FOR_EACH_ENTRY, costs.matrix())
    return minimise(F, GAP, deadline, moments.names, start=start.adjacency.astype(np.float64))
