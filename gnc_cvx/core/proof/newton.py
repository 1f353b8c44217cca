"""Newton's method to many digits. It only finds the point; `enclose` does the proving."""

from __future__ import annotations

import numpy as np
from flint import arb, arb_mat, ctx

from gnc_cvx.base.errors import NoSolutionError
from gnc_cvx.core.fast.exact_step import exact_step, newton_step, unknowns
from gnc_cvx.core.fast.quadratic_model import DenseCurvature, Face, iterative_step
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Weights
from gnc_cvx.core.solvers import Solver, solve_once
from gnc_cvx.core.stage import Budget

from .balls import Balls, entries, exact, floats, matrix, midpoints, zeros
from .enclosure import BallStage

# The most unknowns that are factorised in double precision, and at the working precision.
_LARGEST_DOUBLE, _LARGEST_MULTIPRECISION = 3000, 1500

# Past this condition number of Ψ, which the Hessian's squares, double precision gains too little.
_CONDITION = 1e6


def refine(stage: BallStage, goal: arb) -> Balls | None:
    """A point whose residual for the weights' midpoints is under `goal`, if one can be found."""
    L = midpoints(stage.L)
    weights = np.where(stage.forbidden, np.inf, floats(L))
    try:
        rough = solve_once(Solver(tol=1e-9), Stored(floats(stage.C)), Weights.of(len(L), weights))
    except NoSolutionError:
        return None
    psi, (i, j) = exact(rough.solution), np.nonzero(np.triu(~stage.forbidden))
    ill_conditioned = np.linalg.cond(rough.solution) > _CONDITION
    identity, penalised = matrix(exact(np.eye(len(L)))), (L[i, j] > 0) & (i != j)
    for _ in range(20 + ctx.prec // 8):
        W = entries(matrix(psi).solve(identity, nonstop=True, algorithm="approx"))
        if not W.sum().is_finite():
            return None
        x, G = psi[i, j], midpoints(stage.C[i, j] - W[i, j])
        sign = np.where(x > 0, 1, np.where(x < 0, -1, np.where(G > 0, -1, 1)))
        free = ~(x == 0) | (np.abs(G) > L[i, j] + goal)
        R = midpoints(G[free] + L[i, j][free] * sign[free])
        if (size := max(entry.abs_upper() for entry in R)) <= goal:
            break
        # The step is found on the scale of the residual, which no float could hold.
        scaled = np.clip(floats(x[free] / size), -1e200, 1e200)
        face = Face(i[free], j[free], scaled, 1.0 * (sign * penalised)[free], floats(R / size))
        if ill_conditioned and len(R) <= _LARGEST_MULTIPRECISION:
            step = _multiprecision_step(face, W, R)
            crossed = face.sign * floats(x[free] / size + step / size) < 0
        else:
            double = _double_step(face, floats(psi), floats(W))
            step, crossed = double * size, (face.sign != 0) & (face.x + double == 0)
        moved = midpoints(x[free] + step)
        moved[crossed] = arb(0)
        psi[face.rows, face.cols] = psi[face.cols, face.rows] = moved
    return psi


def _double_step(face: Face, psi: Array, W: Array) -> Array:
    if unknowns(face, len(psi)) <= _LARGEST_DOUBLE:
        return exact_step(face, lambda part: newton_step(part, psi, W, Budget(0.0)))
    return iterative_step(face, DenseCurvature(face, psi, W), 1e-10, Budget(0.0))[0]


def _multiprecision_step(face: Face, W: Balls, R: Balls) -> Balls:
    """Zeros that would enter with the wrong sign stay out."""
    i, j = face.rows, face.cols
    H = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
    moving = np.ones(len(R), bool)
    while True:
        step, right = zeros(len(R)), arb_mat(int(moving.sum()), 1, list(-R[moving]))
        found = matrix(H[np.ix_(moving, moving)]).solve(right, nonstop=True, algorithm="approx")
        step[moving] = found.entries()
        if not (backwards := (face.x == 0) & (step * face.sign < 0)).any():
            return step * np.where(i == j, 2, 1)
        moving &= ~backwards
