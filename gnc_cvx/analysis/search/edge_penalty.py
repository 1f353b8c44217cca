"""The χ² that a pair must bring to be an edge: first by counting graphs, then from the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.options import EBIC_GAMMA
from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.core.linalg.matrices import Array, Indices

from .space import Space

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

# Past this many pairs, the far ones are counted in a sample of that size; so many at a time.
_MOST_PAIRS, _TASK = 2_000_000, 200_000

_SMALL = 200  # up to this size, SciPy's sparse matrices take longer just to set up


@dataclass(frozen=True, eq=False)
class EdgePenalty:
    space: Space
    n_pairs: int
    shift: float = 0.0  # from `ebic_gamma`
    near: Graph | None = None
    learnt: Array | None = None  # for far pairs and near ones

    @classmethod
    def first(cls, space: Space, ebic_gamma: float) -> EdgePenalty:
        pairs = max(space.n_free, 1)
        return cls(space, pairs, 2 * (ebic_gamma - EBIC_GAMMA) * math.log(pairs))

    def of(self, i: Indices, j: Indices, others: int | Indices) -> Array:
        """The penalty of these pairs, in a graph with so many other edges."""
        if self.learnt is None or self.near is None:
            penalty = self._by_count(others)
        else:
            penalty = self.learnt[self.near.has(i, j).astype(np.int64)]
        return self._at_least_bic(penalty) * self.space.factor[i, j]

    def least(self, edges: int) -> float:
        """What the cheapest new edge costs, before its factor."""
        penalty = self._by_count(edges) if self.learnt is None else self.learnt.min()
        return float(self._at_least_bic(penalty))

    def learn(self, graph: Graph, evidence: Callable[[Indices, Indices], Array]) -> EdgePenalty:
        """The penalty from the χ² of every free pair, by empirical Bayes.

        Where all edges are strong, a middling score is chance and the penalty rises; where many
        are weak, it falls. Pairs that would close a short cycle have their own share of edges.
        """
        space, d, near = self.space, graph.d, _close_a_short_cycle(graph)
        stride = 1 + math.comb(d, 2) // _MOST_PAIRS
        order, rows = np.argsort(space.weight), max(_TASK * stride // d, 1)

        def histogram(i: Indices, j: Indices) -> Indices:
            chi2 = evidence(*space.free_among(i, j))
            z = np.minimum(np.sqrt(np.maximum(chi2, 0)), _Z[-1])
            return np.bincount(np.rint(z / _Z[1]).astype(int), minlength=len(_Z))

        def far(i: Indices, j: Indices, *others: Graph) -> Indices:
            apart = ~np.any([other.has(i, j) for other in (near, *others)], axis=0)
            return histogram(i[apart], j[apart])

        def sampled(top: int) -> Indices:
            """Every `stride`th diagonal of the pairs, in an order that is not the columns' own."""
            a = np.arange(top, min(top + rows, d))[:, None]
            a, b = np.broadcast_arrays(a, a + np.arange(1 + stride // 2, d, stride))
            i, j = order[a[b < d]], order[b[b < d]]
            return stride * far(np.minimum(i, j), np.maximum(i, j), graph)

        counts = sum(in_threads(sampled, [(top,) for top in range(0, d, rows)]), far(*graph.edges))
        share, weights = _two_groups(np.array((counts, histogram(*near.edges))))
        needed = np.log(ODDS * (1 - share) / share)
        z = np.interp(needed, np.log(_LIKELIHOOD_RATIO @ weights), _Z)
        # Scores that are only roughly χ² pass for weak edges. And on few rows no edge can look
        # strong, so there it says little that none does.
        first = self._by_count(int(space.free(*graph.edges).sum()))
        rise = max(space.n / 10 - 1, 0)
        learnt = np.clip(z**2, first - DISCOUNT * space.calibrated, first + rise)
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


def _close_a_short_cycle(graph: Graph) -> Graph:
    """The pairs that a path of two or three edges joins, their own edge apart."""
    d, degree = graph.d, graph.degree
    if d <= _SMALL:
        A = graph.adjacency.astype(np.float64)
        return Graph.of(A @ A + A @ A @ A - A * (degree[:, None] + degree - 1) > 0)
    i, j = np.divmod(graph.codes, d)
    A = sparse.csr_array((np.ones(len(i)), (i, j)), (d, d))
    along_the_edge = sparse.csr_array((degree[i] + degree[j] - 1, (i, j)), (d, d))
    i, j = sparse.triu(A @ A + A @ A @ A - along_the_edge > 0, 1).nonzero()
    return Graph.empty(d).flip(i.astype(np.int64), j.astype(np.int64))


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
