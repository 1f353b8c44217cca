"""The graphs that the search may visit, and the moves between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.errors import InputError
from ..correlation import Moments
from ..linalg.matrices import Array, Indices, Mask, SparseSymmetric

# A correlation among few rows gains more than its χ² by chance. Bartlett's correction takes
# this many rows off, and one more for each variable that it is conditioned on.
BARTLETT = 2.5

# With fewer rows than this, a pair's correlation says nothing.
LEAST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Space:
    """A graph is a symmetric boolean matrix. Its `known` edges stay, and `free` pairs may flip."""

    C: Array
    scale: Array  # each variable's deviation, which C leaves out
    n: float
    rows: Array  # behind each pair
    factor: Array  # multiplies each pair's penalty
    known: Mask
    free: Mask
    calibrated: bool  # whether every pair rests on the same independent, Gaussian-looking rows
    reach: float  # no pair has more rows for each unit of its factor

    @classmethod
    def of(cls, moments: Moments, factor: Array | None) -> Space:
        if (n := moments.n_effective) is None:
            raise InputError("The search needs the number of rows. Give n_samples.")
        C = moments.C.dense()
        rows = np.broadcast_to(n if moments.pair_rows is None else moments.pair_rows, C.shape)
        free, known, cheapest = rows >= LEAST_ROWS, np.zeros(C.shape, bool), 1.0
        np.fill_diagonal(free, False)
        if factor is not None:
            free &= (factor > 0) & np.isfinite(factor)
            known, cheapest = factor == 0, factor.min(where=free, initial=1.0)
            np.fill_diagonal(known, False)
        all_rows = (moments.n_samples or 0) - moments.n_terms
        span = rows.min(where=free, initial=all_rows), rows.max(where=free, initial=all_rows)
        calibrated = bool(np.allclose(span, all_rows))
        factor = np.broadcast_to(1.0 if factor is None else factor, C.shape)
        reach = max(float(span[1]), 1.0) / cheapest
        return cls(C, moments.scale, n, rows, factor, known, free, calibrated, reach)

    @cached_property
    def weight(self) -> Array:
        """Rounded matrices have ties. Breaking them by this keeps column order out of it."""
        return np.einsum("ij,ij->i", self.C, self.C)

    @property
    def most_neighbours(self) -> int:
        """Past half of the rows, a regression fits the noise."""
        return max(math.floor(self.n / 2), 1)

    def start(self, partial: SparseSymmetric) -> Mask:
        """The graph of these partial correlations, less the weakest edges of crowded nodes."""
        graph, degree = self.known.copy(), degrees(self.known)
        order = np.argsort(-np.abs(partial.values))
        for i, j in zip(partial.rows[order].tolist(), partial.cols[order].tolist(), strict=True):
            if self.free[i, j] and max(degree[i], degree[j]) < self.most_neighbours:
                graph[i, j] = graph[j, i] = True
                degree[i] += 1
                degree[j] += 1
        return graph

    def may_flip(self, graph: Mask, degree: Indices, i: Indices, j: Indices) -> Mask:
        room = degree < self.most_neighbours
        return self.free[i, j] & (graph[i, j] | (room[i] & room[j]))

    def compatible(self, gain: Array, moves: Indices) -> Indices:
        """The improving moves that share no node, best first. A move is a row of its nodes."""
        good = np.flatnonzero(gain > 1e-9)
        # A move that is nobody's best can wait; the next round will know more.
        best = np.zeros(len(self.C))
        np.maximum.at(best, moves[good], gain[good, None])
        good = good[(best[moves[good]] < gain[good, None] + 1e-9).any(axis=1)]
        weight = self.weight[moves[good]].sum(axis=1)
        good = good[np.lexsort((weight, -gain[good].round(9)))]
        taken: set[int] = set()
        chosen = []
        for k, nodes in zip(good.tolist(), moves[good].tolist(), strict=True):
            if taken.isdisjoint(nodes):
                taken.update(nodes)
                chosen.append(k)
        return np.array(chosen, np.int64)


def edges_of(graph: Mask) -> tuple[Indices, Indices]:
    i, j = np.divmod(np.flatnonzero(graph), len(graph))
    return i[i < j], j[i < j]


def degrees(graph: Mask) -> Indices:
    return np.bincount(np.flatnonzero(graph) // len(graph), minlength=len(graph))


def n_edges(graph: Mask) -> int:
    return int(np.count_nonzero(graph)) // 2
