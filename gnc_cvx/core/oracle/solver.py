"""The oracle's main loop: solve the conic problem, refine the answer, certify it."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import ClassVar

import numpy as np

from gnc_cvx.core.certificate import Unbounded, certificate_of
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, LimitReached, Stage

from . import conic
from .problem import StageProblem, stage_problem
from .recession import rule_out_unbounded
from .refine import newton_steps, read_support

_KKT, _ROUGH, _FEW_STEPS = 1e-10, 1e-3, 25


class OracleSolver:
    """Builds the problem at the first stage and re-solves it with new weights after that.

    Conic solvers need a unit scale, so Ψ = `units` ⊙ (the scaled problem's answer).
    """

    # Refinement supplies the digits, so SCS need only find the support. It is asked again,
    # more tightly, if that was not enough.
    accuracies: ClassVar = {"scs": (1e-6, 1e-9), "clarabel": (1e-8,)}
    # Past this size SCS takes long enough for a rougher first try to pay.
    rough_from: ClassVar[float] = 30

    def __init__(self, C: Array, backend: str) -> None:
        self.C, self.backend = C, backend
        self.statement: StageProblem | None = None

    def solve(self, weights: Weights, /, budget: Budget) -> Stage:
        self.weights, L = weights, weights.dense()
        if self.statement is None:  # the diagonal and the forbidden entries never change
            self.statement = self.state(self.C.diagonal() + L.diagonal(), np.isinf(L))
        problem, Psi, parameter = self.statement
        C, L = self.C * self.units, L * self.units
        parameter.value = np.where(np.isinf(L), 0.0, L)
        psi, raw = np.eye(len(C)), None
        self.best, self.goal = self.certify(psi), min(budget.tol, _KKT / self.units.min())
        accuracies = self.accuracies[self.backend]
        n_rough = int(self.backend == "scs" and len(C) > self.rough_from)
        try:
            for attempt, accuracy in enumerate((_ROUGH,) * n_rough + accuracies):
                solved = conic.run(problem, len(C), self.backend, accuracy, budget)
                if solved and np.isfinite(value := np.asarray(Psi.value)).all():
                    raw, psi = self.raw_solution(value), self.read_answer(C, L, value)
                    self.keep_if_better(self.certify(psi))
                    budget.check_time()
                if attempt == n_rough:
                    self.check_solvable(C, L, budget)
                self.refine(C, L, psi, budget, _FEW_STEPS if attempt < n_rough else None)
                if self.best.certificate.is_optimal(self.goal):
                    break
        except LimitReached as limit:
            self.best = replace(self.best, status=limit.status)
        return replace(self.best, raw_solution=raw)

    def choose_units(self, variances: Array) -> None:
        if variances.min() <= 0:
            raise Unbounded(np.diag((variances <= 0) / np.sum(variances <= 0)))
        self.units = np.outer(variances**-0.5, variances**-0.5)

    def state(self, variances: Array, forbidden: Mask) -> StageProblem:
        self.choose_units(variances)
        return stage_problem(self.C * self.units, forbidden)

    def raw_solution(self, raw: Array) -> Array:
        return raw * self.units

    def read_answer(self, C: Array, L: Array, raw: Array) -> Array:
        return read_support(C, L, raw)

    def refine(self, C: Array, L: Array, psi: Array, budget: Budget, most: int | None) -> None:
        for iterate in islice(newton_steps(C, L, psi), most):
            self.keep_if_better(self.certify(iterate))
            budget.spend()

    def certify(self, psi: Array) -> Stage:
        sparse = SparseSymmetric.from_dense(np.where(abs(psi) < 1e-15, 0.0, psi) * self.units)
        return Stage(sparse, self.weights, certificate_of(self.C, self.weights, sparse))

    def keep_if_better(self, stage: Stage) -> None:
        """Near the optimum objectives tie in rounding, and the residual tells them apart."""
        new, old = stage.certificate, self.best.certificate
        if max(new.delta, old.delta) < 1e-2:
            better = new.kkt <= old.kkt
        else:
            better = new.delta < 1e-2 or new.objective <= old.objective
        if better:
            self.best = stage

    def check_solvable(self, C: Array, L: Array, budget: Budget) -> None:
        if self.best.certificate.delta >= 1:  # a smaller δ proves that there is a solution
            rule_out_unbounded(C, L, self.units, self.backend, budget)
