"""The dense route's main loop: converge, certify, and tighten if need be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnc_cvx.core.certificate import certificate_of
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, LimitReached, Stage, Status

from .block import Block

# A stage gets this many rounds of converging and certifying, each at a tighter tolerance. The
# values are not critical: the first round is usually enough, and rounding limits the later ones.
_SWEEP_ROUNDS = 4
_NEWTON_ROUNDS = 2


class FastSolver:
    """Solves the stages of one component with dense matrices, each from the answer to the last.

    The weights of all its stages must have the same base, and each C_ii + L_ii must be positive.
    """

    def __init__(self, C: Array) -> None:
        self.C = C
        self.last: SparseSymmetric | None = None
        # The sweeps see only their change in W, and a certificate is costly. So the ratio of the
        # KKT residual to that change is learnt, which makes one certificate a stage usually enough.
        self.kkt_per_change = 1.0

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """Converge and certify, with tighter targets each round, until `budget` accepts the answer.

        If the rounds or the budget run out first, the result still has a positive definite Ψ.
        """
        if self.last is None:
            self.variances = self.C.diagonal() + weights.diagonal
            self.block = Block(self.C, self.variances**-0.5)
        block = self.block
        block.begin(weights, change=1.0 if self.last is None else 0.1)  # A warm start moves less.
        # `tol` and `kkt` are on the block's unit scale. Both targets aim below `tol`, for safety.
        tol = min(budget.tol / self.variances.max(), 1e-3)
        sweep_target = 0.6 * tol / self.kkt_per_change
        newton_target = 0.1 * tol
        try:
            for attempt in range(1, _SWEEP_ROUNDS + _NEWTON_ROUNDS + 1):
                block.converge(sweep_target, newton_target, budget)
                answer = self._certify(weights, block.solution())
                change = block.ascent.change
                kkt = answer.certificate.kkt / self.variances.max()
                if change > 0 and block.newton is None:
                    self.kkt_per_change = min(max(kkt / change, 0.5), 1e3)
                if budget.accepts(answer.certificate):
                    break
                # The next round aims at kkt = tol / 2, with a target 2 to 1,000 times tighter.
                tightening = min(max(0.5 * tol / max(kkt, tol), 1e-3), 0.5)
                sweep_target = min(change, sweep_target) * tightening
                if attempt >= _SWEEP_ROUNDS or sweep_target < 1e-15:
                    sweep_target = 0.0  # This makes the block use Newton's method.
                newton_target *= 0.1
        except LimitReached as limit:
            answer = self._best_available(weights, limit.status)
        if answer.certificate.objective == np.inf:  # Ψ is not positive definite.
            answer = self._best_available(weights, answer.status)
        self.last = answer.psi
        return answer

    def _certify(self, L: Weights, psi: SparseSymmetric) -> Stage:
        return Stage(psi, L, certificate_of(self.C, L, psi))

    def _best_available(self, L: Weights, status: Status) -> Stage:
        """A positive definite answer, marked with `status`, for a stage that did not converge.

        It is the current Ψ if that is near the solution (δ ≤ 1). Otherwise it is the best by
        objective of that Ψ, the last stage's answer or else the best diagonal matrix, and, if Ψ is
        indefinite, Ψ with its off-diagonal entries halved.
        """
        psi = self.block.solution()
        best = self._certify(L, psi)
        if best.certificate.delta > 1:
            others = [self.last or SparseSymmetric.from_diagonal(1 / self.variances)]
            if best.certificate.objective == np.inf:
                others.append(replace(psi, values=psi.values / 2))
            answers = [best, *(self._certify(L, other) for other in others)]
            best = min(answers, key=lambda answer: answer.certificate.objective)
        return replace(best, status=status)
