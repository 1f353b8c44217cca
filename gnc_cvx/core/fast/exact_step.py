"""The step of proximal Newton by factorisation, on the face or on the entries outside it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from .hessian import Inverse, Kronecker, invert_hessian
from .quadratic_model import Face

# A factorisation costs about as much as pinning this many entries one at a time.
_PINS_PER_FACTOR = 30
_MAX_PINS = 400

# The complement loses more to rounding, so it is used only where it saves much work.
_CHEAP_FACE = 500


def unknowns(face: Face, d: int) -> int:
    """The order of the system that `exact_step` factorises."""
    m = len(face.x)
    return m if m <= _CHEAP_FACE else min(m, d * (d + 1) // 2 - m)


def exact_step(face: Face, solve: Callable[[Face], tuple[Inverse, Array]]) -> Array:
    """Lower the model as far as the signs allow. `solve` is `newton_step`, or the like."""
    step, moving = np.zeros(len(face.x)), np.ones(len(face.x), bool)
    while True:
        part = face.where(moving)
        inverse, newton = solve(part)
        # Zeros that would enter with the wrong sign. Each would use up a pin and gain nothing.
        blocked = (part.x == 0) & (part.sign * newton < 0)
        if blocked.sum() <= _PINS_PER_FACTOR:
            step[moving] = _follow_downhill(part, inverse, newton)
            return step
        moving[moving] = ~blocked


def newton_step(face: Face, psi: Array, W: Array, budget: Budget) -> tuple[Inverse, Array]:
    """The inverse Hessian, and the model's minimiser if signs are ignored."""
    downhill = -face.multiplicity * face.gradient
    if unknowns(face, len(W)) < len(face.x):
        inverse = _inverse_by_complement(face, psi, budget)
        newton = inverse(downhill)
        # At the minimiser the curvature equals the gain, unless cancellation has spoilt it.
        curvature = face.multiplicity * newton @ face.sandwich(W, newton)
        if math.isclose(curvature, downhill @ newton, rel_tol=0.01):
            return inverse, newton
    inverse = invert_hessian(face.rows, face.cols, Kronecker(W), budget)
    return inverse, inverse(downhill)


def _inverse_by_complement(face: Face, psi: Array, budget: Budget) -> Inverse:
    """WDW = B on the face means D = Ψ(B − Λ)Ψ, with the Λ off the face that makes D zero there."""
    d, weight = len(psi), face.multiplicity
    i, j = np.nonzero(np.triu(face.matrix(weight, d) == 0))
    multipliers = invert_hessian(i, j, Kronecker(psi), budget)

    def inverse(b: Array) -> Array:
        budget.charge(0.4 * d**3)
        B = face.matrix(b / weight, d)
        B[i, j] = B[j, i] = -multipliers(2 * (psi @ B @ psi)[i, j])
        return (psi @ B @ psi)[face.rows, face.cols]

    return inverse


def _follow_downhill(face: Face, inverse: Inverse, ahead: Array) -> Array:
    """Go towards the minimiser `ahead`, pinning each entry that reaches zero."""
    m = len(face.x)
    step = np.zeros(m)
    pinned = np.zeros(m, bool)
    # Pinning entry k takes u uᵀ off the inverse Hessian; the rows of `taken` are those u.
    taken = np.empty((min(m, _MAX_PINS), m))
    for n in range(len(taken)):
        inward = np.flatnonzero(face.sign * (face.x + step + ahead) < 0)
        if not len(inward):
            return step + ahead
        reach = -(face.x + step)[inward] / ahead[inward]
        k, length = inward[reach.argmin()], max(float(reach.min()), 0.0)
        step += length * ahead
        step[k], pinned[k] = -face.x[k], True
        u = inverse(np.eye(1, m, k)[0]) - taken[:n, k] @ taken[:n]
        if not u[k] > 0:
            break
        taken[n] = u / math.sqrt(u[k])
        ahead = (1 - length) * (ahead - u * (ahead[k] / u[k]))
        ahead[pinned] = 0.0
    return step
