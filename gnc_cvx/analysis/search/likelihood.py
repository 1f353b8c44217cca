"""The exact likelihood, which sees what the far side of a cycle says about a pair."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.errors import NoSolutionError
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask
from gnc_cvx.core.solvers import Solver, graph_weights, solve_once, work_limit
from gnc_cvx.core.stage import Status

from .space import Space

# Each round inverts the Fisher information of the nodes and edges, so their number is limited.
MOST_PARAMETERS = 800

# Failed moves after which the quadratic model is no longer believed.
_MOST_FAILURES = 6

# The multiply-adds that one descent may use, which take some seconds.
_MOST_WORK = 1e10


@dataclass
class Allowance:
    """The work that is left for some fits. It is counted in operations, so that results repeat."""

    work: float = math.inf

    @property
    def is_used_up(self) -> bool:
        return self.work <= 0


@dataclass(frozen=True, eq=False)
class Slopes:
    """What each move would do to −log det Ψ, by a quadratic model at the fit on a graph.

    The logarithms make a single flip exact between decomposable graphs.
    """

    drop: Array  # the loss, for each pair that is an edge
    add: Array  # the gain, for each pair that is not
    add_instead: Array  # (edges, others): that gain, once the edge is dropped


@dataclass(frozen=True, eq=False)
class GraphFit:
    graph: Graph
    psi: Array
    loss: float  # <C, Ψ> − log det Ψ

    @classmethod
    def of(
        cls, C: Entries, graph: Graph, deadline: Deadline, allowance: Allowance | None = None
    ) -> GraphFit | None:
        """None if there is no certified fit. It is always the fast solver that explores."""
        weights, allowance = graph_weights(len(C), *graph.edges), allowance or Allowance()
        most_work = min(work_limit(len(C)), allowance.work)
        try:
            stage = solve_once(Solver(), C, weights, deadline, max_work=most_work)
        except NoSolutionError:
            return None
        allowance.work -= stage.work
        if stage.status is not Status.OPTIMAL:
            return None
        return cls(graph, stage.psi.dense(), stage.certificate.objective)

    def derivatives(self, C: Array) -> tuple[Array, Array]:
        """The loss's gradient in Ψ, and the W whose W ⊗ W is the Fisher information."""
        W = np.asarray(np.linalg.inv(self.psi), np.float64)
        return C - W, W

    def slopes(self, C: Array, i: Indices, j: Indices) -> Slopes | None:
        """For the pairs (i, j), which include every edge. None if rounding hides them."""
        (G, W), present, nodes = self.derivatives(C), self.graph.has(i, j), np.arange(len(C))
        a, b = np.concatenate((i[present], nodes)), np.concatenate((j[present], nodes))
        u, v, k = i[~present], j[~present], np.count_nonzero(present)
        Wa, Wb = W[a], W[b]

        def information(x: Indices, y: Indices) -> Array:
            return Wa.take(x, 1) * Wb.take(y, 1) + Wa.take(y, 1) * Wb.take(x, 1)

        factor, failed = lapack.dpotrf(information(a, b), lower=True)
        if failed:
            return None
        root = lapack.dtrtri(factor, lower=True)[0]
        explained = root @ information(u, v)
        # Rao's score for a new pair, and its variance once the other entries have adjusted.
        score = G[u, v]
        variance = W[u, u] * W[v, v] + W[u, v] ** 2 - np.einsum("ij,ij->j", explained, explained)
        # Wald's statistic for an edge, and what dropping it does to each score.
        error = np.linalg.norm(root[:, :k], axis=0)
        wald = self.psi[a[:k], b[:k]] / error
        coupling = (root[:, :k] / error).T @ explained
        return Slopes(
            _log_ratio(wald**2, 1 - wald**2),
            _log_ratio(score**2, variance),
            _log_ratio((score - wald[:, None] * coupling) ** 2, variance + coupling**2),
        )


class FitOn(Protocol):
    def __call__(self, graph: Graph, *, allowance: Allowance | None = None) -> GraphFit | None: ...


class Criterion(NamedTuple):
    """−log det Ψ of the fit on a graph, plus `cost` for each of the pairs (i, j) that it has."""

    i: Indices
    j: Indices
    cost: Array


def _log_ratio(part: Array, whole: Array) -> Array:
    """−log(1 − r²) for r² = part / whole, capped where the model would put it at 1 or more."""
    return -np.log1p(-np.minimum(part / np.maximum(whole, 1e-14), 1 - 1e-9))


def descend(
    space: Space, fit_on: FitOn, fit: GraphFit, criterion: Criterion, deadline: Deadline
) -> tuple[Graph, bool]:
    """Add, drop and swap among the criterion's pairs while it falls; and whether work ran out.

    The model only proposes: a step is taken once a certified fit shows that it gains.
    """
    (i, j, cost), failed = criterion, list[Indices]()
    C, free, allowance = space.C.dense(), space.free(i, j), Allowance(_MOST_WORK)
    while len(failed) < _MOST_FAILURES and not (deadline.passed or allowance.is_used_up):
        allowance.work -= (len(C) + fit.graph.n_edges) ** 2 * len(i) / 5  # for the slopes
        if (slopes := fit.slopes(C, i, j)) is None:
            break
        present = fit.graph.has(i, j)
        allowed = free & (present | space.have_room(fit.graph, i, j))
        moves, gain = _moves(slopes, present, cost, allowed)
        for move in failed:
            gain[(moves == move).all(axis=1)] = 0.0
        moves = moves[space.compatible(gain, np.hstack((i[moves], j[moves])))]
        if not len(moves):
            break
        while len(moves) and not allowance.is_used_up:
            flipped = np.unique(moves)
            trial = fit_on(graph := fit.graph.flip(i[flipped], j[flipped]), allowance=allowance)
            if trial and trial.loss + cost @ graph.has(i, j) < fit.loss + cost @ present - 1e-10:
                fit = trial
                break
            if len(moves) == 1:
                failed.append(moves[0])
            moves = moves[: len(moves) // 2]
    return fit.graph, allowance.is_used_up


def _moves(slopes: Slopes, present: Mask, cost: Array, allowed: Mask) -> tuple[Indices, Array]:
    """Each move as the two pairs that it flips (the same one twice, unless a swap); its gain."""
    edges, others = np.flatnonzero(present), np.flatnonzero(~present)
    barred = np.where(allowed, 0.0, np.inf)
    drop = (cost - barred)[edges] - slopes.drop
    add = slopes.add - (cost + barred)[others]
    moves, gains = [(edges, edges), (others, others)], [drop, add]
    if len(edges) and len(others):
        swap = drop[:, None] + slopes.add_instead - (cost + barred)[others]
        # Where either half gains by itself, the next round takes the other.
        swap[(drop > 0)[:, None] | (add > 0)] = -np.inf
        moves.append((edges[swap.argmax(axis=0)], others))
        gains.append(swap.max(axis=0))
    return np.hstack(moves).T, np.concatenate(gains)
