"""The step of proximal Newton: minimise the quadratic model of f over a face.

A face lists the entries i ≤ j that may move, and the sign that each penalised one keeps.
On it the ℓ1 term is linear, and the model is <R, D> + ½ tr(WDWD).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices, Mask
from gnc_cvx.core.stage import Budget

# These limits bound the cost of one step. Their values are not critical, since a step that is cut
# short still lowers the model.
_MAX_CG_ITERATIONS = 300
_MAX_PROJECTIONS = 8


@dataclass(frozen=True)
class Face:
    """The entries (i, j) of Ψ that a step may move, with i ≤ j. It includes the diagonal."""

    rows: Indices
    cols: Indices
    x: Array  # Ψ at these entries
    sign: Array  # the sign that each entry must keep; 0 on the diagonal and where L_ij = 0
    gradient: Array  # the KKT residual R at these entries

    @property
    def multiplicity(self) -> Array:
        """How often each entry occurs in a symmetric matrix: once on the diagonal, else twice."""
        return np.where(self.rows == self.cols, 1.0, 2.0)

    def slope(self, step: Array) -> float:
        """<R, D>, the derivative of f along the symmetric D that has `step` on the face."""
        return float(self.multiplicity * self.gradient @ step)

    def matrix(self, values: Array, d: int) -> Array:
        """The symmetric d × d matrix with `values` on the face, and zeros elsewhere."""
        D = np.zeros((d, d))
        D[self.rows, self.cols] = D[self.cols, self.rows] = values
        return D

    def sandwich(self, M: Array, values: Array) -> Array:
        """MDM on the face, for the symmetric D that has `values` there and zeros elsewhere."""
        return (M @ self.matrix(values, len(M)) @ M)[self.rows, self.cols]

    def where(self, keep: Mask) -> Face:
        """The smaller face of the entries that `keep` marks."""
        return Face(*(column[keep] for column in vars(self).values()))


def largest_in_rows(violations: Array, n_nonzero: int) -> Mask:
    """The zeros of Ψ that join the face: in each row, the few that violate optimality the most.

    Far from the answer most zeros may violate it, and would make the system huge. The largest of
    all would be poor choices, since with collinear variables they are near copies of each other.
    A row admits two, or more where that is under an eighth of Ψ's `n_nonzero` entries in all.
    """
    n_rows, d = violations.shape
    count = min(max(2, n_nonzero // (8 * n_rows)), d)
    least = np.partition(violations, -count, axis=1)[:, -count, None]
    return (violations >= least) & (violations > 0)


class Curvature(Protocol):
    """Products with the Hessian. A vector stands for a symmetric matrix that is 0 off the face."""

    cost: float  # the work of one call of each method, in the units of `Budget.charge`

    def hessian(self, D: Array) -> Array:
        """The Hessian applied to D, on the face. For −log det Ψ that is WDW."""

    def precondition(self, R: Array) -> Array:
        """An approximation to the D that solves hessian(D) = R."""


class DenseCurvature:
    """The `Curvature` of −log det Ψ, by dense matrix products."""

    def __init__(self, face: Face, psi: Array, W: Array) -> None:
        self.face, self.psi, self.W = face, psi, W
        self.cost = 0.4 * len(W) ** 3 + 10 * W.size

    def hessian(self, D: Array) -> Array:
        return self.face.sandwich(self.W, D)

    def precondition(self, R: Array) -> Array:
        """ΨRΨ on the face. It would solve WDW = R exactly if the face held every entry."""
        return self.face.sandwich(self.psi, R)


def iterative_step(
    face: Face, curvature: Curvature, accuracy: float, budget: Budget, most_work: float = math.inf
) -> tuple[Array, bool]:
    """A step that lowers the model <R, D> + ½<D, hessian(D)> and keeps the face's signs.

    Each round runs conjugate gradients, projects their answer onto the allowed signs, and fixes
    the entries that stopped at zero. The second result says whether every run converged, with
    no more than `most_work` in all.
    """
    multiplicity = face.multiplicity

    def conjugate_gradients(step: Array, free: Mask) -> bool:
        """Minimise the model over the `free` entries of `step`, in place.

        Return whether the residual's preconditioned norm fell by the factor `accuracy`.
        """
        nonlocal most_work
        residual = np.where(free, -(face.gradient + curvature.hessian(step)), 0.0)
        direction = np.where(free, curvature.precondition(residual), 0.0)
        squared_norm = residual @ (multiplicity * direction)
        goal = accuracy**2 * squared_norm
        for _ in range(_MAX_CG_ITERATIONS):
            if squared_norm <= goal:
                return True
            if (most_work := most_work - curvature.cost) < 0:
                break
            budget.charge(curvature.cost)
            image = np.where(free, curvature.hessian(direction), 0.0)
            length = squared_norm / (direction @ (multiplicity * image))
            step += length * direction
            residual -= length * image
            preconditioned = np.where(free, curvature.precondition(residual), 0.0)
            previous = squared_norm
            squared_norm = residual @ (multiplicity * preconditioned)
            direction = preconditioned + squared_norm / previous * direction
        return False

    def model(step: Array) -> float:
        return float(multiplicity * step @ (face.gradient + curvature.hessian(step) / 2))

    def project(step: Array) -> Array:
        """Stop at zero each entry that the step would carry to the wrong sign."""
        return np.where(face.sign * (face.x + step) < 0, -face.x, step)

    free = np.ones(len(face.x), bool)
    best, best_value = np.zeros(len(face.x)), 0.0
    converged = True
    for _ in range(_MAX_PROJECTIONS):
        target = best.copy()
        converged &= conjugate_gradients(target, free)
        # Backtrack along the projected path, so that the model never rises.
        for length in 0.5 ** np.arange(20):
            step = project(best + length * (target - best))
            if (value := model(step)) < best_value:
                best, best_value = step, value
                break
        crossed = face.sign * (face.x + target) < 0
        stopped = crossed & (face.x + best == 0)
        if most_work < 0 or not stopped.any():
            break
        free &= ~stopped
    return best, converged
