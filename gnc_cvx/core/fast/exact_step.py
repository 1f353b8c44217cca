"""The step of proximal Newton by factorisation, on the face or on the entries outside it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from .hessian import Inverse, Kronecker, invert_hessian
from .quadratic_model import Face

# To pin an entry is to hold it at zero for the rest of a step, which takes one linear solve.
# A new factorisation costs about as much as this many pins.
_PINS_PER_FACTOR = 30

# Each pin stores a vector, so a step ends after this many. The next step continues from there.
_MAX_PINS = 400

# Solving on the face's complement loses more to rounding, so a face this small never does so.
_MAX_FACE_WITHOUT_COMPLEMENT = 500


def unknowns(face: Face, d: int) -> int:
    """The order of `newton_step`'s system: the size of the face, or of a smaller complement."""
    m = len(face.x)
    return m if m <= _MAX_FACE_WITHOUT_COMPLEMENT else min(m, d * (d + 1) // 2 - m)


def exact_step(face: Face, solve: Callable[[Face], tuple[Inverse, Array]]) -> Array:
    """A step on the face that lowers the quadratic model, and lets no penalised entry change sign.

    `solve(part)` returns the inverse Hessian and the unconstrained Newton step on part of the face.
    """
    step = np.zeros(len(face.x))
    moving = np.ones(len(face.x), bool)
    while True:
        part = face.where(moving)
        inverse, newton = solve(part)
        # Zeros that would move to the wrong sign must stay zero. If there are many, it is cheaper
        # to drop them all and factorise again than to pin them one at a time.
        blocked = (part.x == 0) & (part.sign * newton < 0)
        if blocked.sum() <= _PINS_PER_FACTOR:
            step[moving] = _follow_downhill(part, inverse, newton)
            return step
        moving[moving] = ~blocked


def newton_step(face: Face, psi: Array, W: Array, budget: Budget) -> tuple[Inverse, Array]:
    """The inverse Hessian on the face, and the step D that solves WDW = −R there.

    R is the face's gradient. D minimises the model <R, D> + ½ tr(WDWD) if signs are ignored.
    """
    minus_gradient = -face.multiplicity * face.gradient
    if unknowns(face, len(W)) < len(face.x):
        inverse = _inverse_by_complement(face, psi, budget)
        newton = inverse(minus_gradient)
        # The exact step has tr(WDWD) = −<R, D>. If cancellation broke that, solve on the face.
        curvature = face.multiplicity * newton @ face.sandwich(W, newton)
        if math.isclose(curvature, minus_gradient @ newton, rel_tol=0.01):
            return inverse, newton
    inverse = invert_hessian(face.rows, face.cols, Kronecker(W), budget)
    return inverse, inverse(minus_gradient)


def _inverse_by_complement(face: Face, psi: Array, budget: Budget) -> Inverse:
    """The inverse Hessian on the face, from a factorisation on the pairs outside the face.

    If WDW = B on the face and D is zero outside it, then D = Ψ(B − Λ)Ψ for Lagrange multipliers Λ
    that lie outside the face. They solve ΨΛΨ = ΨBΨ there.
    """
    d = len(psi)
    multiplicity = face.multiplicity
    i, j = np.nonzero(np.triu(face.matrix(multiplicity, d) == 0))  # the pairs outside the face
    solve_outside = invert_hessian(i, j, Kronecker(psi), budget)

    def inverse(b: Array) -> Array:
        budget.charge(0.4 * d**3)
        B = face.matrix(b / multiplicity, d)
        B[i, j] = B[j, i] = -solve_outside(2 * (psi @ B @ psi)[i, j])  # a pair counts twice
        return (psi @ B @ psi)[face.rows, face.cols]

    return inverse


def _follow_downhill(face: Face, inverse: Inverse, remaining: Array) -> Array:
    """Follow the Newton step `remaining`, pinning each penalised entry that reaches zero.

    After each pin, `remaining` leads to the model's minimiser over the entries not yet pinned. The
    result is the whole step from `face.x`, which is cut short if the pins run out.
    """
    m = len(face.x)
    step = np.zeros(m)
    pinned = np.zeros(m, bool)
    # Pinning entry k subtracts uuᵀ/u_k from the inverse Hessian, where u is its column k.
    downdates = np.empty((min(m, _MAX_PINS), m))  # a row u/√u_k for each pin
    for n in range(len(downdates)):
        crossing = np.flatnonzero(face.sign * (face.x + step + remaining) < 0)
        if not len(crossing):
            return step + remaining
        lengths_to_zero = -(face.x + step)[crossing] / remaining[crossing]
        k = crossing[lengths_to_zero.argmin()]
        length = max(float(lengths_to_zero.min()), 0.0)
        step += length * remaining
        step[k] = -face.x[k]
        pinned[k] = True
        u = inverse(np.eye(1, m, k)[0]) - downdates[:n, k] @ downdates[:n]
        if not u[k] > 0:  # rounding has made the downdated inverse indefinite
            break
        downdates[n] = u / math.sqrt(u[k])
        remaining = (1 - length) * (remaining - u * (remaining[k] / u[k]))
        remaining[pinned] = 0.0
    return step
