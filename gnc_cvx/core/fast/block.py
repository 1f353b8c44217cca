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


class Block:
    def __init__(self, C: Array, scale: Array) -> None:
        self.scale = None if (scale == 1).all() else scale
        self.C = self._rescale(C)
        self.ascent = DualAscent(self.C)
        self.newton: ProximalNewton | None = None
        self.previous: SparseSymmetric | None = None

    def begin(self, L: Weights, change: float) -> None:
        """Take the next stage's weights."""
        if self.newton is not None:
            self.ascent.adopt(self.newton.psi, self.newton.W)
        self.L, self.newton = L if self.scale is None else L.rescale(self.scale), None
        self.unpenalised = L.all_zero()
        self.ascent.begin(self.L, change)

    def converge(self, change: float, residual: float, budget: Budget) -> None:
        """Sweep down to `change`; where that fails or is 0, take Newton steps to `residual`."""
        sweeping = self.newton is None and change > 0 and not self.unpenalised
        if sweeping and self.ascent.converge(change, budget):
            return
        try:
            if self.newton is None:
                check_memory(len(self.C), 14)
                self.newton = self._newton(L := self.L.dense())
                rule_out_free_directions(self.C, L, budget)
            self.newton.converge(residual, budget)
        except Unbounded as found:
            raise found.in_units(self._rescale(np.ones_like(self.C))) from None

    def solution(self) -> SparseSymmetric:
        """The present iterate, in the caller's units."""
        if self.newton is None:
            psi = self.ascent.fits.precision()
        else:
            psi = SparseSymmetric.from_dense(self.newton.psi)
        self.previous = psi
        return psi if self.scale is None else psi.rescale(self.scale)

    def _newton(self, L: Array) -> ProximalNewton:
        starts = [self.ascent.fits.precision(), *([self.previous] if self.previous else [])]
        matrices = [start.dense() for start in starts]
        if self.unpenalised and (inverse := invert(SparseSymmetric.from_dense(self.C))):
            matrices.append(inverse.dense())  # the answer itself
        return ProximalNewton(self.C, L, *matrices)

    def _rescale(self, matrix: Array) -> Array:
        return matrix if self.scale is None else matrix * np.outer(self.scale, self.scale)
