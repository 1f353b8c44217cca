"""The oracle's main loop under constraints: solve, refine with the multipliers, certify."""

from __future__ import annotations

from dataclasses import replace

import cvxpy as cp
import numpy as np

from ..certificate import Unbounded
from ..certificate.cones import Constraint, Multipliers
from ..certificate.constrained import FEASIBLE, constrained_certificate
from ..linalg.matrices import Array, SparseSymmetric, Weights
from ..stage import Budget, LimitReached, Stage
from . import conic
from .augmented import rounds
from .constraints import rule_out_infeasible, stated
from .problem import StageProblem, stage_problem
from .recession import find_direction
from .refine import read_support

_ACCURACIES = {"scs": (1e-7, 1e-10), "clarabel": (1e-8,)}

_KKT = 1e-10

# An entry that a constraint holds at zero comes out as rounding, which is under this.
_ZERO = 1e-11


class ConstrainedOracle:
    """Works on a unit scale, with constraints whose terms are of size 1 there."""

    def __init__(self, C: Array, backend: str, constraints: tuple[Constraint, ...]) -> None:
        self.C, self.backend, self.given = C, backend, constraints
        self.stated: StageProblem | None = None

    def solve(self, given: Weights, /, budget: Budget) -> Stage:
        L, d = given.dense(), len(self.C)
        if self.stated is None:
            self.stated = self._state(L)
        C, L = self.C * self.units, L * self.units
        self.stated.weights.value = np.where(np.isinf(L), 0.0, L)
        psi, raw = np.eye(d), None
        y = Multipliers(self.constraints, tuple(np.zeros_like(c.b) for c in self.constraints))
        best, goal = self._judge(given, psi, y), min(budget.tol, _KKT / self.units.min())
        try:
            for attempt, accuracy in enumerate(_ACCURACIES[self.backend]):
                solved = conic.run(self.stated.problem, d, self.backend, accuracy, budget)
                if solved and np.isfinite(value := np.asarray(self.stated.Psi.value)).all():
                    raw, y = value * self.units, self._multipliers()
                    shift = np.sum([c.adjoint(v) for c, v in zip(*y, strict=True)], axis=0)
                    psi = read_support(C - shift, L, value)
                    best = _better(self._judge(given, psi, y), best)
                if attempt == 0 and not best.certificate.is_optimal(1e-3):
                    self._rule_out_no_answer(C, L, budget)
                for iterate in rounds(C, L, psi, y, budget):
                    best = _better(self._judge(given, *iterate), best)
                    if best.certificate.is_optimal(goal) and best.certificate.infeasibility < 1e-13:
                        break
                if best.certificate.is_optimal(goal):
                    break
        except LimitReached as limit:
            best = replace(best, status=limit.status)
        if best.certificate.infeasibility > FEASIBLE:  # no minimiser is proved to lie near
            best = replace(best, certificate=replace(best.certificate, delta=np.inf))
        return replace(best, raw_solution=raw)

    def _state(self, L: Array) -> StageProblem:
        # A constraint may give an answer even where a variable has no variance.
        variances = self.C.diagonal() + L.diagonal()
        scale = np.where(variances > 0, variances, 1.0) ** -0.5
        self.units = np.outer(scale, scale)
        scaled = (c.in_units(self.units).normalised(np.ones_like(L)) for c in self.given)
        self.constraints, self.factors = zip(*scaled, strict=True)
        problem, Psi, weights = stage_problem(self.C * self.units, np.isinf(L))
        self.own = stated(self.constraints, Psi)
        problem = cp.Problem(problem.objective, [*problem.constraints, *self.own])
        return StageProblem(problem, Psi, weights)

    def _multipliers(self) -> Multipliers:
        both = zip(self.constraints, self.own, strict=True)
        # A row that says only 0 ≥ 0 may come back with any multiplier.
        values = (c.into_dual(np.reshape(own.dual_value, c.b.shape) * c.binding) for c, own in both)
        return Multipliers(self.constraints, tuple(values))

    def _judge(self, L: Weights, psi: Array, y: Multipliers) -> Stage:
        sizes = np.sqrt(np.abs(np.outer(psi.diagonal(), psi.diagonal())))
        kept = SparseSymmetric.from_dense(np.where(abs(psi) < _ZERO * sizes, 0.0, psi) * self.units)
        values = (np.asarray(v * factor) for v, factor in zip(y.values, self.factors, strict=True))
        y = Multipliers(self.given, tuple(values))
        return Stage(kept, L, constrained_certificate(self.C, L, kept, y), multipliers=y.values)

    def _rule_out_no_answer(self, C: Array, L: Array, budget: Budget) -> None:
        rule_out_infeasible(self.constraints, L, self.backend, budget)
        if np.linalg.eigvalsh(C)[0] > 1e-9:
            return
        if (V := find_direction(C, L, self.backend, budget, self.constraints)) is not None:
            raise Unbounded(V * self.units / (V * self.units).trace())


def _better(new: Stage, old: Stage) -> Stage:
    """An infeasible matrix may have the least objective, so the residuals decide."""
    a, b = (
        max(c.kkt, 1e-4 * c.delta, 1e3 * c.infeasibility)
        for c in (new.certificate, old.certificate)
    )
    return new if a <= b else old
