"""One group of variables, scaled to a unit diagonal and solved by whichever method suits it."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.base.memory import check_memory, how_many_fit
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget

from .ascent import DualAscent
from .chordal import chordal_fit
from .free_pairs import rule_out_free_directions
from .group_ascent import GroupAscent, collinear_groups, expected_work
from .newton import ProximalNewton, newton_work
from .primal_dual import PrimalDualNewton

_NEWTON_MATRICES = 22  # about how many d × d matrices Newton's method holds at once

# Groups are first formed from rough guesses at Ψ. If they prove slow, there is a better guess.
_MOST_GROUPINGS = 2

# Groups are not worth looking for if the rest of the stage would take less work than this, or
# before this many sweeps have shown how slow they are.
_GROUPS_FROM = 5e8
_GROUPS_AFTER = 30
# Groups need some fifty sweeps of their own, and a costly start. So they cannot gain on plain
# sweeps that are expected to finish within this many more.
_FEW_SWEEPS_LEFT = 150

# Testing whether the free pairs leave the stage unbounded can take as long as solving it. Unless
# they are few, or nearly all, that waits until some Ψ_ii has grown to a suspicious size.
_FEW_FREE_ENTRIES = 2000
_SUSPICIOUS_SIZE = 1e6


class Block:
    """Solves stages by dual ascent, and by proximal Newton where that fails.

    Newton's method works on the whole of Ψ, or, where that is cheaper, on each group of collinear
    variables within the ascent.

    All work on DCD and DLD, where D = diag(`scale`) gives C + L a unit diagonal. If P solves that
    scaled stage, then Ψ = DPD solves the caller's.
    """

    def __init__(self, C: Array, scale: Array) -> None:
        self.scale = None if (scale == 1).all() else scale
        self.C = self._rescale(C)
        self.ascent = DualAscent(self.C)
        self.newton: ProximalNewton | None = None  # set once it has taken over the current stage
        self.n_groupings = 0  # how often groups have been formed in the current stage
        self.previous: SparseSymmetric | None = None  # the last `solution`, before it was rescaled

    def begin(self, L: Weights, change: float) -> None:
        """Start a stage from the last answer. L is expected to move W by about `change`."""
        if self.newton is not None or self.n_groupings:
            psi = self._iterate().dense()
            W = self.ascent.W if self.newton is None else self.newton.W
            self.ascent = DualAscent(self.C)
            self.ascent.adopt(psi, W)
        self.newton, self.n_groupings, self.has_tested_free_pairs = None, 0, False
        self.starts: list[Array] = []  # guesses at this stage's Ψ, once the sweeps have stalled
        self.group_work: float | None = None  # what groups are expected to take, once it is known
        self.L = L if self.scale is None else L.rescale(self.scale)
        self.unpenalised = L.all_zero()
        self.ascent.begin(self.L, change)

    def converge(self, change: float, residual: float, budget: Budget) -> None:
        """Sweep until W changes by at most `change`, or else take Newton steps to δ ≤ `residual`.

        Newton's method takes over for the rest of the stage if the sweeps fail, `change` is 0, or
        all the weights are zero. It raises `Unbounded` if it finds that there is no solution.
        """
        should_sweep = self.newton is None and change > 0 and not self.unpenalised
        try:
            while self.newton is None:
                if should_sweep and self.ascent.converge(change, budget, self._is_quicker):
                    return
                self._change_method(should_sweep, budget)
            if not self.has_tested_free_pairs:
                self.newton.converge(residual, budget, _SUSPICIOUS_SIZE)
                if self.newton.psi.diagonal().max() <= _SUSPICIOUS_SIZE:
                    return
                self._test_free_pairs(self.newton.L, budget)
            self.newton.converge(residual, budget)
        except Unbounded as found:
            raise found.in_units(self._rescale(np.ones_like(self.C))) from None

    def solution(self) -> SparseSymmetric:
        """The current Ψ in the caller's units. It is also kept as a start for Newton's method."""
        self.previous = psi = self._iterate()
        return psi if self.scale is None else psi.rescale(self.scale)

    def _iterate(self) -> SparseSymmetric:
        if self.newton is None:
            return self.ascent.precision()
        return SparseSymmetric.from_dense(self.newton.psi)

    def _is_quicker(self, work: float) -> bool:
        """Whether Newton's method, on all of Ψ or on groups, should take less than this work."""
        d = len(self.C)
        if work > newton_work(d, d) and work > newton_work(d + len(self._iterate().values), d):
            return True
        if self.n_groupings or work < _GROUPS_FROM or len(self.ascent.changes) < _GROUPS_AFTER:
            return False
        if work < _FEW_SWEEPS_LEFT * self.ascent.work / len(self.ascent.changes):
            return False
        if self.group_work is None:
            has_room = how_many_fit(8 * _NEWTON_MATRICES * d**2) > 1
            self.group_work = self._groups(self._guesses())[1] if has_room else math.inf
        return work > self.group_work

    def _change_method(self, may_sweep: bool, budget: Budget) -> None:
        """After the sweeps have stalled, form groups or else set up Newton's method on all of Ψ."""
        d, guesses, L = len(self.C), self._guesses(), self.L.dense()
        self.newton = newton = PrimalDualNewton(self.C, L, *guesses)
        groups, work = self._groups(guesses)
        n_unknowns = max(np.count_nonzero(psi) for psi in (guesses[0], newton.psi)) / 2
        may_group = may_sweep and self.n_groupings < _MOST_GROUPINGS
        uses_groups = may_group and work < newton_work(n_unknowns, d)
        n_free = np.count_nonzero(L == 0)
        if uses_groups or min(n_free, d**2 - n_free) < _FEW_FREE_ENTRIES:
            self._test_free_pairs(L, budget)
        if uses_groups:
            # The last answer has better rows for the other variables than the chordal fit has.
            lasso = [self._lasso(L, budget)] if self.previous is None else []
            start = ProximalNewton(self.C, L, *guesses[: -len(self.starts)], *lasso)
            self.ascent = GroupAscent(self.C, self.L, groups, start.psi, start.W, *self.starts)
            self.newton = None
            self.n_groupings += 1

    def _lasso(self, L: Array, budget: Budget) -> Array:
        """A rough Ψ with every pair at the largest finite weight, in place of a last answer.

        The sweeps solve that stage quickly. From a diagonal Ψ, the groups' sweeps may break down.
        """
        raised = np.maximum(L, L.max(where=np.isfinite(L), initial=0.0))
        np.fill_diagonal(raised, L.diagonal())
        ascent = DualAscent(self.C)
        ascent.begin(Weights.of(len(L), raised), 1.0)
        ascent.converge(1e-5, budget, lambda work: work > _GROUPS_FROM * 10)
        return ascent.precision().dense()

    def _test_free_pairs(self, L: Array, budget: Budget) -> None:
        if not self.has_tested_free_pairs:
            self.has_tested_free_pairs = True
            rule_out_free_directions(self.C, L, budget)

    def _guesses(self) -> list[Array]:
        """The sweeps' present Ψ, which may be indefinite, and then other guesses at the answer."""
        if not self.starts:
            check_memory(len(self.C), _NEWTON_MATRICES)
            if self.unpenalised:  # With no penalty, C⁻¹ is the solution.
                inverse = invert(SparseSymmetric.from_dense(self.C))
                self.starts = [inverse.dense()] if inverse else []
            else:
                self.starts = [chordal_fit(self.C, self.L.dense())]
        earlier = [] if self.previous is None else [self.previous.dense()]
        return [self.ascent.precision().dense(), *earlier, *self.starts]

    def _groups(self, guesses: list[Array]) -> tuple[list[Indices], float]:
        """The groups of collinear variables, and the work that the stage would take with them."""
        groups = collinear_groups(*guesses)
        return groups, expected_work(groups, guesses[0] != 0) if groups else math.inf

    def _rescale(self, matrix: Array) -> Array:
        """diag(scale) · matrix · diag(scale)."""
        return matrix if self.scale is None else matrix * np.outer(self.scale, self.scale)
