"""The oracle's main loop with hidden factors, where Ψ = S − H and H ⪰ 0 costs <M, H>.

The best H for a given S has a closed form, so Newton's method refines S alone.
"""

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
from gnc_cvx.core.low_rank import StageWithFactors, hidden_weight_of
from gnc_cvx.core.stage import Budget, Stage

from . import conic
from .hidden_statement import hidden_problem
from .problem import StageProblem
from .recession import DEFINITE_EIGENVALUE, rule_out_unbounded
from .refine import newton_steps, read_support
from .solver import ROUNDING_ZERO, OracleSolver

# Where the split into S and H is not unique, the Hessian is singular, so this multiple of S⁻¹ ⊗ S⁻¹
# is added to it. A much larger one would slow Newton's convergence.
_DAMPING = 1e-7


@dataclass(frozen=True)
class BestLowRank:
    """The `Term` φ(S): the change in the objective at S when H goes from 0 to its best value.

        φ(S) = min over H ⪰ 0 of  −<C − M, H> − log det(S − H) + log det S

    Solve the generalised eigenvalue problem (C − M)·x = b·S⁻¹x, with xᵀS⁻¹x = 1. Then the best H is
    Σ (1 − 1/b)·xxᵀ, summed over the eigenvalues b > 1.
    """

    C_minus_M: Array

    def root(self, S: Array) -> Array:
        """The d × rank matrix A for which AAᵀ is the best H. Its columns are √(1 − 1/b)·x."""
        b, X, _ = self._spectrum(S)
        return X[:, b > 1] * np.sqrt(1 - 1 / b[b > 1])

    def value(self, S: Array) -> float:
        """φ(S) = Σ (1 − b + log b), over the generalised eigenvalues b > 1."""
        b = np.maximum(self._spectrum(S)[0], 1)
        return float(np.sum(1 - b + np.log(b)))

    def gradient(self, S: Array) -> Array:
        """∇φ(S) = Σ (1 − b)·yyᵀ, over the eigenvalues b > 1 with their vectors y = S⁻¹x."""
        b, _, Y = self._spectrum(S)
        gradient = (Y * (1 - np.maximum(b, 1))) @ Y.T
        return (gradient + gradient.T) / 2

    def curvature(self, S: Array) -> Callable[[Array], Array]:
        """The damped Hessian of φ at S, as the map D ↦ Y·(K ⊙ YᵀDY)·Yᵀ.

        Perturbing the eigenvalues b to second order gives K, here `slopes`. K_ij is −1 if b_i and
        b_j both exceed 1, (1 − b_i)·b_j/(b_i − b_j) if only b_i does, and 0 if neither does.
        """
        b, _, Y = self._spectrum(S)
        slopes = np.where(np.outer(b > 1, b > 1), -1.0, 0.0)
        i, j = np.nonzero(np.outer(b > 1, b <= 1))
        slopes[i, j] = slopes[j, i] = (1 - b[i]) * b[j] / (b[i] - b[j])
        return lambda D: Y @ ((slopes + _DAMPING) * (Y.T @ D @ Y)) @ Y.T

    def _spectrum(self, S: Array) -> tuple[Array, Array, Array]:
        """The eigenvalues b of (C − M)·x = b·S⁻¹x, the eigenvectors as columns of X, and Y = S⁻¹X.

        A b within rounding of 1 is set to 1, so that it does not add to the rank of H.
        """
        b, Y = scipy.linalg.eigh(self.C_minus_M, S, type=2)
        return np.where(np.abs(b - 1) < 1e-12, 1.0, b), S @ Y, Y


class HiddenOracle(OracleSolver):
    """The oracle for a stage with hidden factors. In its methods, `psi` is the sparse part S."""

    # There is no rough first attempt: Newton's method corrects a wrong rank of H only slowly.
    rough_above_size: ClassVar[float] = np.inf

    def solve(self, weights: Weights, /, budget: Budget) -> Stage:
        """Set the stage's scaled weight M on the low-rank part, and then run the usual loop."""
        if self.statement is None:
            variances = self.C.diagonal() + weights.diagonal
            self.statement = self.state(variances, np.isinf(weights.dense()))
        self.M = hidden_weight_of(weights).dense() * self.units
        self.hidden.hidden_weight.value = self.M
        self.term = BestLowRank(self.C * self.units - self.M)
        try:
            return super().solve(weights, budget)
        except Unbounded as found:  # its direction is for the scaled problem
            raise found.in_units(self.units) from None

    def state(self, variances: Array, forbidden: Mask) -> StageProblem:
        """Build the scaled problem in S and H, and give the main loop S as its variable."""
        self.choose_units(variances)
        self.hidden = hidden_problem(self.C * self.units, forbidden)
        return StageProblem(self.hidden.problem, self.hidden.S, self.hidden.weights)

    def raw_solution(self, raw: Array) -> Array:
        """The conic solver's unrefined Ψ = S − H in the original units, where `raw` is its S."""
        return super().raw_solution(raw - np.asarray(self.hidden.H.value))

    def read_answer(self, C: Array, L: Array, raw: Array) -> Array:
        """Give the conic solver's S exact zeros, judged by the gradient with the best H for it."""
        S = read_support(C, np.zeros_like(L), raw)  # with zero weights, this only makes S definite
        return read_support(C + self.term.gradient(S), L, S)

    def refine(self, C: Array, L: Array, psi: Array, budget: Budget, max_steps: int | None) -> None:
        """Take Newton steps in S until `self.best` is optimal. This may raise `Unbounded`."""
        for iterate in islice(newton_steps(C, L, psi, self.term), max_steps):
            self.keep_if_better(self.certify(iterate))
            budget.start_iteration()
            if self.best.certificate.is_optimal(self.target_kkt):
                return
            if self.best.certificate.delta >= 1:
                # No solution is proved to exist. If S is diverging, the unpenalised part of its
                # step approaches a direction that proves that there is none.
                check_direction(C, L, self.M, np.where(L == 0, iterate - psi, 0.0))
            psi = iterate

    def certify(self, psi: Array) -> Stage:
        """Pair the scaled S with its best H = AAᵀ, and certify them in the original units."""
        psi = np.where(abs(psi) < ROUNDING_ZERO, 0.0, psi)
        S = SparseSymmetric.from_dense(psi * self.units)
        A = np.sqrt(self.units.diagonal())[:, None] * self.term.root(psi)
        L, M = self.weights.dense(), hidden_weight_of(self.weights).dense()
        certificate = hidden_certificate(self.C, L, M, S, A)
        return StageWithFactors(S, self.weights, certificate, parts=(A,))

    def check_solvable(self, C: Array, L: Array, budget: Budget) -> None:
        """Raise `Unbounded` if the stage can be proved to have no solution.

        First look for a direction with H fixed. Then let Ψ grow along V ⪰ 0 and H along U ⪰ 0, and
        minimise the objective's slope <C, V> + Σ L_ij |V_ij + U_ij| + <M, U>, with trace V = 1.
        """
        if self.best.certificate.delta < 1 or np.linalg.eigvalsh(C)[0] > DEFINITE_EIGENVALUE:
            return
        rule_out_unbounded(C, L, np.ones_like(C), self.backend, budget)
        V = cp.Variable(C.shape, PSD=True)
        U = cp.Variable(C.shape, PSD=True)
        forbidden = np.isinf(L)
        penalty = cp.multiply(np.where(forbidden, 0.0, L), cp.abs(V + U)) + cp.multiply(self.M, U)
        zeros = [(V + U)[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []
        slope = cp.Minimize(cp.sum(cp.multiply(C, V) + penalty))
        problem = cp.Problem(slope, [cp.trace(V) == 1, *zeros])
        if conic.run(problem, len(C), self.backend, conic.PROOF_ACCURACY, budget):
            check_direction(C, L, self.M, np.asarray((V + U).value))
