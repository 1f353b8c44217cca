"""The inverse Hessian on a face that holds most pairs, from a factorisation on the other pairs."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from .hessian import Inverse, Kronecker, invert_hessian
from .quadratic_model import Face

# Solving on the face's complement loses more to rounding, so a face this small never does so.
_MAX_FACE_WITHOUT_COMPLEMENT = 500


def unknowns(face: Face, d: int) -> int:
    """The order of the system that `inverse_on` factorises: the face's, or its complement's."""
    m = len(face.x)
    return m if m <= _MAX_FACE_WITHOUT_COMPLEMENT else min(m, d * (d + 1) // 2 - m)


def inverse_on(face: Face, psi: Array, W: Array, budget: Budget) -> Inverse:
    """The inverse of the Hessian W ⊗ W on the face, by the smaller of the two factorisations."""
    if unknowns(face, len(W)) < len(face.x):
        inverse = _inverse_by_complement(face, psi, budget)
        # The Newton step D has tr(WDWD) = −<R, D>. If cancellation broke that, solve on the face.
        minus_gradient = -face.multiplicity * face.gradient
        newton = inverse(minus_gradient[:, None])[:, 0]
        curvature = face.multiplicity * newton @ face.sandwich(W, newton)
        if math.isclose(curvature, minus_gradient @ newton, rel_tol=0.01):
            return inverse
    return invert_hessian(face.rows, face.cols, Kronecker(W), budget)


def _inverse_by_complement(face: Face, psi: Array, budget: Budget) -> Inverse:
    """The inverse Hessian on the face, from a factorisation on the pairs outside the face.

    If WDW = B on the face and D is zero outside it, then D = Ψ(B − Λ)Ψ for Lagrange multipliers Λ
    that lie outside the face. They solve ΨΛΨ = ΨBΨ there.
    """
    d = len(psi)
    multiplicity = face.multiplicity
    i, j = np.nonzero(np.triu(face.matrix(multiplicity, d) == 0))  # the pairs outside the face
    solve_outside = invert_hessian(i, j, Kronecker(psi), budget)

    def inverse(right: Array) -> Array:
        budget.charge(0.4 * d**3 * right.shape[1])
        values = right.T / multiplicity
        outside = np.array([(psi @ face.matrix(b, d) @ psi)[i, j] for b in values])
        steps = []
        for b, multipliers in zip(values, solve_outside(2 * outside.T).T, strict=True):
            B = face.matrix(b, d)  # The 2 is there because a pair counts twice.
            B[i, j] = B[j, i] = -multipliers
            steps.append((psi @ B @ psi)[face.rows, face.cols])
        return np.transpose(steps)

    return inverse
