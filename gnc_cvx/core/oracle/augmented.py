"""The method of multipliers, which refines a rough answer under constraints.

Each constraint says that an affine g(Ψ) lies in a cone, and has a multiplier y in the dual cone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gnc_cvx.core.certificate.cones import SEMIDEFINITE, ZERO, Constraint, Multipliers
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from .refine import newton_steps

# The penalty parameter σ in each round. A round divides the multipliers' error by about σ, but adds
# a rounding error of about σ·ε to them. So σ rises for speed, and falls again for the last digits.
_SIGMAS = (1e2, 1e3, 1e4, 1e4, 1e4, 1e4, 1e5, 1e5, 1e6, 1e6, 1e4, 1e4)


@dataclass(frozen=True)
class AugmentedTerm:
    """The `Term` Σ ‖Π(y − σ·g(Ψ))‖² / 2σ, which turns f into the augmented Lagrangian.

    The sum is over the constraints g with multipliers y, and Π projects onto the dual cone.
    """

    multipliers: Multipliers
    sigma: float

    def next_multipliers(self, psi: Array) -> Multipliers:
        """The update y ← Π(y − σ·g(Ψ)) of each multiplier, where Π projects onto the dual cone."""
        values = (c.project_to_dual(z) for c, z in self._unprojected(psi))
        return self.multipliers._replace(values=tuple(values))

    def value(self, psi: Array) -> float:
        squared_norm = float(sum(np.vdot(y, y) for y in self.next_multipliers(psi).values))
        return squared_norm / (2 * self.sigma)

    def gradient(self, psi: Array) -> Array:
        """−Σ Aᵀ·Π(y − σ·g(Ψ)), where A is the linear part of the constraint g."""
        return -self.next_multipliers(psi).adjoint()

    def curvature(self, psi: Array) -> Callable[[Array], Array]:
        """The Hessian D ↦ σ·Σ Aᵀ·J·A·D, where A is g's linear part and J is Π's derivative."""
        parts = [(c, _projection_derivative(c, z)) for c, z in self._unprojected(psi)]
        return lambda D: self.sigma * np.sum([c.adjoint(J(c.linear(D))) for c, J in parts], axis=0)

    def _unprojected(self, psi: Array) -> list[tuple[Constraint, Array]]:
        """Each constraint g, with y − σ·g(Ψ): its next multiplier before the projection."""
        return [(c, y - self.sigma * c.value(psi)) for c, y in zip(*self.multipliers, strict=True)]


def _projection_derivative(constraint: Constraint, z: Array) -> Callable[[Array], Array]:
    """The derivative at z of the projection onto the constraint's dual cone, as a linear map.

    For equalities the projection is the identity, and for inequalities it is max(z, 0). For a
    matrix z = Q·diag(λ)·Qᵀ it takes max(λ, 0). Its derivative then multiplies entry (i, j), in the
    basis Q, by the divided difference (λ_i⁺ − λ_j⁺)/(λ_i − λ_j) = (λ_i⁺ + λ_j⁺)/(|λ_i| + |λ_j|).
    """
    if constraint.cone != SEMIDEFINITE:
        active = (z > 0) | (constraint.cone == ZERO)
        return lambda h: np.where(active, h, 0.0)
    values, Q = np.linalg.eigh((z + z.T) / 2)
    plus, size = np.maximum(values, 0.0), np.abs(values)
    slopes = np.add.outer(plus, plus) / np.maximum(np.add.outer(size, size), 1e-300)
    return lambda h: Q @ (slopes * (Q.T @ h @ Q)) @ Q.T


def multiplier_steps(
    C: Array, L: Array, psi: Array, multipliers: Multipliers, budget: Budget
) -> Iterator[tuple[Array, tuple[Array, ...]]]:
    """Yield Ψ and the multipliers' values after each round of the method of multipliers.

    A round minimises the augmented Lagrangian over Ψ by Newton's method, for one penalty parameter
    σ, and then updates the multipliers.
    """
    # Newton's steps overshoot if the penalty is far more curved than f, so the constraints are
    # normalised to Ψ's scale. `factors` converts their multipliers to and from that scale.
    units = np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    constraints, factors = zip(*(c.normalise(units) for c in multipliers.constraints), strict=True)
    values = tuple(y / factor for y, factor in zip(multipliers.values, factors, strict=True))
    # At that scale f's curvature reaches about (max Ψ_ii·W_ii)², where W = Ψ⁻¹. σ must exceed it,
    # so σ first rises tenfold in each round, by that many powers of ten.
    decades = round(2 * np.log10((psi.diagonal() * np.linalg.inv(psi).diagonal()).max()))
    rising = _SIGMAS[0] * 10.0 ** np.arange(decades)
    for sigma in (*rising, *(10.0**decades * np.array(_SIGMAS))):
        term = AugmentedTerm(Multipliers(constraints, values), sigma)
        for iterate in newton_steps(C, L, psi, term):
            psi = iterate
            budget.start_iteration()
        values = term.next_multipliers(psi).values
        yield psi, tuple(y * factor for y, factor in zip(values, factors, strict=True))
