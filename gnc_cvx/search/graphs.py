"""The steps of the search, from a start to the best graph that it can reach."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..base.deadline import Deadline
from ..linalg.matrices import Array, Indices, Mask
from .edge_penalty import EdgePenalty
from .likelihood import MOST_PARAMETERS, Criterion, FitOn, GraphFit, descend
from .neighbourhoods import Neighbourhoods
from .space import BARTLETT, Space, edges_of, n_edges

# Of the pairs outside the graph, the exact likelihood looks at this many for each node.
_CANDIDATES = 5


def climb(space: Space, start: Mask, ebic_gamma: float, deadline: Deadline) -> Neighbourhoods:
    """The first step: up the pseudo-likelihood, under an edge penalty that only counts graphs."""
    found = Neighbourhoods(space, start)
    found.climb(EdgePenalty.first(space, ebic_gamma), deadline)
    return found


def best_graph(
    space: Space, start: Mask, ebic_gamma: float, deadline: Deadline, fit_on: FitOn | None = None
) -> tuple[Neighbourhoods, Criterion | None]:
    """The graph, and the exact criterion that it was last improved by, if it is small enough.

    `fit_on` gives the exact likelihood, if that is not the plain one.
    """
    fit_on = fit_on or partial(GraphFit.of, space.C, deadline=deadline)
    found, penalty = climb(space, start, ebic_gamma, deadline), EdgePenalty.first(space, ebic_gamma)
    if deadline.passed or not space.free.any():
        return found, None

    # Learn the penalty from every pair's score at that graph, and go on under it.
    graph = found.graph
    small = len(graph) + n_edges(graph) <= MOST_PARAMETERS
    if exact := fit_on(graph) if small else None:
        i, j = edges_of(space.free | space.known)
        scores = np.zeros(graph.shape)
        scores[i, j] = found.evidence(i, j)
        listed = _candidates(scores[i, j], graph[i, j], _CANDIDATES * len(graph))
        i, j = i[listed], j[listed]
        if slopes := exact.slopes(space.C, i, j):
            present = graph[i, j]
            given = np.minimum(found.degree[i], found.degree[j]) - present
            rows = np.maximum(space.rows[i, j].astype(np.float64) - BARTLETT - given, 1e-3)
            scores[i[present], j[present]] = rows[present] * slopes.drop
            scores[i[~present], j[~present]] = rows[~present] * slopes.add
            penalty = penalty.learn(graph, lambda a, b: scores[a, b])
            criterion = Criterion(i, j, penalty.of(i, j, 0) / rows)
            graph = descend(space, fit_on, exact, criterion, deadline)
            return Neighbourhoods(space, graph), criterion
    found.climb(penalty.learn(graph, found.evidence), deadline)
    return found, None


def _candidates(evidence: Array, present: Mask, most: int) -> Indices:
    """The edges, and the best of the other pairs."""
    others = np.flatnonzero(~present & (evidence >= 0))
    if len(others) > most:
        others = others[evidence[others] >= np.partition(evidence[others], -most)[-most]]
    return np.concatenate((np.flatnonzero(present), others[: 2 * most]))
