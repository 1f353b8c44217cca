"""Constraints that are affine in Ψ, as plain data: each says that A·vec(Ψ) + b lies in a cone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gnc_cvx.core.linalg.matrices import Array, Mask

ZERO, NONNEGATIVE, SEMIDEFINITE = CONES = "zero", "nonnegative", "semidefinite"


@dataclass(frozen=True, eq=False)
class Constraint:
    """Vectors run by rows. A treats Ψ_ij and Ψ_ji alike; a semidefinite value is symmetric."""

    cone: str
    A: sparse.csr_array
    b: Array  # in the shape of the user's expression

    @property
    def binding(self) -> Mask:
        """The rows that are more than a statement about constants."""
        return (np.diff(self.A.indptr) > 0).reshape(self.b.shape) | (self.cone == SEMIDEFINITE)

    def linear(self, psi: Array) -> Array:
        return (self.A @ psi.ravel()).reshape(self.b.shape)

    def value(self, psi: Array) -> Array:
        return self.linear(psi) + self.b

    def adjoint(self, y: Array) -> Array:
        """The gradient of <y, value(Ψ)>."""
        flat = self.A.T @ y.ravel()
        matrix = flat.reshape(2 * [round(len(flat) ** 0.5)])
        return (matrix + matrix.T) / 2

    def into_cone(self, value: Array) -> Array:
        return np.zeros_like(value) if self.cone == ZERO else self.into_dual(value)

    def into_dual(self, y: Array) -> Array:
        """The nearest point of the dual cone, where the multipliers lie."""
        if self.cone != SEMIDEFINITE:
            return y if self.cone == ZERO else np.maximum(y, 0.0)
        values, vectors = np.linalg.eigh((y + y.T) / 2)
        return (vectors * np.maximum(values, 0.0)) @ vectors.T

    def reach(self, units: Array) -> Array:
        """How far the value can move if each Ψ_ij moves by `units`."""
        return (abs(self.A) @ units.ravel()).reshape(self.b.shape)

    def normalise(self, units: Array) -> tuple[Constraint, Array]:
        """The same constraint with terms of size 1 where Ψ is of size `units`, and the factor."""
        size = self.reach(units) + np.abs(self.b)
        if self.cone == SEMIDEFINITE:  # a congruence keeps the cone
            root = np.sqrt(np.where(size.diagonal() > 0, size.diagonal(), size.max()))
            size = np.outer(root, root)
        factor = np.asarray(1 / np.where(size > 0, size, 1.0))
        A = sparse.diags_array(factor.ravel()) @ self.A
        return Constraint(self.cone, A, np.asarray(self.b * factor)), factor

    def in_units(self, units: Array) -> Constraint:
        """As a constraint on Ψ / `units`."""
        return replace(self, A=self.A @ sparse.diags_array(units.ravel()))

    def allows_direction(self, V: Array) -> bool:
        """Whether Ψ + tV stays feasible for ever, up to rounding."""
        unit, _ = replace(self, b=np.zeros_like(self.b)).normalise(np.ones_like(V))
        slope = unit.linear(V)
        return bool(np.abs(slope - unit.into_cone(slope)).max(initial=0.0) <= 1e-12 * V.trace())


class Multipliers(NamedTuple):
    """Constraints, and an array for each in the shape of its value."""

    constraints: tuple[Constraint, ...]
    values: tuple[Array, ...]

    def adjoint(self) -> Array:
        """The gradient of Σ <y, value(Ψ)>."""
        return np.sum([c.adjoint(y) for c, y in zip(*self, strict=True)], axis=0)
