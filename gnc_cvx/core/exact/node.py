"""The data of the compiled search: the problem, one node, and the scratch arrays.

The pairs i < j are numbered k = 0, 1, …, and t_k stands for that entry of Ψ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import step
from gnc_cvx.core.linalg.matrices import Array, Indices
from gnc_cvx.core.linalg.simd import allocate
from gnc_cvx.core.nonconvex import Objective

# The penalties that `penalty` below can evaluate. `Problem.kind` is a position in this tuple.
KINDS = ("scad", "mcp", "capped_l1", "log", "arctan", "l0")
SCAD, MCP, CAPPED_L1, LOG, ARCTAN, L0 = range(len(KINDS))

# Under ℓ0, the interval (0, u] is stored as [TINY, u]. Moving an entry by this much changes
# <C, Ψ> − log det Ψ by far less than the allowance for rounding in every bound.
TINY = 1e-200

# Newton's method is used on at most this many pairs, since its cost grows like their cube.
MOST_NEWTON_PAIRS = 200

# A node is an array with a column for each pair, and these four rows:
#   G          C_ij − Z_ij, for the node's dual point Z
#   LOW, HIGH  the node holds the matrices with LOW ≤ t_k ≤ HIGH
#   BOUND      its first entry is a lower bound on F over the node, and the others are not used
G, LOW, HIGH, BOUND = range(4)


class Problem(NamedTuple):
    """Problem (1.1), as kernels read it."""

    C: Array
    rows: Indices  # i, for each pair k
    cols: Indices  # j
    factor: Array  # multiplies the pair's penalty; 0 for a forbidden pair, whose interval is {0}
    kind: int
    alpha: float
    gamma: float
    knots: Array  # in rising order: 0, and the sizes ±t around which p bends most
    corner: float  # the best size at which to split a long interval that starts at 0
    edge_cost: float  # what a typical edge adds to F, which sets the scale of accuracy

    @classmethod
    def of(cls, F: Objective) -> Problem:
        """F must have a nonconvex penalty, and a pair whose factor is positive and finite."""
        kind = KINDS.index(str(F.derivative.penalty))
        alpha, gamma = F.derivative.alpha, F.derivative.gamma or 0.0
        rows, cols = np.triu_indices(len(F.C), 1)
        factor = np.where(np.isinf(F.factor), 0.0, F.factor)[rows, cols]
        bends = np.array([TINY] if kind == L0 else [alpha, gamma * alpha])
        knots = np.unique([*-bends, 0.0, *bends])
        # The corner is where the tangent at 0, which is λt, reaches the height of the last knot.
        height = float(F.derivative.integral(bends.max()))
        corner = TINY if kind == L0 else height / alpha
        edge_cost = 2 * height * float(np.median(factor[factor > 0]))
        return cls(F.C, rows, cols, factor, kind, alpha, gamma, knots, corner, edge_cost)


class Scratch(NamedTuple):
    """The arrays that one thread works in. The matrices' rows are padded to whole SIMD vectors."""

    psi: Array  # Z⁻¹, for the node's dual point Z
    candidate: Array  # a matrix that may become the incumbent
    columns: Array  # two rows, for copies of two rows of `psi`
    # For each pair, the convex envelope of its penalty on its interval. It is linear with
    # `slope_below` from the low end to `vertex`, and with `slope_above` from there to the high end.
    vertex: Array
    slope_below: Array
    slope_above: Array
    # For Newton's method: the pairs that move, the Hessian on them, and the step.
    moving: Indices
    hessian: Array
    direction: Array

    @classmethod
    def of(cls, d: int, n_pairs: int) -> Scratch:
        most = min(n_pairs, MOST_NEWTON_PAIRS)
        return cls(
            psi=allocate((d, d)),
            candidate=allocate((d, d)),
            columns=allocate((2, d)),
            vertex=np.empty(n_pairs),
            slope_below=np.empty(n_pairs),
            slope_above=np.empty(n_pairs),
            moving=np.empty(n_pairs, np.int64),
            hessian=np.empty((most, most)),
            direction=np.empty(most),
        )


@step
def penalty(problem: Problem, k: int, t: float) -> float:
    """factor_k·p(|t|), with the formulas of `core/penalties.py` for a single number."""
    size, lam, gamma = abs(t), problem.alpha, problem.gamma
    if problem.kind == L0:
        value = lam if size > 0 else 0.0
    elif problem.kind == SCAD:
        size = min(size, gamma * lam)
        value = lam * size - max(size - lam, 0.0) ** 2 / (2 * (gamma - 1))
    elif problem.kind == MCP:
        size = min(size, gamma * lam)
        value = lam * size - size * size / (2 * gamma)
    elif problem.kind == CAPPED_L1:
        value = lam * min(size, gamma * lam)
    elif problem.kind == LOG:
        value = gamma * lam * lam * math.log1p(size / (gamma * lam))
    else:
        value = gamma * lam * lam * math.atan(size / (gamma * lam))
    return problem.factor[k] * value


@step
def clamp(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@step
def copy_matrix(source: Array, target: Array) -> None:
    """Copy `source` into the top left corner of `target`."""
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]
