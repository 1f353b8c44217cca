"""From F to its global minimum: whether one exists, the first incumbent, and then the search."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.errors import InputError, NoSolutionError
from gnc_cvx.core.algorithm import CONVERGE, algorithm_1
from gnc_cvx.core.certificate.bounds import EPS, log_det_if_definite
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Weights, unit_scale
from gnc_cvx.core.nonconvex import GlobalMinimum, Objective, no_minimum
from gnc_cvx.core.solvers import Solver, solve_once
from gnc_cvx.core.stage import Stage, Status

from .node import KINDS
from .search import Incumbent, Search

# A stage is solved even if time has run out, since the answer needs it, but only for so long.
_GRACE_SECONDS = 2.0


def is_convex(F: Objective) -> bool:
    """Whether F is the objective of a single stage."""
    is_penalised = (F.factor > 0) & (F.factor < np.inf)
    return F.derivative.penalty == "l1" or F.derivative.alpha == 0 or not is_penalised.any()


def minimise(
    F: Objective,
    tol: float,
    deadline: Deadline,
    names: Sequence[str] | None = None,
    units: Array | float = 1.0,
    *,
    start: Array | None = None,
    max_nodes: float | None = None,
) -> GlobalMinimum:
    """The global minimum, or what is known of it at the deadline or on Ctrl-C.

    The result is no worse than `start`. A search with `max_nodes` is meant to give the same result
    every time, so it lets Ctrl-C through. If F has no minimum, the error calls the variables by
    their `names`, and gives its direction in the `units` of the user's matrix.
    """
    d, is_one_stage = len(F.C), is_convex(F)
    # A nonconvex F begins with the fit that has no penalty. If that falls without limit, a bounded
    # penalty cannot stop it; otherwise its inverse is the first dual point.
    L = F.weights(np.zeros((d, d))) if is_one_stage else np.where(np.isinf(F.factor), np.inf, 0.0)
    try:
        stage = solve_once(Solver(), Stored(F.C), Weights.of(d, L), _with_grace(deadline), names)
    except NoSolutionError as error:
        raise no_minimum(F, error.direction, names, units) from None
    if is_one_stage:
        # The allowance for rounding is that of `inverse.rounding_error`.
        rounding = 2 * d * EPS * np.sqrt(stage.psi.diagonal).sum() ** 2
        bound = stage.certificate.objective - stage.certificate.gap - float(rounding)
        return GlobalMinimum.of(F, stage.solution, bound, 1, tol, stage.status)
    if F.derivative.penalty not in KINDS:
        raise InputError(f"The search cannot bound the penalty {F.derivative.penalty!r}. Use SCAD.")

    polish = partial(_polish, F, deadline)
    starts = [*_starts(F, stage), *([] if start is None else [start])]
    incumbent = min(map(polish, starts), key=lambda each: each.objective)
    Z = np.where(np.isinf(F.factor), np.linalg.inv(stage.solution), F.C)
    Z = (Z + Z.T) / 2
    if log_det_if_definite(Z.copy()) == -math.inf:  # C is singular to within rounding
        return GlobalMinimum.of(F, incumbent.psi, -math.inf, 0, tol, stage.status)
    search = Search(F, Z, incumbent, polish, tol)
    try:
        search.run(deadline, max_nodes or math.inf)
        ending = Status.OPTIMAL if search.is_finished else Status.TIME_LIMIT
    except KeyboardInterrupt:
        if max_nodes is not None:
            raise
        ending = Status.TIME_LIMIT
    psi = search.incumbent.psi
    return GlobalMinimum.of(F, psi, search.lower_bound, search.n_nodes, tol, ending)


def _starts(F: Objective, unpenalised: Stage) -> Iterator[Array]:
    """The empty graph, and the fit with no penalty. Under ℓ0 no stage drops an edge, so that fit
    first loses each edge whose own gain in log det, −log(1 − r²), is less than its cost."""
    yield np.eye(len(F.C))
    psi = unpenalised.solution
    if F.derivative.penalty == "l0":
        squared_partials = (psi * unit_scale(psi.diagonal())) ** 2
        is_weak = squared_partials < -np.expm1(-2 * F.derivative.alpha * F.factor)
        psi = np.where(is_weak, 0.0, psi)
    yield psi


def _polish(F: Objective, deadline: Deadline, psi: Array) -> Incumbent:
    """The stationary point that Algorithm 1 reaches from Ψ.

    If the last stage falls short of its certificate, and its answer is no better, Ψ is kept.
    """
    derivative, given = F.derivative, Incumbent(psi, F(psi))
    try:
        stages = algorithm_1(
            Stored(F.C),
            derivative.alpha,
            derivative.penalty,
            Solver(),
            gamma=derivative.gamma,
            n_stages=CONVERGE,
            penalty_factor=F.factor,
            start=psi,
            deadline=_with_grace(deadline),
        )
    except NoSolutionError:  # C is within rounding of a singular matrix
        return given
    polished = Incumbent(stages[-1].solution, F(stages[-1].solution))
    # A stage cannot raise F by more than its own gap.
    is_solved = stages[-1].status is Status.OPTIMAL and stages[-1].certificate.gap < 1e-9
    return polished if is_solved or polished.objective < given.objective else given


def _with_grace(deadline: Deadline) -> Deadline:
    return max(deadline, Deadline.after(_GRACE_SECONDS))
