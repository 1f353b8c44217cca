"""The dense route's main loop: converge, certify, and tighten if need be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnc_cvx.core.certificate import certificate_of
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, LimitReached, Stage, Status

from .block import Block

_SWEEP_ROUNDS, _NEWTON_ROUNDS = 4, 2


class FastSolver:
    """Solves the stages of one component, each from the answer to the last.

    All its weights have one base, so the diagonal stays the same. C_ii + L_ii is positive.
    """

    def __init__(self, C: Array) -> None:
        self.C = C
        self.last: SparseSymmetric | None = None
        # `kkt` over the last sweep's change, learnt so that one certificate a stage is enough.
        self.amplification = 1.0

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        if self.last is None:
            self.variances = self.C.diagonal() + weights.diagonal
            self.block = Block(self.C, self.variances**-0.5)
        L, block = weights, self.block
        block.begin(L, 1.0 if self.last is None else 0.1)
        tol = min(budget.tol / self.variances.max(), 1e-3)
        change, residual = 0.6 * tol / self.amplification, 0.1 * tol
        try:
            for attempt in range(1, _SWEEP_ROUNDS + _NEWTON_ROUNDS + 1):
                block.converge(change, residual, budget)
                answer = self._answer(L, block.solution())
                reached, kkt = block.ascent.change, answer.certificate.kkt / self.variances.max()
                if reached > 0 and block.newton is None:
                    self.amplification = min(max(kkt / reached, 0.5), 1e3)
                if budget.accepts(answer.certificate):
                    break
                change = min(reached, change) * min(max(0.5 * tol / max(kkt, tol), 1e-3), 0.5)
                if attempt >= _SWEEP_ROUNDS or change < 1e-15:
                    change = 0.0
                residual *= 0.1
        except LimitReached as limit:
            answer = self._best(L, limit.status)
        if answer.certificate.objective == np.inf:
            answer = self._best(L, answer.status)
        self.last = answer.psi
        return answer

    def _answer(self, L: Weights, psi: SparseSymmetric) -> Stage:
        return Stage(psi, L, certificate_of(self.C, L, psi))

    def _best(self, L: Weights, status: Status) -> Stage:
        """The positive definite iterate with the least objective; a sweep's may be indefinite."""
        psi = self.block.solution()
        best = self._answer(L, psi)
        if best.certificate.delta > 1:
            others = [self.last or SparseSymmetric.from_diagonal(1 / self.variances)]
            if best.certificate.objective == np.inf:
                others.append(replace(psi, values=psi.values / 2))
            answers = [best, *(self._answer(L, other) for other in others)]
            best = min(answers, key=lambda answer: answer.certificate.objective)
        return replace(best, status=status)
