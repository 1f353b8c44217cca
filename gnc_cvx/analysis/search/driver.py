"""From Algorithm 1's graph to a better one, and the certified fit on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.options import EBIC_GAMMA
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import NoSolutionError
from gnc_cvx.base.memory import TooLarge, check_memory
from gnc_cvx.base.notes import Note
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.exact import GAP
from gnc_cvx.core.fast.route import DENSE_MATRICES
from gnc_cvx.core.linalg.matrices import Indices, SparseSymmetric
from gnc_cvx.core.models import Hidden
from gnc_cvx.core.solvers import Solver, graph_weights, solve_once, work_limit
from gnc_cvx.core.stage import Stage, Status

from .exact import best_of_all_graphs
from .factors import FactorSearch, given_factors
from .graphs import Found, best_graph, first_climb
from .neighbourhoods import ranked
from .notes import FactorsLeftOut, HubAsFactor, Moves, Shortfall
from .space import Space

# The shares of its edges that a graph keeps, in turn, until it has a certified fit.
_THINNING = (1.0, 0.9, 0.7, 0.5, 0.1)
_FALLBACK = 0.3

# A column is almost a factor if its uniqueness is under this share of the median column's.
_HUB_UNIQUENESS = 0.1


def search_graph(fit: Fit, plan: Plan, deadline: Deadline) -> Fit:
    """The remarks on how `fit`'s own graph was chosen no longer apply, and are dropped."""
    exploring = deadline.share(0.5)
    with progress_bar("Searching the graphs"):
        space, (graph, costs, is_out_of_work), hidden = _explore(fit, plan, exploring)
    cut_short, moments = exploring.passed, replace(fit.moments, pair_rows=None)
    found = None
    if plan.exact_seconds is not None:
        proving = min(Deadline.after(plan.exact_seconds), deadline.share(0.8))
        found = best_of_all_graphs(moments, costs, graph, proving)
        graph = Graph.of((found.solution != 0) | space.known.adjacency)
    known, others = np.array(space.known.edges), ranked(space, graph)
    with progress_bar("Fitting the graph"):
        refit, shortfall = certified_fit(moments, known, others, hidden, plan.solver, deadline)
    if hidden is not None and not refit.rank and shortfall and shortfall != Status.TIME_LIMIT:
        # These edges were chosen given the factors, and mean nothing without them.
        plain = search_graph(fit, replace(plan, hidden=0), deadline)
        return replace(plain, remarks=(*plain.remarks, FactorsLeftOut(shortfall)))

    before, after = fit.final.psi.flat_indices(), refit.psi.flat_indices()
    shared = len(np.intersect1d(before, after))
    changes = len(before), len(after) - shared, len(before) - shared
    moves = Moves(*changes, refit.rank, plan.hidden, found is not None, is_out_of_work)
    remarks: list[Note] = [moves]
    if cause := Status.TIME_LIMIT if cut_short else shortfall:
        remarks.append(Shortfall(cause, known.shape[1] + others.shape[1]))
    refit_model = hidden if refit.parts else None  # the last resort of `certified_fit` has none
    fit = replace(
        fit, moments=moments, refit=refit, refit_model=refit_model, remarks=tuple(remarks)
    )
    if found is not None:
        fit = replace(fit, global_minimum=found.held_against(moments.C.dense(), refit, GAP))
    return fit.with_notes(*_hubs_as_factors(refit, moments.names))


def _hubs_as_factors(stage: Stage, names: Sequence[str]) -> list[Note]:
    """A Heywood case: the factors leave a column almost no variance of its own."""
    if not stage.rank:
        return []
    uniqueness = 1 - np.sum(stage.loadings**2, axis=1)
    least, limit = np.argsort(uniqueness)[: stage.rank], _HUB_UNIQUENESS * np.median(uniqueness)
    return [HubAsFactor(names[j]) for j in least.tolist() if uniqueness[j] < limit]


def ranked_edges(fit: Fit, plan: Plan, deadline: Deadline) -> Indices:
    """The edges that the local search finds besides the known ones, the surest first."""
    space, found, _ = _explore(fit, plan, deadline)
    return ranked(space, found.graph)


def _explore(fit: Fit, plan: Plan, deadline: Deadline) -> tuple[Space, Found, Hidden | None]:
    """The local search's space and result, and the model of any factors.

    The result's costs are those of the graph that was found before any factors were fitted.
    """
    space = Space.of(fit.moments, plan.penalty_factor)
    found = best_graph(space, space.start(fit.final.partial), plan.ebic_gamma, deadline)
    if plan.hidden and (model := FactorSearch(fit.moments, plan, deadline).run(found.graph)):
        return model.space, found._replace(graph=model.graph), Hidden(model.hidden_weight())
    return space, found, None


def search_from(fit: Fit, moments: Moments) -> Indices:
    """The edges, of shape (2, k), that the search reaches on `moments` from those of `fit`."""
    space = Space.of(moments, None)
    found = best_graph(space, space.start(fit.final.partial), EBIC_GAMMA, NEVER)
    return np.array(found.graph.edges)


def climb_from(start: SparseSymmetric, moments: Moments, plan: Plan) -> tuple[Moments, Indices]:
    """The correlations given any factors, and the edges, without the search's costlier steps.

    A model with factors makes a start of its own, where it can.
    """
    search = FactorSearch(moments, plan, NEVER)
    if isinstance(plan.hidden, int) and plan.hidden and (model := search.start(plan.hidden)):
        model = search.alternate(model)
        return given_factors(moments, model.profile.loadings), np.array(model.graph.edges)
    space = Space.of(moments, plan.penalty_factor)
    graph = first_climb(space, space.start(start), plan.ebic_gamma, NEVER)
    return moments, np.array(graph.edges)


def certified_fit(
    moments: Moments,
    known: Indices,
    others: Indices,
    hidden: Hidden | None,
    solver: Solver,
    deadline: Deadline,
) -> tuple[Stage, str | None]:
    """The fit on as much of the graph as can be certified, and what the whole of it ran into."""
    C, names, d = moments.C, moments.names, len(moments.names)
    # Where the caller's own solver or limit falls short, the graph is not to blame.
    imposed = not solver.is_fast or solver.max_iter or solver.tol < Solver.tol
    with_factors = replace(solver, model=hidden or solver.model)
    most_work = 5 * work_limit(d) + (0 if hidden is None else 200 * d**3)

    def fit_on(share: float, until: Deadline) -> Stage | str:
        """The fit on that share of the edges, or what it ran into."""
        if until.passed:
            return Status.TIME_LIMIT
        edges = np.hstack((known, others[:, : int(share * others.shape[1])]))
        try:
            stage = solve_once(with_factors, C, graph_weights(d, *edges), until, names, most_work)
        except NoSolutionError:
            return "no solution"
        except TooLarge:
            remedy = "most_variable=2000 keeps the columns that vary most."
            check_memory(d, 1 + DENSE_MATRICES, "A graph with so many cycles", remedy)
            raise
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
