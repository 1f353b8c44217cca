"""The step of proximal Newton: minimise the quadratic model of f over a face.

A face lists the entries i ≤ j that may move, and the sign that each penalised one keeps.
On it the ℓ1 term is linear, and the model is <R, D> + ½ tr(WDWD).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices, Mask
from gnc_cvx.core.stage import Budget


@dataclass(frozen=True)
class Face:
    rows: Indices
    cols: Indices
    x: Array  # Ψ at these entries
    sign: Array  # 0 where the entry is not penalised
    gradient: Array  # R at these entries

    @property
    def multiplicity(self) -> Array:
        return np.where(self.rows == self.cols, 1.0, 2.0)

    def matrix(self, values: Array, d: int) -> Array:
        D = np.zeros((d, d))
        D[self.rows, self.cols] = D[self.cols, self.rows] = values
        return D

    def sandwich(self, M: Array, values: Array) -> Array:
        """MDM at these entries."""
        return (M @ self.matrix(values, len(M)) @ M)[self.rows, self.cols]

    def where(self, keep: Mask) -> Face:
        return Face(*(column[keep] for column in vars(self).values()))


class Curvature(Protocol):
    """The Hessian of −log det on a face's entries, as a product."""

    cost: float  # of both products, for the budget

    def hessian(self, D: Array) -> Array:
        """WDW."""

    def precondition(self, R: Array) -> Array:
        """Roughly the inverse of that."""


class DenseCurvature:
    def __init__(self, face: Face, psi: Array, W: Array) -> None:
        self.face, self.psi, self.W = face, psi, W
        self.cost = 0.4 * len(W) ** 3 + 10 * W.size

    def hessian(self, D: Array) -> Array:
        return self.face.sandwich(self.W, D)

    def precondition(self, R: Array) -> Array:
        """Ψ ⊗ Ψ inverts the Hessian of the whole matrix, so it serves any face well."""
        return self.face.sandwich(self.psi, R)


def iterative_step(
    face: Face, curvature: Curvature, accuracy: float, budget: Budget
) -> tuple[Array, bool]:
    """The same step without forming the Hessian, and whether conjugate gradients converged."""
    weight = face.multiplicity

    def descend(step: Array, free: Mask) -> bool:
        residual = -(face.gradient + curvature.hessian(step)) * free
        direction = curvature.precondition(residual) * free
        size = residual @ (weight * direction)
        goal = accuracy**2 * size
        for _ in range(300):
            if size <= goal:
                return True
            budget.charge(curvature.cost)
            image = curvature.hessian(direction) * free
            length = size / (direction @ (weight * image))
            step += length * direction
            residual -= length * image
            smoothed = curvature.precondition(residual) * free
            size, before = residual @ (weight * smoothed), size
            direction = smoothed + size / before * direction
        return False

    def model(step: Array) -> float:
        return float(weight * step @ (face.gradient + curvature.hessian(step) / 2))

    def project(step: Array) -> Array:
        return np.where(face.sign * (face.x + step) < 0, -face.x, step)

    step, free = np.zeros(len(face.x)), np.ones(len(face.x), bool)
    best, value, converged = step, 0.0, True
    for _ in range(8):
        target = best.copy()
        converged &= descend(target, free)
        # Backtrack along the projected path, so that the model falls in every round.
        for length in 0.5 ** np.arange(20):
            step = project(best + length * (target - best))
            if (trial := model(step)) < value:
                best, value = step, trial
                break
        crossed = face.sign * (face.x + target) < 0
        stopped = crossed & (face.x + best == 0)
        if not stopped.any():
            break
        free &= ~stopped
    return best, converged
