"""Newton's method to many digits. It only finds the point; `enclose` does the proving."""

from __future__ import annotations

import numpy as np
from flint import arb, arb_mat, ctx

from gnc_cvx.base.errors import NoSolutionError
from gnc_cvx.core.fast.complement import inverse_on, unknowns
from gnc_cvx.core.fast.exact_step import exact_step
from gnc_cvx.core.fast.hessian import Kronecker
from gnc_cvx.core.fast.quadratic_model import DenseCurvature, Face, iterative_step
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Weights
from gnc_cvx.core.solvers import Solver, solve_once
from gnc_cvx.core.stage import Budget

from .balls import Balls, entries, exact, floats, matrix, midpoints, zeros
from .enclosure import BallStage

# The most unknowns for which the Hessian is factorised, in double precision and at the working
# precision. The cost is cubic, so beyond each limit the next cheaper kind of step is used.
_LARGEST_DOUBLE = 3000
_LARGEST_MULTIPRECISION = 1500

# The Hessian's condition number is about the square of Ψ's. So if Ψ's exceeds this, a step that is
# computed in double precision has too few correct digits.
_CONDITION = 1e6


def refine(stage: BallStage, goal: arb) -> Balls | None:
    """Approximate the minimiser of the stage whose weights are the midpoints of `stage.L`.

    Start from the ordinary solver's answer, and take Newton steps until the KKT residual is at most
    `goal` or the steps run out. The residual is computed at the working precision, so each step
    gains digits even if it is solved in floats, as in iterative refinement. The result is None if
    the stage has no solution, or if an iterate cannot be inverted.
    """
    L = midpoints(stage.L)
    weights = np.where(stage.forbidden, np.inf, floats(L))
    try:
        rough = solve_once(Solver(tol=1e-9), Stored(floats(stage.C)), Weights.of(len(L), weights))
    except NoSolutionError:
        return None
    psi = exact(rough.solution)
    i, j = np.nonzero(np.triu(~stage.forbidden))
    ill_conditioned = np.linalg.cond(rough.solution) > _CONDITION
    identity = matrix(exact(np.eye(len(L))))
    penalised = (L[i, j] > 0) & (i != j)
    for _ in range(20 + ctx.prec // 8):  # enough if each step gains at least 8 bits
        W = entries(matrix(psi).solve(identity, nonstop=True, algorithm="approx"))
        if not W.sum().is_finite():
            return None
        x = psi[i, j]
        G = midpoints(stage.C[i, j] - W[i, j])
        # The free entries are the nonzero ones, and the zeros that violate |G| ≤ L. Such a zero
        # takes the sign opposite to its gradient.
        sign = np.where(x > 0, 1, np.where(x < 0, -1, np.where(G > 0, -1, 1)))
        free = ~(x == 0) | (np.abs(G) > L[i, j] + goal)
        R = midpoints(G[free] + L[i, j][free] * sign[free])
        size = max(entry.abs_upper() for entry in R)
        if size <= goal:
            break
        # The residual may be too small for a float, so the step is computed in units of its size.
        scaled = np.clip(floats(x[free] / size), -1e200, 1e200)
        fixed_sign = np.where(penalised, sign, 0.0)[free]  # an unpenalised entry may change sign
        face = Face(i[free], j[free], scaled, fixed_sign, floats(R / size))
        if ill_conditioned and len(R) <= _LARGEST_MULTIPRECISION:
            step = _multiprecision_step(face, W, R)
            crossed = face.sign * floats(x[free] / size + step / size) < 0
        else:
            scaled_step = _double_step(face, floats(psi), floats(W))
            step = scaled_step * size
            crossed = (face.sign != 0) & (face.x + scaled_step == 0)
        moved = midpoints(x[free] + step)
        moved[crossed] = arb(0)  # a penalised entry that reaches zero stops exactly there
        psi[face.rows, face.cols] = psi[face.cols, face.rows] = moved
    return psi


def _double_step(face: Face, psi: Array, W: Array) -> Array:
    """The fast solver's Newton step for the free entries in `face`, in double precision.

    It factorises the Hessian if that is small enough, and otherwise uses conjugate gradients.
    """
    budget = Budget(0.0)
    if unknowns(face, len(psi)) <= _LARGEST_DOUBLE:
        return exact_step(face, Kronecker(W), lambda part: inverse_on(part, psi, W, budget), budget)
    return iterative_step(face, DenseCurvature(face, psi, W), 1e-10, budget)[0]


def _multiprecision_step(face: Face, W: Balls, R: Balls) -> Balls:
    """The Newton step D that solves W·D·W = −R on the entries of `face`, at the working precision.

    A zero entry that would move against its sign is held at zero, and the system is solved again.
    """
    i, j = face.rows, face.cols
    # The unknowns are the coefficients of E_ij + E_ji in D, so a diagonal entry moves twice as far.
    H = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
    moving = np.ones(len(R), bool)
    while True:
        step = zeros(len(R))
        right = arb_mat(int(moving.sum()), 1, list(-R[moving]))
        found = matrix(H[np.ix_(moving, moving)]).solve(right, nonstop=True, algorithm="approx")
        step[moving] = found.entries()
        wrong_way = (face.x == 0) & (step * face.sign < 0)
        if not wrong_way.any():
            return step * np.where(i == j, 2, 1)
        moving &= ~wrong_way
