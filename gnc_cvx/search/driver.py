"""From Algorithm 1's graph to a better one, and the certified fit on it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.deadline import NEVER, Deadline
from ..base.errors import NoSolutionError
from ..base.notes import Note
from ..base.progress import progress_bar
from ..correlation import Moments
from ..linalg.matrices import Array, Indices, Mask
from ..options import EBIC_GAMMA
from ..plan import Plan
from ..result.fit import Fit
from ..solvers import Solver, graph_weights, solve_once, work_limit
from ..stage import Stage, Status
from .edge_penalty import EdgePenalty
from .likelihood import MOST_PARAMETERS, GraphFit, descend
from .neighbourhoods import Neighbourhoods
from .notes import Moves, Shortfall
from .space import BARTLETT, Space, edges_of, n_edges

# Of the pairs outside the graph, the exact likelihood looks at this many for each node.
_CANDIDATES = 5

# The shares of its edges that a graph keeps, in turn, until it has a certified fit.
_THINNING = (1.0, 0.9, 0.7, 0.5, 0.1)
_FALLBACK = 0.3


class Criterion(NamedTuple):
    """−log det Ψ of the fit on a graph, plus `cost` for each of the pairs (i, j) that it has."""

    i: Indices
    j: Indices
    cost: Array


def search_graph(fit: Fit, plan: Plan, deadline: Deadline) -> Fit:
    """The remarks on how `fit`'s own graph was chosen no longer apply, and are dropped."""
    space = Space.of(fit.moments, plan.penalty_factor)
    exploring = deadline.share(0.5)
    with progress_bar("Searching the graphs"):
        found, _ = best_graph(space, space.start(fit.final.partial), plan.ebic_gamma, exploring)
    cut_short, known, ranked = exploring.passed, np.array(edges_of(space.known)), found.ranked()
    del found, space  # the refit needs their memory
    fit = replace(fit, moments=replace(fit.moments, pair_rows=None))
    with progress_bar("Fitting the graph"):
        refit, shortfall = certified_fit(fit.moments, known, ranked, plan.solver, deadline)

    before, after = fit.final.psi.codes(), refit.psi.codes()
    shared = len(np.intersect1d(before, after))
    remarks: list[Note] = [Moves(len(before), len(after) - shared, len(before) - shared)]
    if cause := Status.TIME_LIMIT if cut_short else shortfall:
        remarks.append(Shortfall(cause, known.shape[1] + ranked.shape[1]))
    return replace(fit, refit=refit, remarks=tuple(remarks))


def search_from(fit: Fit, moments: Moments) -> Indices:
    """The edges, of shape (2, k), that the search reaches on `moments` from those of `fit`."""
    space = Space.of(moments, None)
    found, _ = best_graph(space, space.start(fit.final.partial), EBIC_GAMMA, NEVER)
    return np.array(edges_of(found.graph))


def climb_from(fit: Fit, plan: Plan) -> Indices:
    """The edges after the search's first climb, without the costlier steps that polish them."""
    space = Space.of(fit.moments, plan.penalty_factor)
    found = Neighbourhoods(space, space.start(fit.final.partial))
    found.climb(EdgePenalty.first(space, plan.ebic_gamma), NEVER)
    return np.array(edges_of(found.graph))


def best_graph(
    space: Space, start: Mask, ebic_gamma: float, deadline: Deadline
) -> tuple[Neighbourhoods, Criterion | None]:
    """The graph, and the exact criterion that it was last improved by, if it is small enough."""
    # Climb the pseudo-likelihood, under an edge penalty that only counts graphs.
    penalty = EdgePenalty.first(space, ebic_gamma)
    found = Neighbourhoods(space, start)
    found.climb(penalty, deadline)
    if deadline.passed or not space.free.any():
        return found, None

    # Learn the penalty from every pair's score at that graph, and go on under it.
    graph = found.graph
    small = len(graph) + n_edges(graph) <= MOST_PARAMETERS
    if exact := GraphFit.of(space.C, graph, deadline) if small else None:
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
            return Neighbourhoods(space, descend(space, exact, *criterion, deadline)), criterion
    found.climb(penalty.learn(graph, found.evidence), deadline)
    return found, None


def _candidates(evidence: Array, present: Mask, most: int) -> Indices:
    """The edges, and the best of the other pairs."""
    others = np.flatnonzero(~present & (evidence >= 0))
    if len(others) > most:
        others = others[evidence[others] >= np.partition(evidence[others], -most)[-most]]
    return np.concatenate((np.flatnonzero(present), others[: 2 * most]))


def certified_fit(
    moments: Moments, known: Indices, ranked: Indices, solver: Solver, deadline: Deadline
) -> tuple[Stage, str | None]:
    """The fit on as much of the graph as can be certified, and what the whole of it ran into."""
    C, names, d = moments.C, moments.names, len(moments.names)
    # Where the caller's own solver or limit falls short, the graph is not to blame.
    imposed = not solver.is_fast or solver.max_iter or solver.tol < Solver.tol

    def fit_on(share: float, until: Deadline) -> Stage | str:
        """The fit on that share of the edges, or what it ran into."""
        if until.passed:
            return Status.TIME_LIMIT
        edges = np.hstack((known, ranked[:, : int(share * ranked.shape[1])]))
        try:
            stage = solve_once(solver, C, graph_weights(d, *edges), until, names, 5 * work_limit(d))
        except NoSolutionError:
            return "no solution"
        usable = stage.status is Status.OPTIMAL or (imposed and stage.status != Status.TIME_LIMIT)
        return stage if usable else stage.status

    # Against the clock, a graph in small pieces comes first, so that there is something to return.
    fallback = fit_on(_FALLBACK, deadline.share(0.5)) if deadline != NEVER else "not tried"
    shortfall = None
    for share in _THINNING:
        if shortfall == Status.TIME_LIMIT and share > 0.7:
            continue
        if share < _FALLBACK and isinstance(fallback, Stage):
            return fallback, shortfall
        if isinstance(result := fit_on(share, deadline.share(0.6)), Stage):
            return result, shortfall
        shortfall = shortfall or result
    return solve_once(solver, C, graph_weights(d, *known), names=names), shortfall
