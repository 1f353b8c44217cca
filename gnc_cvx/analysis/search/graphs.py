"""The steps of the search, from a start to the best graph that it can reach."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .edge_penalty import EdgePenalty
from .likelihood import MOST_PARAMETERS, Criterion, FitOn, GraphFit, descend
from .neighbourhoods import Candidates, climb, evidence
from .space import BARTLETT, Space

# Of the pairs outside the graph, the exact likelihood looks at this many for each node.
_CANDIDATES = 5


class EdgeCosts(NamedTuple):
    """The search's criterion is −log det Ψ of the fit on a graph, plus the cost of each edge."""

    space: Space
    penalty: EdgePenalty
    graph: Graph  # the one at which the penalty was learnt

    def rows(self, i: Indices, j: Indices) -> Array:
        """The rows behind each pair, with Bartlett's correction. They turn a gain into a χ²."""
        degree = self.graph.degree
        n_given = np.minimum(degree[i], degree[j]) - self.graph.has(i, j)
        return np.maximum(self.space.rows[i, j].astype(np.float64) - BARTLETT - n_given, 1e-3)

    def of(self, i: Indices, j: Indices) -> Array:
        return self.penalty.of(i, j, 0) / self.rows(i, j)

    def matrix(self) -> Array:
        """Every pair's cost: 0 for a known edge, and infinity for a pair that cannot be an edge."""
        costs = np.where(self.space.known.adjacency, 0.0, np.inf)
        i, j = self.space.free_among(*np.triu_indices(self.graph.d, 1))
        costs[i, j] = costs[j, i] = self.of(i, j)
        return costs


class Found(NamedTuple):
    graph: Graph
    costs: EdgeCosts  # those under which it was last improved
    is_out_of_work: bool = False  # whether the exact likelihood's step stopped at its budget


def first_climb(space: Space, start: Graph, ebic_gamma: float, deadline: Deadline) -> Graph:
    """Greedy ascent of the pseudo-likelihood, under an edge penalty that only counts graphs."""
    return climb(space, start, EdgePenalty.first(space, ebic_gamma), deadline)


def best_graph(
    space: Space, start: Graph, ebic_gamma: float, deadline: Deadline, fit_on: FitOn | None = None
) -> Found:
    """`fit_on` gives the exact likelihood, if that is not the plain one."""
    fit_on = fit_on or partial(GraphFit.of, space.C, deadline=deadline)
    penalty, candidates = EdgePenalty.first(space, ebic_gamma), Candidates(space)
    graph = climb(space, start, penalty, deadline, candidates)
    if deadline.passed or not space.n_free:
        return Found(graph, EdgeCosts(space, penalty, graph))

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
            rows = EdgeCosts(space, penalty, graph).rows(i, j)
            scores[i[present], j[present]] = rows[present] * slopes.drop
            scores[i[~present], j[~present]] = rows[~present] * slopes.add
            costs = EdgeCosts(space, penalty.learn(graph, lambda a, b: scores[a, b]), graph)
            criterion = Criterion(i, j, costs.of(i, j))
            graph, is_out_of_work = descend(space, fit_on, exact, criterion, deadline)
            return Found(graph, costs, is_out_of_work)
    penalty = penalty.learn(graph, partial(evidence, space, graph))
    costs = EdgeCosts(space, penalty, graph)
    return Found(climb(space, graph, penalty, deadline, candidates), costs)


def _candidates(chi2: Array, present: Mask, most: int) -> Indices:
    """The edges, and the best of the other pairs."""
    others = np.flatnonzero(~present & (chi2 >= 0))
    if len(others) > most:
        others = others[chi2[others] >= np.partition(chi2[others], -most)[-most]]
    return np.concatenate((np.flatnonzero(present), others[: 2 * most]))
