"""The oracle's main loop: solve the conic problem, refine the answer, certify it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certificate import Unbounded, certificate_of
from ..linalg.matrices import Array, SparseSymmetric, Weights
from ..stage import Budget, LimitReached, Stage
from . import conic
from .problem import StageProblem, stage_problem
from .recession import find_direction
from .refine import newton_steps, read_support

# Refinement supplies the digits, so SCS need only find the support. It is asked again,
# more tightly, if that was not enough.
_ACCURACIES = {"scs": (1e-6, 1e-9), "clarabel": (1e-8,)}

_KKT = 1e-10


class OracleSolver:
    """Builds the problem at the first stage and re-solves it with new weights after that."""

    def __init__(self, C: Array, backend: str) -> None:
        self.C, self.backend = C, backend
        self.stated: StageProblem | None = None

    def solve(self, given: Weights, /, budget: Budget) -> Stage:
        L = given.dense()
        variances = self.C.diagonal() + L.diagonal()
        if variances.min() <= 0:
            raise Unbounded(np.diag((variances <= 0) / np.sum(variances <= 0)))
        # Conic solvers need a unit scale; Ψ = units ⊙ (the scaled problem's answer).
        units = np.outer(variances**-0.5, variances**-0.5)
        C, weights = self.C * units, L * units
        stated = self._state(C, weights)

        def judge(psi: Array) -> Stage:
            sparse = SparseSymmetric.from_dense(np.where(abs(psi) < 1e-15, 0.0, psi) * units)
            return Stage(sparse, given, certificate_of(self.C, given, sparse))

        psi, raw = np.eye(len(C)), None
        best = judge(psi)
        try:
            for attempt, accuracy in enumerate(_ACCURACIES[self.backend]):
                solved = conic.run(stated.problem, len(C), self.backend, accuracy, budget)
                if solved and np.isfinite(value := np.asarray(stated.Psi.value)).all():
                    raw, psi = value * units, read_support(C, weights, value)
                    best = _better(judge(psi), best)
                    budget.check_time()
                suspect = attempt == 0 and (raw is None or best.certificate.delta >= 1)
                if suspect:
                    self._rule_out_unbounded(C, weights, units, budget)
                for iterate in newton_steps(C, weights, psi):
                    best = _better(judge(iterate), best)
                    budget.spend()
                if best.certificate.is_optimal(min(budget.tol, _KKT * variances.max())):
                    break
        except LimitReached as limit:
            best = replace(best, status=limit.status)
        return replace(best, raw_solution=raw)

    def _state(self, C: Array, weights: Array) -> StageProblem:
        forbidden = np.isinf(weights)
        if self.stated is None:  # the forbidden entries are the same at every stage
            self.stated = stage_problem(C, forbidden)
        self.stated.weights.value = np.where(forbidden, 0.0, weights)
        return self.stated

    def _rule_out_unbounded(self, C: Array, weights: Array, units: Array, budget: Budget) -> None:
        if np.linalg.eigvalsh(C)[0] > 1e-9:
            return
        if (V := find_direction(C, weights, self.backend, budget)) is not None:
            raise Unbounded(V * units / (V * units).trace())


def _better(new: Stage, old: Stage) -> Stage:
    """Near the optimum objectives tie in rounding, and the residual tells them apart."""
    a, b = new.certificate, old.certificate
    if max(a.delta, b.delta) < 1e-2:
        return new if a.kkt <= b.kkt else old
    return new if a.delta < 1e-2 or a.objective <= b.objective else old
