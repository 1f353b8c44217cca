"""The global minimum of (1.1) by a plain branch and bound, whose nodes the CVXPY oracle solves.

A node gives each pair an interval [l, u] for |Ψ_ij|. On it the concave penalty p lies above its
secant, which is a constant plus a weight times |Ψ_ij|. So the minimum of a weighted graphical
lasso, plus those constants, is a lower bound on F over the node. The intervals are not imposed as
constraints, since leaving them out can only lower that bound.

This is the ground truth for `core/exact/`, and shares no bounding code with it.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.linalg.matrices import Array, Weights
from gnc_cvx.core.nonconvex import GlobalMinimum, Objective, checked_objective, no_minimum
from gnc_cvx.core.stage import Budget, Status

from .solver import OracleSolver

# Under ℓ0 an edge's interval is (0, ∞), which is written with this as its lower end.
_JUST_ABOVE_ZERO = 1e-300


def global_minimum(
    C: ArrayLike,
    alpha: float,
    *,
    penalty: str = "scad",
    gamma: float | None = None,
    penalty_factor: ArrayLike | None = None,
    tol: float = 1e-6,
    max_seconds: float | None = 60.0,
) -> GlobalMinimum:
    """What `gnc_cvx.global_minimum` finds, by the plainest search. It suits up to five variables.

    The arguments are the same. The solution is the best node's answer, which is not polished, and
    only the status tells of a search that was cut short.

    >>> import gnc_cvx as gnc
    >>> C = [[1, 0.5, 0.3], [0.5, 1, 0.5], [0.3, 0.5, 1]]
    >>> found = gnc.oracle.global_minimum(C, 0.02, penalty="l0")
    >>> print(found.status, round(found.objective, 4))
    optimal 2.5046
    """
    F, units, names = checked_objective(C, alpha, penalty, gamma, penalty_factor)
    tol = checks.number("tol", tol)
    try:
        found = _search(F, tol, Deadline.after(checks.limit("max_seconds", max_seconds)))
    except Unbounded as proof:
        raise no_minimum(F, proof.direction, names, units) from None
    return replace(found, solution=found.solution * units)


def _search(F: Objective, tol: float, deadline: Deadline) -> GlobalMinimum:
    """Solve the open node with the least bound, and split it, until none can beat the best Ψ."""
    d = len(F.C)
    solvers: dict[bytes, OracleSolver] = {}  # a CVXPY problem for each set of forbidden entries
    best, best_value = np.eye(d), F(np.eye(d))
    tickets = count()  # these break ties between bounds
    nodes = [(-math.inf, next(tickets), np.zeros((d, d)), np.where(np.isinf(F.factor), 0, np.inf))]
    closed_bound, n_nodes = math.inf, 0  # the least bound of the nodes that have no children
    while nodes and nodes[0][0] < best_value - tol / 2 and not (n_nodes and deadline.passed):
        inherited, _, low, high = heapq.heappop(nodes)
        constants, L = _secants(F, low, high)
        solver = solvers.setdefault(np.isinf(L).tobytes(), OracleSolver(F.C, "clarabel"))
        stage = solver.solve(Weights.of(d, L), Budget(tol=1e-9))
        n_nodes += 1

        # The certificate's gap comes from a feasible dual point, so this bound is proved.
        bound = stage.certificate.objective - stage.certificate.gap + constants.sum()
        bound = max(bound, inherited)
        if (value := F(stage.solution)) < best_value:
            best, best_value = stage.solution, value

        # Split the pair on which the penalty most exceeds its secant.
        t = np.abs(stage.solution)
        excess = _penalties(F, t) - constants - np.where(t > 0, L, 0.0) * t
        i, j = divmod(int(excess.argmax()), d)
        if bound < best_value - tol / 2 and excess[i, j] > tol / (4 * d * d):
            for part in _parts(F, low[i, j], high[i, j], t[i, j]):
                child_low, child_high = low.copy(), high.copy()
                child_low[i, j], child_high[i, j] = child_low[j, i], child_high[j, i] = part
                heapq.heappush(nodes, (bound, next(tickets), child_low, child_high))
        else:
            closed_bound = min(closed_bound, bound)
    lower_bound = min(closed_bound, nodes[0][0] if nodes else math.inf)
    ending = Status.TIME_LIMIT if deadline.passed else Status.OPTIMAL
    return GlobalMinimum.of(F, best, lower_bound, n_nodes, tol, ending)


def _penalties(F: Objective, t: Array) -> Array:
    """factor_ij·p(t_ij), for sizes t that are 0 on the forbidden pairs."""
    return np.where(np.isinf(F.factor), 0.0, F.factor) * F.derivative.integral(t)


def _secants(F: Objective, low: Array, high: Array) -> tuple[Array, Array]:
    """The constant and the weight of each pair's secant over [low, high].

    Over an infinite interval the secant's slope is p′(∞), which is 0 for all but ℓ1. The interval
    [0, 0] gets an infinite weight.
    """
    is_finite = (high > low) & (high < np.inf)
    end = np.where(is_finite, high, low + 1)
    slope = (_penalties(F, end) - _penalties(F, low)) / (end - low)
    L = np.where(is_finite, np.maximum(slope, 0.0), F.final_weights)
    constants = _penalties(F, low) - np.where(low > 0, L, 0.0) * low
    return constants, np.where(high == 0, np.inf, L)


def _parts(F: Objective, low: float, high: float, t: float) -> Iterator[tuple[float, float]]:
    """Two intervals that cover [low, high], for a pair whose entry has the size t."""
    if F.derivative.penalty == "l0":
        yield from ((0.0, 0.0), (_JUST_ABOVE_ZERO, math.inf))
        return
    point = F.derivative.alpha * (F.derivative.gamma or 1.0)  # SCAD and MCP are flat from here on
    if not low < point < high:
        point = t  # both secants are then exact at the node's answer
    yield from ((low, point), (point, high))
