"""The fast solver's main loop: split, solve the blocks, certify, and tighten if need be."""

from __future__ import annotations

import numpy as np

from ..base.matrices import Array, SparseSymmetric
from ..certificate import Unbounded, certificate_of
from ..stage import Answer, Budget, LimitReached, Status
from .block import Block
from .components import split

_SWEEP_ROUNDS, _NEWTON_ROUNDS = 4, 2


class FastSolver:
    """Solves the stages of one fit, each from the answer to the last.

    Later weights must differ from the first only on edges of earlier answers, as in
    Algorithm 1; the components and the diagonal then stay the same.
    """

    def __init__(self, C: Array) -> None:
        self.C = C
        self.blocks: list[Block] = []
        self.last: SparseSymmetric | None = None
        # `kkt` over the last sweep's change, learnt so that one certificate a stage is enough.
        self.amplification = 1.0

    def solve(self, L: Array, budget: Budget) -> Answer:
        if self.last is None:
            self._split(L)
        for block in self.blocks:
            block.begin(L, 1.0 if self.last is None else 0.1)
        tol = min(budget.tol / self.variances.max(), 1e-3)
        change, residual = 0.6 * tol / self.amplification, 0.1 * tol
        try:
            for attempt in range(1, _SWEEP_ROUNDS + _NEWTON_ROUNDS + 1):
                self._converge(change, residual, budget)
                answer = self._answer(L, self._assemble())
                reached = max((block.ascent.change for block in self.blocks), default=0.0)
                kkt = answer.certificate.kkt / self.variances.max()
                if reached > 0 and all(block.newton is None for block in self.blocks):
                    self.amplification = min(max(kkt / reached, 0.5), 1e3)
                if answer.certificate.is_optimal(budget.tol):
                    break
                change = min(reached, change) * min(max(0.5 * tol / max(kkt, tol), 1e-3), 0.5)
                if attempt >= _SWEEP_ROUNDS or change < 1e-15:
                    change = 0.0
                residual *= 0.1
        except LimitReached as limit:
            answer = self._best(L, limit.status)
        if answer.certificate.objective == np.inf:
            answer = self._best(L, answer.shortfall)
        self.last = answer.psi
        return answer

    def _split(self, L: Array) -> None:
        self.variances = self.C.diagonal() + L.diagonal()
        if self.variances.min() <= 0:
            raise Unbounded(np.diag(np.eye(1, len(L), int(self.variances.argmin()))[0]))
        scale = self.variances**-0.5
        self.blocks = [Block(self.C, variables, scale) for variables in split(self.C, L)]

    def _converge(self, change: float, residual: float, budget: Budget) -> None:
        """Blocks are independent, so a stage's iterations are those of its slowest block."""
        start = most = budget.n_iter
        stopped = None
        for block in self.blocks:
            budget.n_iter = start
            try:
                block.converge(change, residual, budget)
            except LimitReached as limit:
                stopped = limit
            most = max(most, budget.n_iter)
        budget.n_iter = most
        if stopped is not None:
            raise stopped

    def _assemble(self) -> SparseSymmetric:
        if len(self.blocks) == 1 and self.blocks[0].whole:
            return self.blocks[0].solution()
        diagonal = 1 / self.variances
        ends, values = [np.empty((2, 0), np.int64)], [np.empty(0)]
        for block in self.blocks:
            psi = block.solution()
            diagonal[block.variables] = psi.diagonal
            ends.append(block.variables[np.array((psi.rows, psi.cols))])
            values.append(psi.values)
        i, j = np.concatenate(ends, axis=1)
        return SparseSymmetric(diagonal, np.minimum(i, j), np.maximum(i, j), np.concatenate(values))

    def _answer(self, L: Array, psi: SparseSymmetric) -> Answer:
        return Answer(psi, certificate_of(self.C, L, psi))

    def _best(self, L: Array, status: Status) -> Answer:
        """The positive definite iterate with the least objective; a sweep's may be indefinite."""
        psi = self._assemble()
        best = self._answer(L, psi)
        if best.certificate.delta > 1:
            rows, cols = psi.rows[:0], psi.cols[:0]
            others = [self.last or SparseSymmetric(1 / self.variances, rows, cols, psi.values[:0])]
            if best.certificate.objective == np.inf:
                others.append(SparseSymmetric(psi.diagonal, psi.rows, psi.cols, psi.values / 2))
            answers = [best, *(self._answer(L, other) for other in others)]
            best = min(answers, key=lambda answer: answer.certificate.objective)
        return best._replace(shortfall=status)
