"""The method of multipliers, which takes a rough answer under constraints down to rounding."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gnc_cvx.core.certificate.cones import SEMIDEFINITE, ZERO, Constraint, Multipliers
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from .refine import newton_steps

# σ in each round. A round cuts the multipliers' error by about σ, but costs them σ·ε in rounding.
_SIGMAS = (1e2, 1e3, 1e4, 1e4, 1e4, 1e4, 1e5, 1e5, 1e6, 1e6, 1e4, 1e4)


@dataclass(frozen=True)
class AugmentedTerm:
    """The term ‖Π(y − σ·g(Ψ))‖² / 2σ that joins f, where Π projects onto the dual cone."""

    multipliers: Multipliers
    sigma: float

    def next_multipliers(self, psi: Array) -> Multipliers:
        values = (c.into_dual(z) for c, z in self._trials(psi))
        return self.multipliers._replace(values=tuple(values))

    def value(self, psi: Array) -> float:
        return float(sum(np.vdot(y, y) for y in self.next_multipliers(psi).values)) / (
            2 * self.sigma
        )

    def gradient(self, psi: Array) -> Array:
        return -self.next_multipliers(psi).adjoint()

    def curvature(self, psi: Array) -> Callable[[Array], Array]:
        parts = [(c, _derivative(c, z)) for c, z in self._trials(psi)]
        return lambda D: self.sigma * np.sum([c.adjoint(J(c.linear(D))) for c, J in parts], axis=0)

    def _trials(self, psi: Array) -> list[tuple[Constraint, Array]]:
        return [(c, y - self.sigma * c.value(psi)) for c, y in zip(*self.multipliers, strict=True)]


def _derivative(constraint: Constraint, z: Array) -> Callable[[Array], Array]:
    """Of the projection at z; for a matrix, by divided differences of the eigenvalues."""
    if constraint.cone != SEMIDEFINITE:
        active = (z > 0) | (constraint.cone == ZERO)
        return lambda h: h * active
    values, Q = np.linalg.eigh((z + z.T) / 2)
    plus, size = np.maximum(values, 0.0), np.abs(values)
    slopes = np.add.outer(plus, plus) / np.maximum(np.add.outer(size, size), 1e-300)
    return lambda h: Q @ (slopes * (Q.T @ h @ Q)) @ Q.T


def multiplier_steps(
    C: Array, L: Array, psi: Array, multipliers: Multipliers, budget: Budget
) -> Iterator[tuple[Array, tuple[Array, ...]]]:
    """Each minimises the augmented Lagrangian by Newton's method, and updates the multipliers."""
    # Newton's steps overshoot a penalty that is far stiffer than f, so the constraints are put
    # on Ψ's scale. σ then rises until they outweigh f where it is most curved.
    units = np.sqrt(np.outer(psi.diagonal(), psi.diagonal()))
    constraints, factors = zip(*(c.normalise(units) for c in multipliers.constraints), strict=True)
    values = tuple(y / factor for y, factor in zip(multipliers.values, factors, strict=True))
    decades = round(2 * np.log10((psi.diagonal() * np.linalg.inv(psi).diagonal()).max()))
    rising = _SIGMAS[0] * 10.0 ** np.arange(decades)
    for sigma in (*rising, *(10.0**decades * np.array(_SIGMAS))):
        term = AugmentedTerm(Multipliers(constraints, values), sigma)
        for iterate in newton_steps(C, L, psi, term):
            psi = iterate
            budget.spend()
        values = term.next_multipliers(psi).values
        yield psi, tuple(y * factor for y, factor in zip(values, factors, strict=True))
