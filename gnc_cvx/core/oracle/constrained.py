"""What constraints change in the oracle's steps: each answer comes with its multipliers."""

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

# An entry that a constraint holds at zero comes out as rounding, which is under this.
_ZERO = 1e-11


class ConstrainedOracle(OracleSolver):
    """`constraints` are the `given` ones on the unit scale, with terms of size 1 there."""

    accuracies: ClassVar = {"scs": (1e-7, 1e-10), "clarabel": (1e-8,)}
    rough_from: ClassVar[float] = np.inf

    def __init__(self, C: Array, backend: str, constraints: tuple[Constraint, ...]) -> None:
        super().__init__(C, backend)
        self.given = constraints

    def solve(self, weights: Weights, /, budget: Budget) -> Stage:
        self.y = tuple(np.zeros_like(c.b) for c in self.given)  # the conic solver's multipliers
        best = super().solve(weights, budget)
        if best.certificate.infeasibility > FEASIBLE:  # no minimiser is proved to lie near
            return replace(best, certificate=replace(best.certificate, delta=np.inf))
        return best

    def state(self, variances: Array, forbidden: Mask) -> StageProblem:
        # A constraint may give an answer even where a variable has no variance.
        problem, Psi, weights = super().state(np.where(variances > 0, variances, 1.0), forbidden)
        scaled = (c.in_units(self.units).normalise(np.ones_like(self.C)) for c in self.given)
        self.constraints, self.factors = zip(*scaled, strict=True)
        self.added = to_cvxpy(self.constraints, Psi)
        problem = cp.Problem(problem.objective, [*problem.constraints, *self.added])
        return StageProblem(problem, Psi, weights)

    def read_answer(self, C: Array, L: Array, raw: Array) -> Array:
        # A row that says only 0 ≥ 0 may come back with any multiplier.
        self.y = tuple(
            c.into_dual(np.reshape(added.dual_value, c.b.shape) * c.binding)
            for c, added in zip(self.constraints, self.added, strict=True)
        )
        return read_support(C - Multipliers(self.constraints, self.y).adjoint(), L, raw)

    def refine(self, C: Array, L: Array, psi: Array, budget: Budget, most: int | None) -> None:
        steps = multiplier_steps(C, L, psi, Multipliers(self.constraints, self.y), budget)
        for iterate, y in islice(steps, most):
            self.keep_if_better(self.certify(iterate, y))
            if self.edges_in_doubt(self.best) == 0:
                return

    def edges_in_doubt(self, stage: Stage) -> float:
        """Those not proved present, or infinity if the stage is not yet optimal.

        An entry that a constraint holds at zero only tends to it, and the residual is small
        well before it gets there.
        """
        proof = stage.certificate
        optimal = proof.is_optimal(self.goal) and proof.infeasibility < 1e-13
        return stage.n_edges - proof.n_present if optimal else np.inf

    def certify(self, psi: Array, y: tuple[Array, ...] = ()) -> Stage:
        sizes = np.sqrt(np.abs(np.outer(psi.diagonal(), psi.diagonal())))
        kept = SparseSymmetric.from_dense(np.where(abs(psi) < _ZERO * sizes, 0.0, psi) * self.units)
        y = tuple(np.asarray(v * k) for v, k in zip(y or self.y, self.factors, strict=True))
        certificate = constrained_certificate(
            self.C, self.weights, kept, Multipliers(self.given, y)
        )
        return Stage(kept, self.weights, certificate, multipliers=y)

    def keep_if_better(self, stage: Stage) -> None:
        """An infeasible matrix may have the least objective, so the residuals decide."""
        new, old = (
            (self.edges_in_doubt(s), max(c.kkt, 1e-4 * c.delta, 1e3 * c.infeasibility))
            for s, c in ((stage, stage.certificate), (self.best, self.best.certificate))
        )
        if new <= old:
            self.best = stage

    def check_solvable(self, C: Array, L: Array, budget: Budget) -> None:
        if not self.best.certificate.is_optimal(1e-3):
            rule_out_infeasible(self.constraints, L, self.backend, budget)
            rule_out_unbounded(C, L, self.units, self.backend, budget, self.constraints)
