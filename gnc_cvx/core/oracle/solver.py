"""The oracle's main loop: solve the conic problem, refine the answer, certify it.

The zeros are read from complementary slackness, and Newton's method supplies the last digits. So
SCS is first asked only for a rough answer, and for a better one only if the refinement fails.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import ClassVar

import numpy as np

from gnc_cvx.core.certificate import Unbounded, certificate_of
from gnc_cvx.core.certificate.bounds import OPTIMAL_DELTA
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, LimitReached, Stage

from . import conic
from .problem import StageProblem, stage_problem
from .recession import rule_out_unbounded
from .refine import newton_steps, read_support

# The residual that refinement aims for at unit variances, even if `tol` is looser. The oracle is
# the reference for the fast solver, and Newton's method makes the last digits cheap.
_TARGET_KKT = 1e-10

# A large problem is first solved only to this accuracy, and given this many Newton steps. Neither
# value is critical, since SCS is run again more tightly if that attempt fails.
_ROUGH_ACCURACY = 1e-3
_ROUGH_STEPS = 25

# An entry of the scaled Ψ that is smaller than this is rounding error, and is set to zero.
ROUNDING_ZERO = 1e-15


class OracleSolver:
    """Builds the problem at the first stage and re-solves it with new weights after that.

    Conic solvers work best at unit variances, so the problem is scaled: C and L are multiplied
    entrywise by `units`, and Ψ = `units` ⊙ (the scaled problem's answer). The methods' arguments C,
    L, `psi` and `raw` are all scaled. `self.C`, `self.weights` and each `Stage` are not.
    """

    # The accuracies to ask of each conic solver, in turn, until the refined answer is optimal.
    # Newton's method supplies the digits, so SCS need only be accurate enough to find the support.
    accuracies: ClassVar = {"scs": (1e-6, 1e-9), "clarabel": (1e-8,)}
    # With more variables than this, SCS is slow enough that a rough first attempt saves time.
    rough_above_size: ClassVar[float] = 30

    def __init__(self, C: Array, backend: str) -> None:
        self.C, self.backend = C, backend
        self.statement: StageProblem | None = None

    def solve(self, weights: Weights, /, budget: Budget) -> Stage:
        """Solve one stage, and return the best candidate found, with its certificate.

        Each attempt runs the conic solver, reads the zeros from its answer and refines the rest.
        Attempts grow more accurate until one is certified or the budget runs out. A stage that is
        proved to have no solution raises `Unbounded`.
        """
        self.weights = weights
        L = weights.dense()
        if self.statement is None:  # the diagonal and the forbidden entries never change
            self.statement = self.state(self.C.diagonal() + L.diagonal(), np.isinf(L))
        problem, Psi, parameter = self.statement
        C, L = self.C * self.units, L * self.units
        parameter.value = np.where(np.isinf(L), 0.0, L)
        psi = np.eye(len(C))  # Newton's method starts here if the conic solver fails
        raw = None
        self.best = self.certify(psi)
        self.target_kkt = min(budget.tol, _TARGET_KKT / self.units.min())  # in the units of C
        attempts: list[tuple[float, int | None]] = []
        if self.backend == "scs" and len(C) > self.rough_above_size:
            attempts.append((_ROUGH_ACCURACY, _ROUGH_STEPS))
        first_full_attempt = len(attempts)
        attempts += [(accuracy, None) for accuracy in self.accuracies[self.backend]]
        try:
            for attempt, (accuracy, max_steps) in enumerate(attempts):
                solved = conic.run(problem, len(C), self.backend, accuracy, budget)
                if solved and np.isfinite(answer := np.asarray(Psi.value)).all():
                    raw = self.raw_solution(answer)
                    psi = self.read_answer(C, L, answer)
                    self.keep_if_better(self.certify(psi))
                    budget.check_time()
                if attempt == first_full_attempt:
                    self.check_solvable(C, L, budget)
                self.refine(C, L, psi, budget, max_steps)
                if self.best.certificate.is_optimal(self.target_kkt):
                    break
        except LimitReached as limit:
            self.best = replace(self.best, status=limit.status)
        return replace(self.best, raw_solution=raw)

    def choose_units(self, variances: Array) -> None:
        """Set `units`_ij = 1/√(v_i·v_j), where v_i = C_ii + L_ii are the `variances`.

        If some v_i ≤ 0, the objective falls without limit as Ψ_ii grows, so raise `Unbounded`.
        """
        if variances.min() <= 0:
            raise Unbounded(np.diag((variances <= 0) / np.sum(variances <= 0)))
        self.units = np.outer(variances**-0.5, variances**-0.5)

    def state(self, variances: Array, forbidden: Mask) -> StageProblem:
        """Choose the scaling, and build the CVXPY problem for the scaled C."""
        self.choose_units(variances)
        return stage_problem(self.C * self.units, forbidden)

    def raw_solution(self, raw: Array) -> Array:
        """The conic solver's unrefined Ψ, converted back to the original units."""
        return raw * self.units

    def read_answer(self, C: Array, L: Array, raw: Array) -> Array:
        """Turn the conic solver's dense answer into a positive definite Ψ with exact zeros."""
        return read_support(C, L, raw)

    def refine(self, C: Array, L: Array, psi: Array, budget: Budget, max_steps: int | None) -> None:
        """Take up to `max_steps` Newton steps from `psi`, keeping the best one in `self.best`."""
        for iterate in islice(newton_steps(C, L, psi), max_steps):
            self.keep_if_better(self.certify(iterate))
            budget.start_iteration()

    def certify(self, psi: Array) -> Stage:
        """Convert a scaled Ψ to the original units, and return it with its certificate."""
        psi = np.where(abs(psi) < ROUNDING_ZERO, 0.0, psi)
        sparse = SparseSymmetric.from_dense(psi * self.units)
        return Stage(sparse, self.weights, certificate_of(self.C, self.weights, sparse))

    def keep_if_better(self, stage: Stage) -> None:
        """Replace `self.best` by `stage` if that is at least as good.

        If both are near the optimum (δ is small), their objectives differ only by rounding, so the
        smaller KKT residual wins. Otherwise `stage` wins if it is near, or has no larger objective.
        """
        new, old = stage.certificate, self.best.certificate
        if max(new.delta, old.delta) < OPTIMAL_DELTA:
            better = new.kkt <= old.kkt
        else:
            better = new.delta < OPTIMAL_DELTA or new.objective <= old.objective
        if better:
            self.best = stage

    def check_solvable(self, C: Array, L: Array, budget: Budget) -> None:
        """Raise `Unbounded` if the stage can be proved to have no solution."""
        if self.best.certificate.delta >= 1:  # a smaller δ proves that there is a solution
            rule_out_unbounded(C, L, self.units, self.backend, budget)
