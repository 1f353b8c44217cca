"""The χ² that a pair must bring to be an edge: first by counting graphs, then from the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..base.compiled import lean_kernel
from ..base.parallel import in_threads
from ..linalg.matrices import Array, Indices, Mask
from ..options import EBIC_GAMMA
from .space import Space, degrees, n_edges

# `python -m validation constants` tries other values of these.
MARGIN = 1.0  # on top of the prior odds, in the first penalty
ODDS = 0.8  # the posterior odds at which a pair becomes an edge
DISCOUNT = 2.0  # the most that learning may take off
FEW_ROWS = 50.0  # well under this many rows, the first edges are let in more easily

# Scores z = √χ² are counted in bins. An edge's z has one of these means; a smaller mean could
# not be told from no edge.
_Z = np.linspace(0, 12, 121)
_MEANS = np.arange(2.0, 13.0)
_LIKELIHOOD_RATIO = np.cosh(np.outer(_Z, _MEANS)) * np.exp(-(_MEANS**2) / 2)

_TILE = 200  # pairs are scored in squares of this side, which stay in the cache


@dataclass(frozen=True, eq=False)
class EdgePenalty:
    space: Space
    n_pairs: int
    shift: float = 0.0  # from `ebic_gamma`
    near: Mask | None = None
    learnt: Array | None = None  # for far pairs and near ones

    @classmethod
    def first(cls, space: Space, ebic_gamma: float) -> EdgePenalty:
        pairs = max(n_edges(space.free), 1)
        return cls(space, pairs, 2 * (ebic_gamma - EBIC_GAMMA) * math.log(pairs))

    def of(self, i: Indices, j: Indices, others: int | Indices) -> Array:
        """The penalty of these pairs, in a graph with so many other edges."""
        if self.learnt is None or self.near is None:
            penalty = self._by_count(others)
        else:
            penalty = self.learnt[self.near[i, j].astype(np.int64)]
        return self._at_least_bic(penalty) * self.space.factor[i, j]

    def least(self, edges: int) -> float:
        """What the cheapest new edge costs, before its factor."""
        penalty = self._by_count(edges) if self.learnt is None else self.learnt.min()
        return float(self._at_least_bic(penalty))

    def learn(self, graph: Mask, evidence: Callable[[Indices, Indices], Array]) -> EdgePenalty:
        """The penalty from the χ² of every free pair, by empirical Bayes.

        Where all edges are strong, a middling score is chance and the penalty rises; where many
        are weak, it falls. Pairs that would close a short cycle have their own share of edges.
        """
        near = _close_a_short_cycle(graph)

        def histogram(top: int) -> Indices:
            counts = np.zeros(2 * len(_Z), np.int64)
            for left in range(top, len(graph), _TILE):
                tile = self.space.free[top : top + _TILE, left : left + _TILE]
                i, j = np.nonzero(np.triu(tile) if left == top else tile)
                i, j = i + top, j + left
                z = np.minimum(np.sqrt(np.maximum(evidence(i, j), 0)), _Z[-1])
                bins = np.rint(z / _Z[1]).astype(int) + len(_Z) * near[i, j]
                counts += np.bincount(bins, minlength=len(counts))
            return counts

        counts = in_threads(histogram, [(top,) for top in range(0, len(graph), _TILE)])
        share, weights = _two_groups(np.sum(counts, axis=0).reshape(2, -1))
        needed = np.log(ODDS * (1 - share) / share)
        z = np.interp(needed, np.log(_LIKELIHOOD_RATIO @ weights), _Z)
        # Scores that are only roughly χ² pass for weak edges. And on few rows no edge can look
        # strong, so there it says little that none does.
        first = self._by_count(n_edges(graph & self.space.free))
        rise = max(self.space.n / 10 - 1, 0)
        learnt = np.clip(z**2, first - DISCOUNT * self.space.calibrated, first + rise)
        return replace(self, near=near, learnt=learnt)

    def _by_count(self, others: int | Indices) -> Array:
        """Twice the log of the factor by which one more edge multiplies the number of graphs."""
        credit = 1 + FEW_ROWS / self.space.n
        return MARGIN + 2 * np.log(np.maximum(self.n_pairs - others, 1) / (others + credit))

    def _at_least_bic(self, penalty: Array) -> Array:
        """Never under BIC's, or a graph that is filling up would run on to the complete one."""
        bic = math.log(max(self.space.n, 2))
        return np.maximum(np.maximum(penalty, bic) + self.shift, bic)


def log_graphs(d: int, edges: int) -> float:
    """The log of the number of graphs of this size, which the extended BIC charges for.

    That makes the first edges dearest, which keeps noise empty. Past half of the pairs, it must not
    start to reward edges.
    """
    pairs = math.comb(d, 2)
    k = min(edges, pairs // 2)
    return math.lgamma(pairs + 1) - math.lgamma(k + 1) - math.lgamma(pairs - k + 1)


def _close_a_short_cycle(graph: Mask) -> Mask:
    """The pairs that a path of two or three edges joins, their own edge apart."""
    if len(graph) <= _TILE:  # SciPy's sparse matrices take longer just to set up
        A, degree = graph.astype(np.float64), degrees(graph)
        return A @ A + A @ A @ A - A * (degree[:, None] + degree - 1) > 0
    i, j = np.divmod(np.flatnonzero(graph), len(graph))
    A, degree = sparse.csr_array((np.ones(len(i)), (i, j)), graph.shape), degrees(graph)
    along_the_edge = sparse.csr_array((degree[i] + degree[j] - 1, (i, j)), graph.shape)
    return (A @ A + A @ A @ A - along_the_edge > 0).toarray()


def _two_groups(counts: Indices) -> tuple[Array, Array]:
    """EM for each class's share of edges, and the weights of the means that edges have.

    Small pseudo-counts keep both sensible where there are only a few pairs.
    """
    share, weights = np.full(2, 0.01), np.full(len(_MEANS), 1 / len(_MEANS))
    _em_steps(counts, _LIKELIHOOD_RATIO, share, weights, np.empty(len(_MEANS) + 2))
    return share, weights


@lean_kernel
def _em_steps(counts: Indices, ratios: Array, share: Array, weights: Array, sums: Array) -> None:
    """`sums` is scratch, for the expected edges of each mean and then of each class."""
    k, sizes = len(weights), (counts[0].sum(), counts[1].sum())
    for _ in range(100):
        sums[:] = 0.0
        for z in range(len(ratios)):
            if counts[0, z] or counts[1, z]:
                ratio = 0.0
                for m in range(k):
                    ratio += ratios[z, m] * weights[m]
                for c in range(2):
                    density = counts[c, z] * share[c] / (share[c] * ratio + 1 - share[c])
                    sums[k + c] += density * ratio
                    for m in range(k):
                        sums[m] += density * ratios[z, m] * weights[m]
        edges = sums[k] + sums[k + 1]
        for m in range(k):
            weights[m] = (sums[m] + 0.3) / (edges + 0.3 * k)
        overall = (edges + 1e-3) / (sizes[0] + sizes[1] + 1)
        for c in range(2):
            share[c] = (sums[k + c] + 1) / (sizes[c] + 1 / overall)
