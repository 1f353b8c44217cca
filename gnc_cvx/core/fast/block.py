"""One group of variables, scaled to a unit diagonal and solved by whichever method suits it."""

from __future__ import annotations

import numpy as np

from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget

from .ascent import DualAscent
from .newton import ProximalNewton, rule_out_free_directions

_NEWTON_MATRICES = 14  # about how many d × d matrices Newton's method holds at once


class Block:
    """Solves stages by dual ascent, and by proximal Newton where that fails.

    Both work on DCD and DLD, where D = diag(`scale`) gives C + L a unit diagonal. If P solves that
    scaled stage, then Ψ = DPD solves the caller's.
    """

    def __init__(self, C: Array, scale: Array) -> None:
        self.scale = None if (scale == 1).all() else scale
        self.C = self._rescale(C)
        self.ascent = DualAscent(self.C)
        self.newton: ProximalNewton | None = None  # set once it has taken over the current stage
        self.previous: SparseSymmetric | None = None  # the last `solution`, before it was rescaled

    def begin(self, L: Weights, change: float) -> None:
        """Start a stage from the last answer. L is expected to move W by about `change`."""
        if self.newton is not None:
            self.ascent.adopt(self.newton.psi, self.newton.W)
        self.newton = None
        self.L = L if self.scale is None else L.rescale(self.scale)
        self.unpenalised = L.all_zero()
        self.ascent.begin(self.L, change)

    def converge(self, change: float, residual: float, budget: Budget) -> None:
        """Sweep until W changes by at most `change`, or else take Newton steps to δ ≤ `residual`.

        Newton's method takes over for the rest of the stage if the sweeps fail, `change` is 0, or
        all the weights are zero. It raises `Unbounded` if it finds that there is no solution.
        """
        should_sweep = self.newton is None and change > 0 and not self.unpenalised
        if should_sweep and self.ascent.converge(change, budget):
            return
        try:
            if self.newton is None:
                check_memory(len(self.C), _NEWTON_MATRICES)
                L = self.L.dense()
                self.newton = self._start_newton(L)
                rule_out_free_directions(self.C, L, budget)
            self.newton.converge(residual, budget)
        except Unbounded as found:
            raise found.in_units(self._rescale(np.ones_like(self.C))) from None

    def solution(self) -> SparseSymmetric:
        """The current Ψ in the caller's units. It is also kept as a start for Newton's method."""
        if self.newton is None:
            psi = self.ascent.fits.precision()
        else:
            psi = SparseSymmetric.from_dense(self.newton.psi)
        self.previous = psi
        return psi if self.scale is None else psi.rescale(self.scale)

    def _start_newton(self, L: Array) -> ProximalNewton:
        """Set up Newton's method, which begins at the best of the candidates for Ψ given here."""
        starts = [self.ascent.fits.precision().dense()]
        if self.previous is not None:
            starts.append(self.previous.dense())
        if self.unpenalised and (inverse := invert(SparseSymmetric.from_dense(self.C))):
            starts.append(inverse.dense())  # With no penalty, C⁻¹ is the solution.
        return ProximalNewton(self.C, L, *starts)

    def _rescale(self, matrix: Array) -> Array:
        """diag(scale) · matrix · diag(scale)."""
        return matrix if self.scale is None else matrix * np.outer(self.scale, self.scale)
