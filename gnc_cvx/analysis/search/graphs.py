"""The steps of the search, from a start to the best graph that it can reach."""

from __future__ import annotations

from functools import partial

import numpy as np

from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .edge_penalty import EdgePenalty
from .likelihood import MOST_PARAMETERS, Criterion, FitOn, GraphFit, descend
from .neighbourhoods import climb, evidence
from .space import BARTLETT, Space

# Of the pairs outside the graph, the exact likelihood looks at this many for each node.
_CANDIDATES = 5


def first_climb(space: Space, start: Graph, ebic_gamma: float, deadline: Deadline) -> Graph:
    """Up the pseudo-likelihood, under an edge penalty that only counts graphs."""
    return climb(space, start, EdgePenalty.first(space, ebic_gamma), deadline)


def best_graph(
    space: Space, start: Graph, ebic_gamma: float, deadline: Deadline, fit_on: FitOn | None = None
) -> tuple[Graph, Criterion | None]:
    """The graph, and the exact criterion that it was last improved by, if it is small enough.

    `fit_on` gives the exact likelihood, if that is not the plain one.
    """
    fit_on = fit_on or partial(GraphFit.of, space.C, deadline=deadline)
    penalty = EdgePenalty.first(space, ebic_gamma)
    graph = climb(space, start, penalty, deadline)
    if deadline.passed or not space.n_free:
        return graph, None

    # Learn the penalty from every pair's score at that graph, and go on under it.
    if exact := fit_on(graph) if graph.d + graph.n_edges <= MOST_PARAMETERS else None:
        pairs = np.array(np.triu_indices(graph.d, 1))
        i, j = pairs[:, space.free(*pairs) | space.known.has(*pairs)]
        scores = np.zeros((graph.d, graph.d))
        scores[i, j] = evidence(space, graph, i, j)
        listed = _candidates(scores[i, j], graph.has(i, j), _CANDIDATES * graph.d)
        i, j = i[listed], j[listed]
        if slopes := exact.slopes(space.C.dense(), i, j):
            present = graph.has(i, j)
            given = np.minimum(graph.degree[i], graph.degree[j]) - present
            rows = np.maximum(space.rows[i, j].astype(np.float64) - BARTLETT - given, 1e-3)
            scores[i[present], j[present]] = rows[present] * slopes.drop
            scores[i[~present], j[~present]] = rows[~present] * slopes.add
            penalty = penalty.learn(graph, lambda a, b: scores[a, b])
            criterion = Criterion(i, j, penalty.of(i, j, 0) / rows)
            return descend(space, fit_on, exact, criterion, deadline), criterion
    penalty = penalty.learn(graph, partial(evidence, space, graph))
    return climb(space, graph, penalty, deadline), None


def _candidates(chi2: Array, present: Mask, most: int) -> Indices:
    """The edges, and the best of the other pairs."""
    others = np.flatnonzero(~present & (chi2 >= 0))
    if len(others) > most:
        others = others[chi2[others] >= np.partition(chi2[others], -most)[-most]]
    return np.concatenate((np.flatnonzero(present), others[: 2 * most]))
