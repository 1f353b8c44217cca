"""The pseudo-likelihood: each node regressed on its neighbours. It is cheap at any size."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.linalg.regressions import r2_of_pairs, r2_of_rows
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Indices

from .edge_penalty import EdgePenalty
from .space import BARTLETT, Space

# The small-sample factors move with the graph, so a pair could flip for ever.
_MOST_FLIPS = 8

# Entries of r² that are computed at once.
_TASK = 500_000
_FEWEST_NODES = 96  # in one task, since a product with fewer rows is limited by memory

# Where C is not stored, a node lists only this many partners at a time.
_PARTNERS = 12


def evidence(space: Space, graph: Graph, i: Indices, j: Indices) -> Array:
    """The χ² of these pairs, averaged over their two ends; −∞ where an edge is ruled out."""
    rows = space.rows[i, j].astype(np.float64) - BARTLETT + graph.has(i, j)
    ends = np.array((i, j))
    r2 = r2_of_pairs(space.C, graph, ends.ravel(), np.concatenate((j, i))).reshape(ends.shape)
    each = np.maximum(rows - graph.degree[ends], 0) * -np.log1p(-r2)
    return np.where(np.minimum(*r2) < 0, -np.inf, (each[0] + each[1]) / 2)


def ranked(space: Space, graph: Graph) -> Indices:
    """The free edges, of shape (2, k), strongest first."""
    edges = np.array(space.free_among(*graph.edges))
    return edges[:, np.argsort(-evidence(space, graph, *edges))]


def climb(
    space: Space,
    graph: Graph,
    penalty: EdgePenalty,
    deadline: Deadline,
    listed: Candidates | None = None,
) -> Graph:
    """Flip pairs until every edge's χ² exceeds its penalty, and no other pair's does.

    Where C is not stored, new candidates are dear, so they are sought only once the old ones have
    no move left. `listed` may be those of an earlier climb that ended at this graph.
    """
    flips: Counter[int] = Counter()
    spent, k = Graph.empty(graph.d), len(space.free_among(*graph.edges)[0])
    listed, eager, idle = listed or Candidates(space), isinstance(space.C, Stored), True
    while not deadline.passed:
        if eager or idle:
            # Only a pair with one end past this r² can exceed the least penalty.
            listed.renew(graph, -math.expm1(-penalty.least(k) / space.reach))
        i, j, chi2 = listed.scored(graph)
        present = graph.has(i, j)
        gain = chi2 - penalty.of(i, j, k - present)
        may_enter = space.have_room(graph, i, j) & ~spent.has(i, j)
        gain = np.where(present, -gain, np.where(may_enter, gain, 0.0))
        chosen = space.compatible(gain, np.array((i, j)).T)
        if idle := not len(chosen):
            if not listed.unsought.any():
                break
            continue
        i, j = i[chosen], j[chosen]
        graph, k = graph.flip(i, j), k + len(chosen) - 2 * int(present[chosen].sum())
        listed.outdate(np.append(i, j))
        flips.update(codes := (i * graph.d + j).tolist())
        if worn := [place for place, code in enumerate(codes) if flips[code] == _MOST_FLIPS]:
            spent = spent.flip(i[worn], j[worn])
    return graph


class Candidates:
    """The free pairs that may flip, with their χ².

    Each node lists its edges to later nodes, and the others with which its r² passes a bar.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.bar = space, math.inf
        self.pairs, self.chi2 = np.empty((2, 0), np.int64), np.empty(0)
        # The nodes whose neighbours have changed since they made their lists, and since scored.
        self.unsought, self.unscored = np.ones((2, len(space.C)), bool)

    def outdate(self, nodes: Indices) -> None:
        self.unsought[nodes] = self.unscored[nodes] = True

    def renew(self, graph: Graph, bar: float) -> None:
        if bar < self.bar:
            self.bar, self.unsought[:] = 0.9 * bar, True  # penalties fall as the graph grows
        nodes, step = np.flatnonzero(self.unsought), max(_TASK // graph.d, _FEWEST_NODES)
        if not isinstance(self.space.C, Stored):
            # A task computes the rows of C for its nodes' neighbours too, so they should be in it.
            nodes = (order := graph.bandwidth_order)[self.unsought[order]]
        tasks = [(graph, nodes[k : k + step]) for k in range(0, len(nodes), step)]
        edges, kept = np.array(graph.edges), ~self.unsought[self.pairs[0]]
        new = np.hstack((edges[:, self.unsought[edges[0]]], *in_threads(self._partners, tasks)))
        new = new[:, self.space.free(*new)]
        self.pairs = np.hstack((self.pairs[:, kept], new))
        self.chi2 = np.append(self.chi2[kept], np.empty(new.shape[1]))
        self.unscored |= self.unsought
        self.unsought[:] = False

    def scored(self, graph: Graph) -> tuple[Indices, Indices, Array]:
        i, j = self.pairs
        stale = self.unscored[i] | self.unscored[j]
        self.chi2[stale] = evidence(self.space, graph, i[stale], j[stale])
        self.unscored[:] = False
        return np.minimum(i, j), np.maximum(i, j), self.chi2

    def _partners(self, graph: Graph, nodes: Indices) -> Indices:
        tick()
        r2 = r2_of_rows(self.space.C, graph, nodes)
        k, j = np.divmod(np.flatnonzero(r2 > self.bar), graph.d)
        absent = ~graph.has(nodes[k], j)
        k, j = k[absent], j[absent]
        if not isinstance(self.space.C, Stored):
            order = np.lexsort((-r2[k, j], k))  # by node, and the best first
            order = order[np.arange(len(k)) - k.searchsorted(k) < _PARTNERS]
            k, j = k[order], j[order]
        return np.array((nodes[k], j))
