"""What hidden factors change in the oracle's steps: it refines S, and H follows from S."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import cvxpy as cp
import numpy as np
import scipy.linalg

from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.certificate.hidden import check_direction, hidden_certificate
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric, Weights
from gnc_cvx.core.low_rank import (
    StageWithFactors,
    hidden_weight_of,
)
from gnc_cvx.core.stage import Budget, Stage

from . import conic
from .hidden_statement import hidden_problem
from .problem import StageProblem
from .recession import rule_out_unbounded
from .refine import newton_steps, read_support
from .solver import OracleSolver

# Where the parts are not unique the Hessian is singular, so this share of S⁻¹ ⊗ S⁻¹ is added.
_DAMPING = 1e-7


@dataclass(frozen=True)
class BestLowRank:
    """The least that any H ⪰ 0 can add to the plain objective at S, as a `Term`.

    With (C − M)x = b·S⁻¹x and xᵀS⁻¹x = 1, that H is Σ (1 − 1/b) xxᵀ over the b > 1.
    """

    C_less_M: Array

    def root(self, S: Array) -> Array:
        """A, with H = AAᵀ."""
        b, X, _ = self._spectrum(S)
        return X[:, b > 1] * np.sqrt(1 - 1 / b[b > 1])

    def value(self, S: Array) -> float:
        b = np.maximum(self._spectrum(S)[0], 1)
        return float(np.sum(1 - b + np.log(b)))

    def gradient(self, S: Array) -> Array:
        b, _, Y = self._spectrum(S)
        gradient = (Y * (1 - np.maximum(b, 1))) @ Y.T
        return (gradient + gradient.T) / 2

    def curvature(self, S: Array) -> Callable[[Array], Array]:
        """From the second-order change of each b, as S changes by D."""
        b, _, Y = self._spectrum(S)
        slopes = np.where(np.outer(b > 1, b > 1), -1.0, 0.0)
        i, j = np.nonzero(np.outer(b > 1, b <= 1))
        slopes[i, j] = slopes[j, i] = (1 - b[i]) * b[j] / (b[i] - b[j])
        return lambda D: Y @ ((slopes + _DAMPING) * (Y.T @ D @ Y)) @ Y.T

    def _spectrum(self, S: Array) -> tuple[Array, Array, Array]:
        """The b, the x, and the y = S⁻¹x."""
        b, Y = scipy.linalg.eigh(self.C_less_M, S, type=2)
        return np.where(np.abs(b - 1) < 1e-12, 1.0, b), S @ Y, Y


class HiddenOracle(OracleSolver):
    # Refinement cannot mend a wrong rank as quickly as it mends a wrong support.
    rough_from: ClassVar[float] = np.inf

    def solve(self, weights: Weights, /, budget: Budget) -> Stage:
        if self.statement is None:
            variances = self.C.diagonal() + weights.diagonal
            self.statement = self.state(variances, np.isinf(weights.dense()))
        self.M = self.hidden.hidden_weight.value = hidden_weight_of(weights).dense() * self.units
        self.term = BestLowRank(self.C * self.units - self.M)
        try:
            return super().solve(weights, budget)
        except Unbounded as found:
            raise found.in_units(self.units) from None

    def state(self, variances: Array, forbidden: Mask) -> StageProblem:
        self.choose_units(variances)
        self.hidden = hidden_problem(self.C * self.units, forbidden)
        return StageProblem(self.hidden.problem, self.hidden.S, self.hidden.weights)

    def raw_solution(self, raw: Array) -> Array:
        return super().raw_solution(raw - np.asarray(self.hidden.H.value))

    def read_answer(self, C: Array, L: Array, raw: Array) -> Array:
        S = read_support(C, np.zeros_like(L), raw)  # only made definite
        return read_support(C + self.term.gradient(S), L, S)

    def refine(self, C: Array, L: Array, psi: Array, budget: Budget, most: int | None) -> None:
        for iterate in islice(newton_steps(C, L, psi, self.term), most):
            self.keep_if_better(self.certify(iterate))
            budget.spend()
            if self.best.certificate.is_optimal(self.goal):
                return
            if self.best.certificate.delta >= 1:  # where S diverges, its steps become a proof
                check_direction(C, L, self.M, np.where(L == 0, iterate - psi, 0.0))
            psi = iterate

    def certify(self, psi: Array) -> Stage:
        psi = np.where(abs(psi) < 1e-15, 0.0, psi)
        S = SparseSymmetric.from_dense(psi * self.units)
        A = np.sqrt(self.units.diagonal())[:, None] * self.term.root(psi)
        L, M = self.weights.dense(), hidden_weight_of(self.weights).dense()
        certificate = hidden_certificate(self.C, L, M, S, A)
        return StageWithFactors(S, self.weights, certificate, parts=(A,))

    def check_solvable(self, C: Array, L: Array, budget: Budget) -> None:
        """First with H held still; then minimise the slope as Ψ grows along V and H along U."""
        if self.best.certificate.delta < 1 or np.linalg.eigvalsh(C)[0] > 1e-9:
            return
        rule_out_unbounded(C, L, np.ones_like(C), self.backend, budget)
        V, U, forbidden = (
            cp.Variable(C.shape, PSD=True),
            cp.Variable(C.shape, PSD=True),
            np.isinf(L),
        )
        penalty = cp.multiply(np.where(forbidden, 0.0, L), cp.abs(V + U)) + cp.multiply(self.M, U)
        zeros = [(V + U)[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []
        slope = cp.Minimize(cp.sum(cp.multiply(C, V) + penalty))
        if conic.run(
            cp.Problem(slope, [cp.trace(V) == 1, *zeros]), len(C), self.backend, 1e-9, budget
        ):
            check_direction(C, L, self.M, np.asarray((V + U).value))
