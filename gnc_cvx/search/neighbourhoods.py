"""The pseudo-likelihood: each node regressed on its neighbours. It is cheap at any size."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ..base.deadline import Deadline
from ..base.parallel import in_threads
from ..base.progress import tick
from ..linalg.matrices import Array, Indices, Mask
from ..linalg.regressions import regress
from .edge_penalty import EdgePenalty
from .space import BARTLETT, Space, degrees, edges_of

# The small-sample factors move with the graph, so a pair could flip for ever.
_MOST_FLIPS = 8

# Entries of r² that are worth a thread.
_TASK = 500_000


class Neighbourhoods:
    """A graph, and r²_ij: the squared correlation of i and j given i's other neighbours."""

    def __init__(self, space: Space, graph: Mask) -> None:
        self.space, self.graph, self.degree = space, graph.copy(), degrees(graph)
        self.r2 = np.empty(graph.shape)
        # For each node, its neighbours and whatever has an r² above the bar.
        self.bar, self.close = math.inf, [np.empty(0, np.int64)] * len(graph)
        self._update(np.arange(len(graph)))

    def evidence(self, i: Indices, j: Indices) -> Array:
        """The χ² of these pairs, averaged over their two ends; −∞ where an edge is ruled out."""
        rows = self.space.rows[i, j].astype(np.float64) - BARTLETT + self.graph[i, j]
        r2 = self.r2[i, j], self.r2[j, i]
        ends = (
            np.maximum(rows - self.degree[node], 0) * -np.log1p(-share)
            for node, share in zip((i, j), r2, strict=True)
        )
        return np.where(np.minimum(*r2) < 0, -np.inf, sum(ends) / 2)

    def climb(self, penalty: EdgePenalty, deadline: Deadline) -> None:
        """Flip pairs until every edge's χ² exceeds its penalty, and no other pair's does."""
        space, graph = self.space, self.graph
        flips: Counter[tuple[int, int]] = Counter()
        free, k = space.free.copy(), int(space.free[edges_of(graph)].sum())
        while not deadline.passed:
            # Only a pair with one end past this r² can exceed the least penalty.
            i, j = self._candidates(-math.expm1(-penalty.least(k) / space.reach))
            allowed = free[i, j] & space.may_flip(graph, self.degree, i, j)
            i, j = i[allowed], j[allowed]
            present = graph[i, j]
            gain = self.evidence(i, j) - penalty.of(i, j, k - present)
            chosen = space.compatible(np.where(present, -gain, gain), np.column_stack((i, j)))
            if not len(chosen):
                return
            i, j, change = i[chosen], j[chosen], np.where(present[chosen], -1, 1)
            graph[i, j] = graph[j, i] = change > 0
            self.degree[i] += change
            self.degree[j] += change
            k += int(change.sum())
            for pair in zip(i.tolist(), j.tolist(), strict=True):
                flips[pair] += 1
                free[pair] = flips[pair] < _MOST_FLIPS or graph[pair]
            self._update(np.concatenate((i, j)))

    def ranked(self) -> Indices:
        """The free edges, of shape (2, k), strongest first."""
        i, j = edges_of(self.graph & self.space.free)
        return np.array((i, j))[:, np.argsort(-self.evidence(i, j))]

    def _candidates(self, bar: float) -> tuple[Indices, Indices]:
        """The edges, and the pairs with an end above this bar, each once with i < j."""
        d, graph = len(self.graph), self.graph
        if bar < self.bar:
            self.bar = 0.9 * bar  # penalties fall as the graph grows
            self._list(np.arange(d))
        i = np.repeat(np.arange(d), [len(close) for close in self.close])
        j = np.concatenate(self.close)
        strong = (self.r2[i, j] > bar) | graph[i, j]
        i, j = i[strong], j[strong]
        once = (i < j) | ~((self.r2[j, i] > bar) | graph[i, j])
        return np.minimum(i, j)[once], np.maximum(i, j)[once]

    def _update(self, nodes: Indices) -> None:
        def update(some: Indices) -> None:
            for node in some.tolist():
                regress(self.space.C, node, np.flatnonzero(self.graph[node]), self.r2[node])
            self._list(some)
            tick()

        shares = np.array_split(nodes, 1 + len(nodes) * len(self.graph) // _TASK)
        in_threads(update, [(some,) for some in shares])

    def _list(self, nodes: Indices) -> None:
        for node in nodes.tolist() if self.bar < math.inf else ():
            self.close[node] = ((self.r2[node] > self.bar) | self.graph[node]).nonzero()[0]
