"""The graph given a few hidden factors, and the choice of their number.

The likelihood is not convex at a fixed number of factors, so this is a local search.

1. A penalised fit of that rank gives the factors a start. With few variables, the fit on the
   strongest partial correlations is tried as a second start.
2. The search alternates, as structural EM does: it finds the best graph given the factors, and then
   the maximum likelihood factors on that graph.
3. "auto" takes the number with the least extended BIC, which charges log n for each free loading.
   It adds factors until two in a row do not help, up to d/4, n/10 or `_MOST_FACTORS`. If none
   helps, factors with equal loadings in blocks are scored, for as long as each removes many edges.
4. The answer is a convex stage with no penalty on that graph, or in those factors' directions. The
   certificate covers this stage. The loadings are reported on their principal axes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.fast.hidden import ProfileNewton
from gnc_cvx.core.fast.profile import Profile
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, gram
from gnc_cvx.core.low_rank import (
    HiddenWeight,
)
from gnc_cvx.core.solvers import work_limit
from gnc_cvx.core.stage import Budget, LimitReached

from .edge_penalty import log_graphs
from .graphs import best_graph, first_climb
from .likelihood import Allowance, GraphFit
from .space import BARTLETT, Space

# The weights of the penalised fit that gives the factors their start, in units of √(log d / n) and
# √(d / n). The second is lowered until there are factors enough.
_EDGE_WEIGHT, _FACTOR_WEIGHTS = 0.6, (1.6, 0.8, 0.4, 0.0)
_FEW_VARIABLES = 20

# The residual that Newton's method is to reach, and the most steps that it may take.
Effort = tuple[float, int]
_START, _TRIAL, _FINAL = (0.3, 10), (0.03, 10), (1e-7, 40)

_MOST_ROUNDS, _MOST_FACTORS = 10, 20

# In the score, for which another round is run.
_LEAST_GAIN = 2.0
# A factor that leaves at most this share of the edges has replaced many false ones. More factors
# are then tried, since several blocks may improve the score only when each has its own.
_EDGES_LEFT = 0.9


@dataclass(frozen=True, eq=False)
class FactorModel(GraphFit):
    """The fit on a graph with some factors. Here `psi` is the sparse part."""

    score: float  # lower is better
    C: Array
    profile: Profile
    space: Space  # of the correlations given the factors with which the graph was found

    @property
    def rank(self) -> int:
        return self.profile.rank

    def replaces_edges(self, n_edges: int) -> bool:
        """Whether it has clearly fewer than the `n_edges` of the model with one factor less."""
        return self.graph.n_edges <= _EDGES_LEFT * n_edges

    def derivatives(self, C: Array) -> tuple[Array, Array]:
        """What the loadings could take up is no information about an edge."""
        return self.C - self.profile.W, self.profile.W_without_factors

    def hidden_weight(self) -> HiddenWeight:
        """An M under which the convex stage on this graph has this fit as its answer.

        It is zero on H's range, and elsewhere too large for another factor to enter.
        """
        m = 1 + 2 * max(float(np.linalg.eigvalsh(self.C - self.profile.W)[-1]), 0.0)
        return HiddenWeight(m, math.sqrt(m) * np.linalg.qr(self.profile.A)[0])


class FactorSearch:
    def __init__(self, moments: Moments, plan: Plan, deadline: Deadline) -> None:
        self.moments, self.plan, self.deadline = moments, plan, deadline
        self.n, self.d = moments.n_effective or 1.0, len(moments.C) - len(moments.isolated)
        self.most = int(min(self.d / 4, self.n / 10, _MOST_FACTORS))

    @cached_property
    def C(self) -> Array:
        return self.moments.C.dense()

    def score(self, loss: float, edges: int, rank: int) -> float:
        """The extended BIC of a fit whose <C, Ψ> − log det Ψ is `loss`."""
        rows = max(self.n - BARTLETT - 2 * edges / self.d - rank, 0.0)
        graphs = 2 * self.plan.ebic_gamma * log_graphs(self.d, edges)
        loss -= len(self.moments.C)  # that of the empty graph
        return rows * loss + edges * math.log(self.n) + graphs + self.price(rank)

    def price(self, rank: int) -> float:
        """What BIC charges for the loadings, less those that a rotation takes up."""
        return math.log(self.n) * (self.d * rank - math.comb(rank, 2))

    def score_with_blocks(self, model: FactorModel) -> float:
        """The model's score, or that of its simpler form with equal loadings, if that is lower.

        In the simpler form the variables fall into as many blocks as there are factors, as joined
        tables of counts do. It pays for each variable's block, and for each block's loadings.
        """
        if not (k := model.rank):
            return model.score
        loadings = model.profile.loadings
        in_block = np.eye(k)[fcluster(linkage(loadings, "ward"), k, "maxclust") - 1]
        means = in_block @ np.linalg.lstsq(in_block, loadings)[0]
        sigma = np.linalg.inv(model.psi) + gram(means)
        loss = np.trace(np.linalg.solve(sigma, self.C)) + np.linalg.slogdet(sigma)[1]
        price = 2 * self.d * math.log(k) + math.log(self.n) * math.comb(k + 1, 2)
        in_blocks = self.score(float(loss), model.graph.n_edges, k) - self.price(k) + price
        return min(model.score, in_blocks)

    def run(self, plain: Graph) -> FactorModel | None:
        """The model that the plan asks for. None if it has no factors."""
        if isinstance(rank := self.plan.hidden, int):
            other = self.start(rank - 1) if rank > 1 else self.fit(2) if self.most > 1 else None
            model = self.fit(rank, other)
        else:
            model = self.choose(plain)
        if model is None or not model.rank:
            return None
        # The fits that compare graphs are rough, and the one that is returned must not be.
        return self._fit_from(model.psi, model.space, model.graph, model.rank, _FINAL) or model

    def choose(self, plain: Graph) -> FactorModel | None:
        """None if the plain graph scores best. Blocks are tried only if free loadings fail."""
        fit = GraphFit.of(self.moments.C, plain, self.deadline)
        bar = self.score(fit.loss, plain.n_edges, 0) if fit else math.inf
        models: list[FactorModel | None] = [None]  # by rank
        return self._best(models, attrgetter("score"), bar, 1) or self._best(
            models, self.score_with_blocks, bar, 2
        )

    def _best(
        self, models: list[FactorModel | None], score: Callable[[FactorModel], float], bar: float,
        least: int,
    ) -> FactorModel | None:  # fmt: skip
        """The best model with at least `least` factors, if its score is under `bar`."""
        best = None
        for rank in range(1, self.most + 1):
            if rank == len(models):
                models.append(self.fit(rank, models[-1]))
            if (last := models[rank]) is None or last.rank < rank:
                break
            if rank >= least and score(last) < bar:
                best, bar = last, score(last)
            elif rank > (best.rank if best else 0) + 1:  # one more may fail where two succeed
                before = models[rank - 1]
                seeks_blocks = least > 1 and best is None
                if not (seeks_blocks and before and last.replaces_edges(before.graph.n_edges)):
                    break
        # A graph that was found with a factor to spare can lead out of a local minimum.
        while best and best.rank > 1:
            fewer = self.improve(self.fit_on(best.space, best.graph, best.rank - 1))
            if fewer is None or score(fewer) >= score(best):
                break
            best = fewer
        return best

    def fit(self, rank: int, other: FactorModel | None = None) -> FactorModel | None:
        """From the penalised start, or from a model of another rank, whichever does better."""
        models = [self.start(rank), other and self.fit_on(other.space, other.graph, rank)]
        climbed = [self.alternate(model) for model in models if model]
        return self.improve(min(climbed, key=attrgetter("score"), default=None))

    def improve(self, model: FactorModel | None) -> FactorModel | None:
        """The whole search is run at least once, since its graph is the one that `learn` trusts."""
        return model and self.alternate(self.step(model, True), whole=True)

    def start(self, rank: int) -> FactorModel | None:
        """Among few variables edges can absorb a factor, so a sparse start is tried too."""
        if self.d > _FEW_VARIABLES:
            return self._penalised_start(rank)
        models = filter(None, (self._penalised_start(rank), self._sparse_start(rank)))
        return min(map(self.alternate, models), key=attrgetter("score"), default=None)

    def _sparse_start(self, rank: int) -> FactorModel | None:
        """On as many pairs as a tree has: those with the strongest partial correlations."""
        space, K = self.given(np.empty((len(self.C), 0))), np.linalg.pinv(self.C, hermitian=True)
        i, j = space.free_among(*np.triu_indices(len(K), 1))
        strongest = np.argsort(-(K[i, j] ** 2) / np.abs(K[i, i] * K[j, j]))[: self.d - 1]
        graph = space.known.flip(i[strongest], j[strongest])
        return self._fit_from(np.eye(len(K)), space, graph, rank, _TRIAL)

    def _penalised_start(self, rank: int) -> FactorModel | None:
        d, space = len(self.C), Space.of(self.moments, self.plan.penalty_factor)
        free = space.free(*np.indices((d, d)))
        L = np.where(free, _EDGE_WEIGHT * math.sqrt(math.log(self.d) / self.n), np.inf)
        L[space.known.adjacency | np.eye(d, dtype=bool)] = 0.0
        S, loadings = np.eye(d), np.empty((d, 0))
        for weight in _FACTOR_WEIGHTS:
            M = weight * math.sqrt(self.d / self.n) * np.eye(d)
            if (newton := self._minimise(L, M, S, rank, _START)) is None:
                return None
            S, loadings = newton.psi, newton.profile.loadings
            if loadings.shape[1] == rank:
                break
        space, sparse = self.given(loadings), SparseSymmetric.from_dense(S)
        graph = space.start(sparse.rescale(sparse.diagonal**-0.5))
        graph = first_climb(space, graph, self.plan.ebic_gamma, self.deadline)
        return self.fit_on(space, graph, rank)

    def alternate(
        self, model: FactorModel, *, whole: bool = False, enough: float = -math.inf
    ) -> FactorModel:
        """With the `whole` search in each round, or only its climb; until the score is `enough`."""
        for _ in range(_MOST_ROUNDS):
            if model.score < enough or self.deadline.passed:
                break
            before, model = model, min(model, self.step(model, whole), key=attrgetter("score"))
            if model.score > before.score - _LEAST_GAIN:
                break
        return model

    def step(self, model: FactorModel, whole: bool) -> FactorModel:
        space, gamma = self.given(model.profile.loadings), self.plan.ebic_gamma
        fit_on = partial(self.fit_on, space, rank=model.rank)
        if whole:
            graph = best_graph(space, model.graph, gamma, self.deadline, fit_on).graph
        else:
            graph = first_climb(space, model.graph, gamma, self.deadline)
        return model if graph == model.graph else fit_on(graph) or model

    def given(self, loadings: Array) -> Space:
        return Space.of(given_factors(self.moments, loadings), self.plan.penalty_factor)

    def fit_on(
        self, space: Space, graph: Graph, rank: int, allowance: Allowance | None = None
    ) -> FactorModel | None:
        """Maximum likelihood, from the fit on that graph given the factors of `space`."""
        if (fit := GraphFit.of(space.C, graph, self.deadline, allowance)) is None:
            return None
        return self._fit_from(
            fit.psi / np.outer(space.scale, space.scale), space, graph, rank, _TRIAL
        )

    def _fit_from(
        self, S: Array, space: Space, graph: Graph, rank: int, effort: Effort
    ) -> FactorModel | None:
        L = np.where(graph.adjacency | np.eye(len(self.C), dtype=bool), 0.0, np.inf)
        if (newton := self._minimise(L, np.zeros_like(L), S, rank, effort)) is None:
            return None
        score = self.score(newton.objective, graph.n_edges, newton.profile.rank)
        return FactorModel(
            graph, newton.psi, newton.objective, score, self.C, newton.profile, space
        )

    def _minimise(
        self, L: Array, M: Array, S: Array, rank: int, effort: Effort
    ) -> ProfileNewton | None:
        newton, (tol, steps) = ProfileNewton(self.C, L, M, S, rank=rank), effort
        budget = Budget(tol, steps, self.deadline, work=work_limit(len(S)) + 50 * len(S) ** 3)
        try:
            with suppress(LimitReached):
                newton.converge(tol, budget)
        except Unbounded:
            return None
        return newton


def given_factors(moments: Moments, loadings: Array) -> Moments:
    """The partial correlations given the factors, whose `scale` is relative to C's."""
    if not loadings.size:
        return replace(moments, scale=np.ones(len(loadings)))
    covariance = moments.C.dense() - gram(loadings)
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-6))
    C = np.clip(covariance / np.outer(scale, scale), -1, 1)
    np.fill_diagonal(C, 1.0)
    # Each factor costs a row. The search then also knows that its scores are only roughly χ².
    rows = moments.n_effective and max(moments.n_effective - loadings.shape[1], 1.0)
    return replace(moments, C=Stored(C), scale=scale, n_effective=rows)
