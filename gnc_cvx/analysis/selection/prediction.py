"""The stage that best predicts held-out rows.

Its weights are θ·α on the edges that the search finds, and α on all other pairs. So θ = 1 is the
graphical lasso, and θ = 0 with a large α is the unpenalised fit on the graph. It may also have a
low-rank part, of weight m. Cross-validation chooses the three.

The choice walks downhill on a grid, and factors must win by a standard error.
Each fold estimates the means, scales, covariates' effects, correlations and graph from its own
training rows. Only the traps are sought once, in the whole table. Totals and repeated columns are
kept, since they help to predict.

The option `hidden` applies only to the search for edges, except that 0 also rules out the low-rank
part. To repeat the result with `fit`, give it `Fit.alpha`, n_stages=1, and the `penalty_factor` and
`hidden_weight` in `Fit.options`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.fixed_alpha import fit_stages
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.preparation import Sample, correlate
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.selection import Selection
from gnc_cvx.analysis.search import ranked_edges
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.memory import check_memory
from gnc_cvx.base.notes import Note, Spell
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.linalg.matrices import Array, Indices, read_only
from gnc_cvx.core.models import Hidden, Plain

from .choice import quick_start
from .folds import held_out_rows, split_rows
from .workers import OPTIMAL, UNCERTIFIED, Workers, attempt

THETAS = (1.0, 0.6, 0.3, 0.1, 0.0)

# The ratios of neighbouring values of α, and of m.
_ALPHA_STEP, _HIDDEN_STEP = 1.5, 2.0

# By this much for each variable a move must lower the loss; so the folds need no tighter tolerance.
_LEAST_GAIN, _FOLD_TOL = 1e-4, 1e-3

# So many held-out values tell the weightings apart, and further folds would only take time.
_ENOUGH_CELLS = 100_000

# The grid's ends, which only columns that others determine would run past.
_LEAST_ALPHA, _MOST_HIDDEN = -10, 8


class Point(NamedTuple):
    """A place on the grid, or a move: steps up from α = √(log d / n), along THETAS, down in m."""

    alpha: int = 0
    theta: int = 0
    hidden: int = 0

    def plus(self, move: Point) -> Point:
        return Point(*map(operator.add, self, move))

    @property
    def is_on_grid(self) -> bool:
        inside = 0 <= self.theta < len(THETAS) and 0 <= self.hidden <= _MOST_HIDDEN
        return inside and self.alpha >= _LEAST_ALPHA


# A larger α with a smaller θ leaves the graph's own weight about as it was.
_MOVES = [Point(-1, -1), Point(1, 1), Point(-1), Point(1), Point(theta=1), Point(theta=-1)]
_HIDDEN_MOVES = [Point(hidden=1), Point(alpha=1, hidden=1), Point(hidden=-1)]


class Weighting(NamedTuple):
    alpha: float
    theta: float
    hidden_weight: float | None


@dataclass(frozen=True)
class Prediction(Note):
    chosen: Weighting
    n_edges: int  # of the search's graph
    n_used: int
    n_folds: int
    in_runs: bool

    @property
    def folds(self) -> str:
        return f"{self.n_used} of " * (self.n_used < self.n_folds) + f"{self.n_folds} folds"

    def words(self, spell: Spell) -> str:
        return (
            "This matrix is for prediction. Its edges are not a graph to interpret, since false "
            f"and weak ones are kept wherever they help; {spell('goal', 'graph')} gives the graph."
        )

    @property
    def methods(self) -> str:
        return (
            f"The {self.n_edges:,} edges that a search under a penalised likelihood criterion had "
            f"found were penalised {self.chosen.theta:g} times as much as the other pairs. All "
            f"weights were chosen by the held-out likelihood in {self.folds}"
            f"{' of consecutive rows' * self.in_runs}, and the search was repeated in each."
        )

    @property
    def explanation(self) -> str:
        alpha, theta, m = self.chosen
        on_graph = f"{theta:g} times as much on the {self.n_edges:,} edges that the search found"
        return (
            f"In {self.folds} the held-out rows were likeliest with alpha "
            f"{alpha:.4g}, {'the same on every pair' if theta == 1 else on_graph}, and "
            f"{'no hidden factors' if m is None else f'hidden factors of weight {m:.3g}'}."
        )


@dataclass(frozen=True)
class OtherRank(Note):
    """The matrix has no factor, or another number than was asked for."""

    hidden: int | str
    rank: int

    def words(self, spell: Spell) -> str:
        return (
            f"This matrix has {counted(self.rank, 'hidden factor')}. For prediction, "
            f"{spell('hidden', self.hidden)} applies only to the search for edges, and the "
            f"held-out rows choose the matrix's factors. {spell('goal', 'graph')} keeps the "
            "search's factors."
        )


@dataclass(frozen=True)
class WeightsCutShort(Note):
    limit: str  # the option that stopped the comparison

    shortfall = True

    def words(self, spell: Spell) -> str:
        return (
            f"Some weights could not be compared within {spell(self.limit)}, so this matrix may "
            "predict far worse than the best. Raise that limit, or leave it out."
        )


class _Fold(NamedTuple):
    moments: Moments
    edges: Indices  # (2, k), learnt from the training rows
    held_out: Array  # the second moments of the test rows, on the training rows' scale
    factor: float  # good weights scale as 1/√n


def best_predictor(
    sample: Sample, moments: Moments, plan: Plan, cv: Any, deadline: Deadline
) -> Fit:
    in_runs = sample.data.has_dependent_rows  # or a row's neighbours would give it away
    splits = split_rows(sample.data, cv, plan.seed, in_runs=in_runs)
    n_folds = len(splits)
    if isinstance(cv, int):
        splits = splits[: math.ceil(_ENOUGH_CELLS / len(splits[0][1]) / len(moments.names))]
    check_memory(len(moments.names), 2 * len(splits) + 6, "goal='prediction'")
    with progress_bar("Searching the graphs"):
        edges, until = _learn_edges(moments, plan, deadline.share(0.1)), deadline.share(0.3)
        folds = Workers(sample, plan, sample).run(_fold, [(*split, until) for split in splits])
    with progress_bar("Cross-validating"):
        rough = replace(plan, solver=replace(plan.solver, tol=max(plan.solver.tol, _FOLD_TOL)))
        grid = _Grid(Workers(folds, rough, sample), len(folds), moments, rough, deadline.share(0.7))
        chosen = grid.weighting(grid.best(edges))
    note = Prediction(chosen, edges.shape[1], len(splits), n_folds, in_runs)
    reached = {
        "max_seconds": grid.deadline.passed,
        "max_iter": plan.solver.max_iter is not None and grid.has_uncertified,
    }
    shortfalls = [WeightsCutShort(limit) for limit in reached if reached[limit]]
    with progress_bar("Solving the stage"):
        fit = _fit(moments, plan, chosen, edges, deadline)
    tried = sorted((w for w in grid.losses if w[1:] == chosen[1:]), reverse=True)
    scores = [float(grid.losses[w].mean()) for w in tried]
    selection = Selection(
        "cv",
        tuple(w.alpha for w in tried),
        tuple(score if score < math.inf else math.nan for score in scores),
        tuple(fit.n_edges if w == chosen else None for w in tried),
        tuple(OPTIMAL if score < math.inf else UNCERTIFIED for score in scores),
        tried.index(chosen),
        note.explanation,
    )
    remarks: list[Note] = [note]
    rank = fit.final.rank
    if plan.hidden and (not rank if plan.hidden == "auto" else rank != plan.hidden):
        remarks.append(OtherRank(plan.hidden, rank))
    return replace(fit, selection=selection, remarks=(*remarks, *shortfalls))


@dataclass(eq=False)
class _Grid:
    """The weightings, each of which is cross-validated when it is first asked for."""

    workers: Workers  # who hold the folds
    n_folds: int
    moments: Moments
    plan: Plan
    deadline: Deadline
    losses: dict[Weighting, Array] = field(default_factory=dict)
    largest_m: float = 0.0
    has_uncertified: bool = False  # whether some stage ended with neither kind of proof

    def best(self, edges: Indices) -> Point:
        """First without hidden factors, and then with them."""
        point = Point(theta=2)
        while self.loss(point) == math.inf:  # as it is for a small α, if C is indefinite
            if self.weighting(point).alpha > 2 or self.deadline.passed:
                raise InputError(
                    "No stage was certified in every fold. Loosen max_seconds or max_iter, or set "
                    "min_eigenvalue=0.01."
                )
            point = Point(point.alpha + 1)
        point = self.descend(point, _MOVES)
        if self.plan.hidden == 0 or self.plan.solver.function or self.deadline.passed:
            return point
        # Under a larger weight than this, the low-rank part would be zero.
        plain = _fit(self.moments, self.plan, self.weighting(point), edges, self.deadline)
        residual = self.moments.C.dense() - np.linalg.inv(plain.inverse_correlation)
        self.largest_m = float(np.linalg.eigvalsh(residual)[-1])
        if self.largest_m <= _FOLD_TOL:
            return point
        # Factors give chance many more ways to win, so they must do so by a standard error.
        other = self.descend(point, _HIDDEN_MOVES + _MOVES)
        gains = self.losses[self.weighting(point)] - self.losses[self.weighting(other)]
        return other if gains.mean() * math.sqrt(max(len(gains) - 1, 1)) > gains.std() else point

    def descend(self, point: Point, moves: Sequence[Point]) -> Point:
        """To a point that no move improves. The last good move is the first to be tried again."""
        for move in moves:
            moved = point.plus(move)
            if self.loss(moved) < self.loss(point) - _LEAST_GAIN * len(self.moments.names):
                return self.descend(moved, [move, *(other for other in moves if other != move)])
        return point

    def weighting(self, point: Point) -> Weighting:
        d, n = max(len(self.moments.names), 2), self.moments.n_effective or 1.0
        m = self.largest_m / _HIDDEN_STEP**point.hidden if point.hidden else None
        alpha = math.sqrt(math.log(d) / n) * _ALPHA_STEP**point.alpha
        return Weighting(alpha, THETAS[point.theta], m)

    def loss(self, point: Point) -> float:
        if not point.is_on_grid:
            return math.inf
        if (w := self.weighting(point)) not in self.losses and not self.deadline.passed:
            tasks = [(k, w, self.deadline) for k in range(self.n_folds)]
            losses, statuses = zip(*self.workers.run(_held_out_loss, tasks), strict=True)
            self.losses[w] = np.array(losses)
            self.has_uncertified |= UNCERTIFIED in statuses
        return float(np.mean(self.losses.get(w, math.inf)))


def _learn_edges(moments: Moments, plan: Plan, deadline: Deadline) -> Indices:
    return ranked_edges(quick_start(moments, plan, deadline), plan, deadline)


def _fold(sample: Sample, plan: Plan, train: Indices, test: Indices, deadline: Deadline) -> _Fold:
    moments, Z = correlate(sample.of_rows(train)), held_out_rows(sample, train, test)
    present, Z = 1.0 - np.isnan(Z), np.nan_to_num(Z)
    S = Z.T @ Z / np.maximum(present.T @ present, 1)
    edges = _learn_edges(moments, plan, deadline)
    factor = math.sqrt(len(sample.data.values) / len(train))
    return _Fold(replace(moments, pair_rows=None), edges, S, factor)


def _fit(moments: Moments, plan: Plan, w: Weighting, edges: Indices, deadline: Deadline) -> Fit:
    """As `fit` would with one stage, and with a penalty_factor that is θ on these edges."""
    d, (i, j) = len(moments.names), edges
    factor = 1 - np.eye(d) if plan.penalty_factor is None else plan.penalty_factor.copy()
    factor[i, j] = factor[j, i] = w.theta * factor[i, j]
    model = Plain() if w.hidden_weight is None else Hidden.of(w.hidden_weight, d)
    fields: dict[str, Any] = {"n_stages": 1, "penalty_factor": read_only(factor), "search": False}
    settings = plan.settings | fields | {"criterion": "cv", "hidden": None} | model.settings
    plan = replace(plan, solver=replace(plan.solver, model=model), settings=settings, **fields)
    return fit_stages(moments, w.alpha, plan, deadline)


def _held_out_loss(
    folds: list[_Fold], plan: Plan, k: int, w: Weighting, deadline: Deadline
) -> tuple[float, str]:
    """<S, Ψ> − log det Ψ, which is infinite unless the stage is certified; and its status."""
    moments, edges, S, factor = folds[k]
    w = Weighting(w.alpha * factor, w.theta, w.hidden_weight and w.hidden_weight * factor)
    fit, status = attempt(_fit, moments, plan, w, edges, deadline)
    if fit is None or status != OPTIMAL:
        return math.inf, status
    psi = fit.inverse_correlation
    return float(np.vdot(S, psi) - np.linalg.slogdet(psi)[1]), status
