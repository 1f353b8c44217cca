"""The proof that a stage has no solution: V ⪰ 0 with <C, V> + Σ L_ij |V_ij| ≤ 0."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices

# A singular C is singular only up to rounding. A direction counts if lowering C's diagonal
# by this fraction would make it exact.
SLOPE_ROUNDING = 1e-12


class Unbounded(Exception):
    """Carries a proved direction from a solver to the code that knows the stage and names.

    With `variables`, it is a direction for just those. If the model has other parts than Ψ, then
    `parts` has the direction along which each of them grows.
    """

    def __init__(
        self, direction: Array, variables: Indices | None = None, parts: tuple[Array, ...] = ()
    ) -> None:
        self.direction, self.parts = direction, parts
        self.variables = np.arange(len(direction)) if variables is None else variables

    def in_units(self, units: Array | float) -> Unbounded:
        """For a problem whose Ψ is this one's times `units`, entry by entry."""
        factor = units / (self.direction * units).trace()
        parts = tuple(part * factor for part in self.parts)
        return Unbounded(self.direction * factor, self.variables, parts)


def proof_from(
    C: Array, L: Array, guess: Array, is_allowed: Callable[[Array], bool] = lambda _: True
) -> Array | None:
    """`guess` as a proof on few variables with trace 1, or None if it proves nothing.

    `is_allowed` says whether the constraints let Ψ go that way.
    """
    V = np.where(np.isinf(L), 0.0, (guess + guess.T) / 2)
    if not np.isfinite(V).all() or not V.trace() > 0:
        return None
    V /= V.trace()
    if _terms(C, L, V).sum() > 0:
        return None
    used = np.flatnonzero(np.abs(V).sum(axis=0))
    V[used, used] += max(0.0, -np.linalg.eigvalsh(V[np.ix_(used, used)])[0])
    terms = _terms(C, L, V)
    slope = terms.sum()
    if slope > 0:
        return None

    # A principal submatrix of V is semidefinite too, so a variable can go if the slope stays
    # negative. Faint ones go first, and together: what is left is what the message names.
    order = np.argsort(-V.diagonal())
    slopes = terms[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1).diagonal()
    keep = np.zeros(len(V), bool)
    keep[order[: np.argmax(slopes <= 0) + 1]] = True
    for i in order[::-1]:
        if keep[i] and keep.sum() > 1:
            keep[i] = False
            keep[i] = terms[np.ix_(keep, keep)].sum() > 0
    few = V * np.outer(keep, keep)
    if not (few.trace() > 0 and _terms(C, L, few).sum() <= 0):
        return None
    return next((proof / proof.trace() for proof in (few, V) if is_allowed(proof)), None)


def _terms(C: Array, L: Array, V: Array) -> Array:
    terms = C * V + np.where(V != 0, L, 0.0) * np.abs(V)
    terms.flat[:: len(V) + 1] -= SLOPE_ROUNDING * C.diagonal() * V.diagonal()
    return terms
