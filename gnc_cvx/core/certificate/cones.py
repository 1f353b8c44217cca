"""Constraints that are affine in Ψ, as plain data: each says that A·vec(Ψ) + b lies in a cone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gnc_cvx.core.linalg.matrices import Array, Mask

ZERO, NONNEGATIVE, SEMIDEFINITE = CONES = "zero", "nonnegative", "semidefinite"

# A direction may violate a normalised constraint by this fraction of its trace. That is well over
# rounding error; a much larger value would call some bounded stages unbounded.
_DIRECTION_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Constraint:
    """The constraint that g(Ψ) = A·vec(Ψ) + b lies in `cone`, which is one of `CONES`.

    vec stacks a matrix by rows. Each row of A has equal coefficients for Ψ_ij and Ψ_ji. For the
    semidefinite cone, g(Ψ) is a symmetric matrix.
    """

    cone: str
    A: sparse.csr_array
    b: Array  # in the shape of the user's expression

    @property
    def involves_psi(self) -> Mask:
        """Which entries of g depend on Ψ. In a semidefinite constraint, all entries count."""
        return (np.diff(self.A.indptr) > 0).reshape(self.b.shape) | (self.cone == SEMIDEFINITE)

    def linear(self, psi: Array) -> Array:
        """A·vec(Ψ), in the shape of b."""
        return (self.A @ psi.ravel()).reshape(self.b.shape)

    def value(self, psi: Array) -> Array:
        """g(Ψ) = A·vec(Ψ) + b."""
        return self.linear(psi) + self.b

    def adjoint(self, y: Array) -> Array:
        """The gradient of <y, g(Ψ)> in Ψ, which is Aᵀy as a symmetric d × d matrix."""
        flat = self.A.T @ y.ravel()
        d = round(len(flat) ** 0.5)
        matrix = flat.reshape(d, d)
        return (matrix + matrix.T) / 2

    def project_to_cone(self, value: Array) -> Array:
        """The projection onto the cone. The cones other than {0} are their own duals."""
        return np.zeros_like(value) if self.cone == ZERO else self.project_to_dual(value)

    def project_to_dual(self, y: Array) -> Array:
        """The projection onto the dual cone, where multipliers lie. The dual of {0} has every y."""
        if self.cone != SEMIDEFINITE:
            return y if self.cone == ZERO else np.maximum(y, 0.0)
        values, vectors = np.linalg.eigh((y + y.T) / 2)
        return (vectors * np.maximum(values, 0.0)) @ vectors.T

    def max_change(self, moves: Array) -> Array:
        """|A|·vec(moves): how far each entry of g can move if Ψ_ij moves by up to moves_ij."""
        return (abs(self.A) @ moves.ravel()).reshape(self.b.shape)

    def normalise(self, units: Array) -> tuple[Constraint, Array]:
        """An equivalent constraint factor·g(Ψ), whose terms have size 1, and that factor.

        The size of an entry of g is |A|·vec(units) + |b|, where units_ij is the size of Ψ_ij.
        """
        size = self.max_change(units) + np.abs(self.b)
        if self.cone == SEMIDEFINITE:
            # Scaling to D·g·D for a diagonal D keeps g semidefinite; other scalings may not.
            root = np.sqrt(np.where(size.diagonal() > 0, size.diagonal(), size.max()))
            size = np.outer(root, root)
        factor = np.asarray(1 / np.where(size > 0, size, 1.0))
        A = sparse.diags_array(factor.ravel()) @ self.A
        return Constraint(self.cone, A, np.asarray(self.b * factor)), factor

    def in_units(self, units: Array) -> Constraint:
        """The same constraint, stated for the variable Ψ / `units` (entry by entry)."""
        return replace(self, A=self.A @ sparse.diags_array(units.ravel()))

    def allows_direction(self, V: Array) -> bool:
        """Whether Ψ + tV stays feasible for all t > 0: A·vec(V) is in the cone, up to rounding."""
        unit, _ = replace(self, b=np.zeros_like(self.b)).normalise(np.ones_like(V))
        slope = unit.linear(V)
        violation = np.abs(slope - unit.project_to_cone(slope)).max(initial=0.0)
        return bool(violation <= _DIRECTION_ROUNDING * V.trace())


class Multipliers(NamedTuple):
    """Constraints, and for each a Lagrange multiplier y in the shape of its value g(Ψ)."""

    constraints: tuple[Constraint, ...]
    values: tuple[Array, ...]

    def adjoint(self) -> Array:
        """The gradient in Ψ of Σ <y, g(Ψ)>, summed over the constraints."""
        return np.sum([c.adjoint(y) for c, y in zip(*self, strict=True)], axis=0)
