"""The pseudo-likelihood: each node regressed on its neighbours. It is cheap at any size."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ...base.deadline import Deadline
from ...base.matrices import Array, Indices, Mask
from ...base.progress import tick
from ...correlation.regressions import regress
from .prices import Prices
from .space import BARTLETT, Space, edges_of, n_edges

# The small-sample factors move with the graph, so a pair could flip for ever.
_MOST_FLIPS = 8


class Neighbourhoods:
    """A graph, and r²_ij: the squared correlation of i and j given i's other neighbours."""

    def __init__(self, space: Space, graph: Mask) -> None:
        self.space, self.graph = space, graph.copy()
        self.r2 = np.empty(graph.shape)
        self._update(np.arange(len(graph)))

    def evidence(self, i: Indices, j: Indices) -> Array:
        """The χ² of these pairs, averaged over their two ends; −∞ where an edge is ruled out."""
        degree = self.graph.sum(axis=1)
        rows = self.space.rows[i, j] - BARTLETT + self.graph[i, j]
        r2 = self.r2[i, j], self.r2[j, i]
        ends = (
            np.maximum(rows - degree[node], 0) * -np.log1p(-share)
            for node, share in zip((i, j), r2, strict=True)
        )
        return np.where(np.minimum(*r2) < 0, -np.inf, sum(ends) / 2)

    def climb(self, prices: Prices, deadline: Deadline) -> None:
        """Flip pairs until no edge is worth less than its price, and no other pair more."""
        space, graph = self.space, self.graph
        flips: Counter[tuple[int, int]] = Counter()
        free = space.free.copy()
        # Only a pair with one end past this r² can pay the least price.
        reach = max(space.rows.max(), 1.0) / space.factor.min(where=free, initial=1.0)
        while not deadline.passed:
            k = n_edges(graph & space.free)
            strong = self.r2 > -math.expm1(-prices.least(k) / reach)
            i, j = np.divmod(np.flatnonzero((strong | graph) & free), len(graph))
            once = ((i < j) | ~(strong[j, i] | graph[i, j])) & space.may_flip(graph, i, j)
            i, j = np.minimum(i, j)[once], np.maximum(i, j)[once]
            present = graph[i, j]
            worth = self.evidence(i, j) - prices.of(i, j, k - present)
            chosen = space.compatible(np.where(present, -worth, worth), np.column_stack((i, j)))
            if not len(chosen):
                return
            i, j = i[chosen], j[chosen]
            graph[i, j] = graph[j, i] = ~graph[i, j]
            for pair in zip(i.tolist(), j.tolist(), strict=True):
                flips[pair] += 1
                free[pair] = free[pair[::-1]] = flips[pair] < _MOST_FLIPS or graph[pair]
            self._update(np.concatenate((i, j)))

    def strongest(self, share: float) -> Mask:
        """The graph with only this share of its free edges."""
        i, j = edges_of(self.graph & self.space.free)
        weak = np.argsort(-self.evidence(i, j))[int(share * len(i)) :]
        graph = self.graph.copy()
        graph[i[weak], j[weak]] = graph[j[weak], i[weak]] = False
        return graph

    def _update(self, nodes: Indices) -> None:
        for node in nodes.tolist():
            regress(self.space.C, node, np.flatnonzero(self.graph[node]), self.r2[node])
        tick()
