"""Runs successive stages on one component, and turns each answer into a `Stage`."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..certificate import certificate_of
from ..certificate.blocks import of_singletons
from ..certificate.constrained import constrained_certificate
from ..linalg.inverse import invert
from ..linalg.matrices import Array, SparseSymmetric, Weights
from ..stage import Answer, Budget, Compact, Stage, StageSolver, Status, compact
from .options import SolverFunction


class StageRunner:
    """Keeps the stages. Each gets a fresh copy of `budget`, whose deadline covers them all."""

    def __init__(self, solver: StageSolver, budget: Budget) -> None:
        self.solver, self.budget = solver, budget
        self.stages: list[Stage] = []

    def solve(self, weights: Weights) -> SparseSymmetric:
        began, budget, self.weights = time.perf_counter(), Budget(**vars(self.budget)), weights
        last = self.stages[-1] if self.stages else None
        if last and last.status is Status.OPTIMAL and weights.same_pairs(compact(last).weights):
            psi, _, raw, multipliers = compact(last)
            answer = Answer(psi, last.certificate, raw=raw, multipliers=multipliers)
        else:
            answer = self.solver.solve(weights, budget)
        optimal = answer.certificate.is_optimal(budget.tol)
        status = Status.OPTIMAL if optimal else answer.shortfall
        seconds = time.perf_counter() - began
        matrices = Compact(answer.psi, weights, answer.raw, answer.multipliers)
        self.stages.append(Stage(status, answer.certificate, budget.n_iter, seconds, matrices))
        return answer.psi


class SingletonSolver:
    """For variables that each are a component: Ψ_ii = 1 / (C_ii + L_ii)."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    def solve(self, weights: Weights, budget: Budget) -> Answer:
        variances, nowhere = self.diagonal + weights.diagonal, np.empty(0, np.int64)
        psi = SparseSymmetric(1 / variances, nowhere, nowhere, np.empty(0))
        return Answer(psi, of_singletons(variances, psi))


class UserSolver:
    """Under constraints, `oracle` finds the multipliers with which its answers are certified."""

    def __init__(self, C: Array, function: SolverFunction, oracle: StageSolver | None) -> None:
        self.C, self.function, self.oracle = C, function, oracle

    def solve(self, weights: Weights, budget: Budget) -> Answer:
        multipliers = (
            self.oracle.solve(weights, replace(budget)).multipliers if self.oracle else None
        )
        name, L = "The solver's answer", weights.dense()
        matrix = checks.floats(name, self.function(self.C.copy(), L.copy()))
        if matrix.shape == L.shape:
            matrix = (matrix + matrix.T) / 2  # column-wise solvers are symmetric only in the limit
        psi = SparseSymmetric.from_dense(checks.symmetric(name, matrix, len(L)))
        if invert(psi) is None:
            raise InputError(f"{name} is not positive definite. verify_solver may show why.")
        budget.n_iter = 1
        if multipliers is None:
            return Answer(psi, certificate_of(self.C, weights, psi))
        certificate = constrained_certificate(self.C, weights, psi, multipliers)
        return Answer(psi, certificate, multipliers=multipliers)
