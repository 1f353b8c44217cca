"""The graph given a few hidden factors, and whether a table has any.

The likelihood is not convex at a fixed number of factors. So the search alternates, as structural
EM does: the best graph given the factors, and then the best factors on that graph.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..base.deadline import Deadline
from ..certificate import Unbounded
from ..correlation import Moments
from ..fast.hidden import ProfileNewton
from ..linalg.entries import Stored
from ..linalg.matrices import Array, HiddenWeight, Mask, SparseSymmetric, gram
from ..plan import Plan
from ..solvers import work_limit
from ..stage import Budget, LimitReached
from .edge_penalty import log_graphs
from .graphs import best_graph, climb
from .likelihood import GraphFit
from .neighbourhoods import Neighbourhoods
from .space import BARTLETT, Space, n_edges

# The weights of the penalised fit that gives the factors their start, in units of √(log d / n) and
# √(d / n). The second is lowered until there are factors enough.
_EDGE_WEIGHT, _FACTOR_WEIGHTS = 0.6, (1.6, 0.8, 0.4, 0.0)

_MOST_ROUNDS, _NEWTON_STEPS, _MOST_FACTORS = 10, 10, 20

Step = Callable[[Space, Mask, float, Deadline], Neighbourhoods]


@dataclass(frozen=True, eq=False)
class FactorModel:
    score: float  # lower is better
    found: Neighbourhoods  # the graph
    S: Array
    A: Array  # Ψ = S − AAᵀ
    loadings: Array

    @property
    def rank(self) -> int:
        return self.A.shape[1]

    def hidden_weight(self, C: Array) -> HiddenWeight:
        """An M under which the convex stage on this graph has this fit as its answer.

        It is zero on H's range, and elsewhere too large for another factor to enter.
        """
        m = 1 + 2 * max(np.linalg.eigvalsh(C - np.linalg.inv(self.S - gram(self.A)))[-1], 0.0)
        return HiddenWeight(float(m), math.sqrt(m) * np.linalg.qr(self.A)[0])


class FactorSearch:
    def __init__(self, moments: Moments, plan: Plan, deadline: Deadline) -> None:
        self.moments, self.plan, self.deadline = moments, plan, deadline
        self.C, self.n = moments.C.dense(), moments.n_effective or 1.0
        self.d = len(self.C) - len(moments.isolated)
        self.most = int(min(self.d / 4, self.n / 10, _MOST_FACTORS))

    def score(self, loss: float, edges: int, rank: int) -> float:
        """The extended BIC of a fit whose <C, Ψ> − log det Ψ is `loss`."""
        rows = max(self.n - BARTLETT - 2 * edges / self.d - rank, 0.0)
        graphs = 2 * self.plan.ebic_gamma * log_graphs(self.d, edges)
        return rows * (loss - len(self.C)) + edges * math.log(self.n) + graphs + self.price(rank)

    def price(self, rank: int) -> float:
        """What BIC charges for the loadings, less those that a rotation takes up."""
        return math.log(self.n) * (self.d * rank - math.comb(rank, 2))

    def choose(self, plain: Neighbourhoods) -> FactorModel | None:
        """Add factors while the score improves. None if the plain graph has the best."""
        fit = GraphFit.of(self.C, plain.graph, self.deadline)
        bar = self.score(fit.loss, n_edges(plain.graph), 0) if fit else math.inf
        best = last = None
        for rank in range(1, self.most + 1):
            if (last := self.fit(rank, last)) is None or last.rank < rank:
                break
            if last.score < bar:
                best, bar = last, last.score
            elif rank > (best.rank if best else 1):  # one may fail where two succeed
                break
        # A graph that was found with a factor to spare can lead out of a local minimum.
        while best and best.rank > 1:
            fewer = self.improve(self.fit_on(best.found, best.rank - 1))
            if fewer is None or fewer.score >= best.score:
                break
            best = fewer
        return best

    def fit_all(self, rank: int | str) -> FactorModel | None:
        """With that number of factors, as far as they raise the likelihood at all."""
        assert isinstance(rank, int)
        model = self.fit(rank, self.start(rank - 1) if rank > 1 else None)
        return model if model and model.rank else None

    def fit(self, rank: int, smaller: FactorModel | None = None) -> FactorModel | None:
        """From the penalised start, or from a model with a factor less, whichever does better."""
        models = [self.start(rank), smaller and self.fit_on(smaller.found, rank)]
        climbed = [self.alternate(model, climb) for model in models if model]
        return self.improve(min(climbed, key=lambda model: model.score, default=None))

    def improve(self, model: FactorModel | None) -> FactorModel | None:
        """The whole search is run at least once, since its graph is the one that `learn` trusts."""
        return model and self.alternate(self.step(model, best_graph) or model, best_graph)

    def start(self, rank: int) -> FactorModel | None:
        d, space = len(self.C), Space.of(self.moments, self.plan.penalty_factor)
        L = np.where(space.free, _EDGE_WEIGHT * math.sqrt(math.log(self.d) / self.n), np.inf)
        L[space.known | np.eye(d, dtype=bool)] = 0.0
        S, loadings = np.eye(d), np.empty((d, 0))
        for weight in _FACTOR_WEIGHTS:
            M = weight * math.sqrt(self.d / self.n) * np.eye(d)
            if (newton := self._minimise(L, M, S, rank, 0.3)) is None:
                return None
            S, loadings = newton.psi, newton.profile.loadings
            if loadings.shape[1] == rank:
                break
        space, sparse = self.given(loadings), SparseSymmetric.from_dense(S)
        graph = space.start(sparse.rescale(sparse.diagonal**-0.5))
        return self.fit_on(climb(space, graph, self.plan.ebic_gamma, self.deadline), rank)

    def alternate(self, model: FactorModel, search: Step, enough: float = -math.inf) -> FactorModel:
        for _ in range(_MOST_ROUNDS):
            if model.score < enough or self.deadline.passed:
                break
            following = self.step(model, search)
            if following is None or following.score >= model.score:
                break
            model, gain = following, model.score - following.score
            if gain < 2:
                break
        return model

    def step(self, model: FactorModel, search: Step) -> FactorModel | None:
        space = self.given(model.loadings)
        found = search(space, model.found.graph, self.plan.ebic_gamma, self.deadline)
        if np.array_equal(found.graph, model.found.graph):
            return model
        return self.fit_on(found, model.rank)

    def given(self, loadings: Array) -> Space:
        return Space.of(given_factors(self.moments, loadings), self.plan.penalty_factor)

    def fit_on(self, found: Neighbourhoods, rank: int) -> FactorModel | None:
        """Maximum likelihood, from the fit on that graph given the factors it was found with."""
        if (fit := GraphFit.of(found.space.C, found.graph, self.deadline)) is None:
            return None
        L = np.where(found.graph | np.eye(len(self.C), dtype=bool), 0.0, np.inf)
        S = fit.psi / np.outer(found.space.scale, found.space.scale)
        if (newton := self._minimise(L, np.zeros_like(L), S, rank, 0.03)) is None:
            return None
        profile = newton.profile
        score = self.score(newton.objective, n_edges(found.graph), profile.rank)
        return FactorModel(score, found, newton.psi, profile.A, profile.loadings)

    def _minimise(
        self, L: Array, M: Array, S: Array, rank: int, tol: float
    ) -> ProfileNewton | None:
        newton = ProfileNewton(self.C, L, M, S, rank=rank)
        budget = Budget(
            tol, _NEWTON_STEPS, self.deadline, work=work_limit(len(S)) + 50 * len(S) ** 3
        )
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
    return replace(moments, C=Stored(C), scale=scale)
