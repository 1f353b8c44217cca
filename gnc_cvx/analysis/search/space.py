"""The graphs that the search may visit, and the moves between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, SparseSymmetric

# A correlation among few rows gains more than its χ² by chance. Bartlett's correction takes
# this many rows off, and one more for each variable that it is conditioned on.
BARTLETT = 2.5

# With fewer rows than this, a pair's correlation says nothing.
LEAST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Space:
    """The `known` edges stay, and the pairs that are `free` may flip."""

    C: Entries
    scale: Array  # each variable's deviation, which C leaves out
    n: float
    rows: Array  # behind each pair; like the next, a view of one number where all are alike
    factor: Array  # multiplies each pair's penalty
    known: Graph
    usable: Mask  # the variables that are not isolated
    n_free: int
    calibrated: bool  # whether every pair rests on the same independent, Gaussian-looking rows
    reach: float  # no pair has more rows for each unit of its factor

    @classmethod
    def of(cls, moments: Moments, penalty_factor: Array | None) -> Space:
        if (n := moments.n_effective) is None:
            raise InputError("The search needs the number of rows. Give n_samples.")
        d, all_rows = len(moments.C), (moments.n_samples or 0) - moments.n_terms
        rows = np.broadcast_to(n if moments.pair_rows is None else moments.pair_rows, (d, d))
        factor = np.broadcast_to(1.0 if penalty_factor is None else penalty_factor, (d, d))
        known = Graph.empty(d) if penalty_factor is None else Graph.of(factor == 0)
        (usable := np.ones(d, bool))[list(moments.isolated)] = False
        if moments.pair_rows is None and penalty_factor is None:
            n_free, cheapest = math.comb(int(usable.sum()), 2) * (n >= LEAST_ROWS), 1.0
            span = sorted((n if n_free else all_rows, all_rows))
        else:
            free = _is_free(rows, factor) & usable & usable[:, None]
            np.fill_diagonal(free, False)
            n_free, cheapest = int(free.sum()) // 2, factor.min(where=free, initial=1.0)
            span = [rows.min(where=free, initial=all_rows), rows.max(where=free, initial=all_rows)]
        calibrated = all(math.isclose(end, all_rows, rel_tol=1e-5) for end in span)
        reach = max(float(span[1]), 1.0) / cheapest
        return cls(
            moments.C, moments.scale, n, rows, factor, known, usable, n_free, calibrated, reach
        )

    @cached_property
    def weight(self) -> Array:
        """Rounded matrices have ties. Breaking them by this keeps column order out of it."""
        return self.C.squared_norms()

    @property
    def most_neighbours(self) -> int:
        """Past half of the rows, a regression fits the noise."""
        return max(math.floor(self.n / 2), 1)

    def free(self, i: Indices, j: Indices) -> Mask:
        if self.n_free == math.comb(len(self.C), 2):
            return i != j
        both = self.usable[i] & self.usable[j] & (i != j)
        return both & _is_free(self.rows[i, j], self.factor[i, j])

    def free_among(self, i: Indices, j: Indices) -> tuple[Indices, Indices]:
        free = self.free(i, j)
        return i[free], j[free]

    def start(self, edges: SparseSymmetric) -> Graph:
        """The graph of these weighted edges, less the weakest of each crowded node."""
        order = np.argsort(-np.abs(edges.values))
        rows, cols = self.free_among(edges.rows[order], edges.cols[order])
        degree, kept = self.known.degree.tolist(), np.zeros(len(rows), bool)
        for k, (i, j) in enumerate(zip(rows.tolist(), cols.tolist(), strict=True)):
            if max(degree[i], degree[j]) < self.most_neighbours:
                kept[k] = True
                degree[i] += 1
                degree[j] += 1
        return self.known.flip(rows[kept], cols[kept])

    def have_room(self, graph: Graph, i: Indices, j: Indices) -> Mask:
        """Whether both ends may take another edge."""
        room = graph.degree < self.most_neighbours
        return room[i] & room[j]

    def compatible(self, gain: Array, moves: Indices) -> Indices:
        """The improving moves that share no node, best first. A move is a row of its nodes."""
        if len(good := np.flatnonzero(gain > 1e-9)) < 2:
            return good
        # A move that is nobody's best can wait; the next round will know more.
        best, nodes_of, gains = np.zeros(len(self.C)), moves[good].T.copy(), gain[good]
        for end in nodes_of:
            np.maximum.at(best, end, gains)
        good = good[gains + 1e-9 > best[nodes_of].min(axis=0)]
        weight = self.weight[moves[good]].sum(axis=1)
        good = good[np.lexsort((weight, -gain[good].round(9)))]
        taken: set[int] = set()
        chosen = []
        for k, nodes in zip(good.tolist(), moves[good].tolist(), strict=True):
            if taken.isdisjoint(nodes):
                taken.update(nodes)
                chosen.append(k)
        return np.array(chosen, np.int64)


def _is_free(rows: Array, factor: Array) -> Mask:
    return (rows >= LEAST_ROWS) & (factor > 0) & (factor < np.inf)
