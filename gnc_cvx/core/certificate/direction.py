"""The proof that a stage has no solution: V ⪰ 0 with <C, V> + Σ L_ij |V_ij| ≤ 0."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices

# A singular C is singular only up to rounding, so a direction counts if lowering C's diagonal by
# this fraction would make it exact. A larger value would call more nearly singular stages
# unbounded, and a value near the machine epsilon would miss exactly singular ones.
SLOPE_ROUNDING = 1e-12


class Unbounded(Exception):
    """Raised by a solver that has proved that f(Ψ + tV) falls without limit; V is `direction`.

    The caller, which knows the stage and the variables' names, turns it into the user's error.
    V's rows belong to `variables`, by default all of them. If the model has other matrices than Ψ,
    such as the hidden model's H, `parts` has the direction along which each of them grows.
    """

    def __init__(
        self, direction: Array, variables: Indices | None = None, parts: tuple[Array, ...] = ()
    ) -> None:
        self.direction, self.parts = direction, parts
        self.variables = np.arange(len(direction)) if variables is None else variables

    def in_units(self, units: Array | float) -> Unbounded:
        """The proof for a problem whose Ψ_ij is this one's times units_ij, with tr V = 1."""
        factor = units / (self.direction * units).trace()
        parts = tuple(part * factor for part in self.parts)
        return Unbounded(self.direction * factor, self.variables, parts)


def proof_from(
    C: Array, L: Array, guess: Array, is_allowed: Callable[[Array], bool] = lambda _: True
) -> Array | None:
    """Turn `guess` into a V ⪰ 0 with trace 1 and slope <C, V> + Σ L_ij |V_ij| ≤ 0, or return None.

    Such a V proves that the stage has no solution. The guess is symmetrised, cleared where L is
    infinite, shifted on the diagonal until it is semidefinite, and then cut down to few variables.
    `is_allowed(V)` says whether the constraints let Ψ grow along V. If they reject the cut-down V,
    the whole one is tried.
    """
    V = np.where(np.isinf(L), 0.0, (guess + guess.T) / 2)
    if not np.isfinite(V).all() or not V.trace() > 0:
        return None
    V /= V.trace()
    if _slope_terms(C, L, V).sum() > 0:  # The shift below could only raise the slope.
        return None
    used = np.flatnonzero(np.abs(V).sum(axis=0))
    V[used, used] += max(0.0, -np.linalg.eigvalsh(V[np.ix_(used, used)])[0])
    terms = _slope_terms(C, L, V)
    if terms.sum() > 0:
        return None

    # The error message names V's variables, so there should be few. A principal submatrix of V is
    # semidefinite too. We keep the shortest run of the largest V_ii whose slope is not positive,
    # and then drop single variables, smallest first, wherever the slope allows it.
    order = np.argsort(-V.diagonal())
    slopes = terms[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1).diagonal()
    keep = np.zeros(len(V), bool)
    keep[order[: np.argmax(slopes <= 0) + 1]] = True
    for i in order[::-1]:
        if keep[i] and keep.sum() > 1:
            keep[i] = False
            keep[i] = terms[np.ix_(keep, keep)].sum() > 0
    few = V * np.outer(keep, keep)
    if not (few.trace() > 0 and _slope_terms(C, L, few).sum() <= 0):
        return None
    return next((proof / proof.trace() for proof in (few, V) if is_allowed(proof)), None)


def _slope_terms(C: Array, L: Array, V: Array) -> Array:
    """C_ij V_ij + L_ij |V_ij|, less the rounding allowance. Their sum is the slope along V."""
    terms = C * V + np.where(V != 0, L, 0.0) * np.abs(V)
    terms.flat[:: len(V) + 1] -= SLOPE_ROUNDING * C.diagonal() * V.diagonal()
    return terms
