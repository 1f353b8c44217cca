"""The oracle's main loop under constraints on Ψ. Each answer comes with its multipliers."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import ClassVar

import cvxpy as cp
import numpy as np

from gnc_cvx.core.certificate.cones import Constraint, Multipliers
from gnc_cvx.core.certificate.constrained import FEASIBLE, constrained_certificate
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, Stage

from .augmented import multiplier_steps
from .constraints import rule_out_infeasible, to_cvxpy
from .problem import StageProblem
from .recession import rule_out_unbounded
from .refine import read_support
from .solver import OracleSolver

# An entry that a constraint forces to zero is computed as a rounding error, not as an exact zero.
# So an entry under this fraction of √(Ψ_ii·Ψ_jj) is set to zero.
_RELATIVE_ZERO = 1e-11


class ConstrainedOracle(OracleSolver):
    """The oracle for a stage with affine constraints on Ψ.

    `given` holds the user's constraints, and `constraints` holds the same for the scaled Ψ, with
    each row multiplied by its entry of `factors` so that its terms have size 1.
    """

    # SCS must find the multipliers as well as the support, so it is asked for more accuracy.
    accuracies: ClassVar = {"scs": (1e-7, 1e-10), "clarabel": (1e-8,)}
    rough_above_size: ClassVar[float] = np.inf  # there is no rough first attempt

    def __init__(self, C: Array, backend: str, constraints: tuple[Constraint, ...]) -> None:
        super().__init__(C, backend)
        self.given = constraints

    def solve(self, weights: Weights, /, budget: Budget) -> Stage:
        """Solve one stage. If the answer is infeasible, its δ is set to infinity."""
        self.conic_y = tuple(np.zeros_like(c.b) for c in self.given)  # until the solver has run
        best = super().solve(weights, budget)
        if best.certificate.infeasibility > FEASIBLE:  # no minimiser is proved to lie near
            return replace(best, certificate=replace(best.certificate, delta=np.inf))
        return best

    def state(self, variances: Array, forbidden: Mask) -> StageProblem:
        """Build the scaled CVXPY problem, with the scaled constraints added to it."""
        # A constraint may give an answer even where a variable has no variance.
        problem, Psi, weights = super().state(np.where(variances > 0, variances, 1.0), forbidden)
        scaled = (c.in_units(self.units).normalise(np.ones_like(self.C)) for c in self.given)
        self.constraints, self.factors = zip(*scaled, strict=True)
        self.cvxpy_constraints = to_cvxpy(self.constraints, Psi)
        problem = cp.Problem(problem.objective, [*problem.constraints, *self.cvxpy_constraints])
        return StageProblem(problem, Psi, weights)

    def read_answer(self, C: Array, L: Array, raw: Array) -> Array:
        """Store the conic solver's multipliers y, and return its answer with exact zeros.

        The zeros are those of the Lagrangian f − <y, g(Ψ)>, which is a stage with a shifted C.
        """
        multipliers = []
        for c, stated in zip(self.constraints, self.cvxpy_constraints, strict=True):
            # A row without Ψ in it, such as 0 ≥ 0, may come back with any multiplier.
            y = np.where(c.involves_psi, np.reshape(stated.dual_value, c.b.shape), 0.0)
            multipliers.append(c.project_to_dual(y))
        self.conic_y = tuple(multipliers)
        return read_support(C - Multipliers(self.constraints, self.conic_y).adjoint(), L, raw)

    def refine(self, C: Array, L: Array, psi: Array, budget: Budget, max_steps: int | None) -> None:
        """Run the method of multipliers until `self.best` is optimal with every edge proved."""
        steps = multiplier_steps(C, L, psi, Multipliers(self.constraints, self.conic_y), budget)
        for iterate, y in islice(steps, max_steps):
            self.keep_if_better(self.certify(iterate, y))
            if self.n_unproved_edges(self.best) == 0:
                return

    def n_unproved_edges(self, stage: Stage) -> float:
        """The number of edges not proved present, or infinity unless optimal and feasible.

        An entry that a constraint forces to zero only converges to zero, and the residual is small
        well before it gets there. Until then, the entry shows as an edge that cannot be proved.
        """
        proof = stage.certificate
        optimal = proof.is_optimal(self.target_kkt) and proof.infeasibility < 1e-13
        return stage.n_edges - proof.n_present if optimal else np.inf

    def certify(self, psi: Array, y: tuple[Array, ...] = ()) -> Stage:
        """Unscale Ψ and the multipliers y (by default the conic solver's), and certify them."""
        sizes = np.sqrt(np.abs(np.outer(psi.diagonal(), psi.diagonal())))
        psi = np.where(abs(psi) < _RELATIVE_ZERO * sizes, 0.0, psi)
        kept = SparseSymmetric.from_dense(psi * self.units)
        y = tuple(np.asarray(v * k) for v, k in zip(y or self.conic_y, self.factors, strict=True))
        certificate = constrained_certificate(
            self.C, self.weights, kept, Multipliers(self.given, y)
        )
        return Stage(kept, self.weights, certificate, multipliers=y)

    def keep_if_better(self, stage: Stage) -> None:
        """Replace `self.best` by `stage` if it has fewer unproved edges, or ties with no larger
        residual. Objectives are not compared, since an infeasible matrix may have the least."""

        def badness(candidate: Stage) -> tuple[float, float]:
            c = candidate.certificate
            # The factors make the three comparable, as δ may be far larger than kkt at an
            # acceptable answer, and the infeasibility must be far smaller.
            residual = max(c.kkt, 1e-4 * c.delta, 1e3 * c.infeasibility)
            return self.n_unproved_edges(candidate), residual

        if badness(stage) <= badness(self.best):
            self.best = stage

    def check_solvable(self, C: Array, L: Array, budget: Budget) -> None:
        """Unless `self.best` is roughly optimal, raise if the stage is infeasible or unbounded."""
        if not self.best.certificate.is_optimal(1e-3):
            rule_out_infeasible(self.constraints, L, self.backend, budget)
            rule_out_unbounded(C, L, self.units, self.backend, budget, self.constraints)
