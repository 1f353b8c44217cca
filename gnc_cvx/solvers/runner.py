"""Runs successive stages on one component, and turns each answer into a `Stage`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import checks
from ..base.errors import InputError
from ..certificate import certificate_of
from ..certificate.blocks import of_singletons
from ..certificate.cones import Multipliers
from ..certificate.constrained import constrained_certificate
from ..linalg.inverse import invert
from ..linalg.matrices import Array, SparseSymmetric, Weights
from ..stage import Budget, Stage, StageSolver, Status
from .options import SolverFunction


class StageRunner:
    """Keeps the stages. Each gets a fresh copy of `budget`, whose deadline covers them all."""

    def __init__(self, solver: StageSolver, budget: Budget) -> None:
        self.solver, self.budget = solver, budget
        self.stages: list[Stage] = []

    def solve(self, weights: Weights) -> SparseSymmetric:
        began, budget, self.weights = time.perf_counter(), Budget(**vars(self.budget)), weights
        last = self.stages[-1] if self.stages else None
        if last and last.status is Status.OPTIMAL and weights.same_pairs(last.L):
            stage = last
        else:
            stage = self.solver.solve(weights, budget)
        status = Status.OPTIMAL if stage.certificate.is_optimal(budget.tol) else stage.status
        seconds = time.perf_counter() - began
        self.stages.append(replace(stage, status=status, n_iter=budget.n_iter, seconds=seconds))
        return stage.psi


class SingletonSolver:
    """For variables that each are a component: Ψ_ii = 1 / (C_ii + L_ii)."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        variances, nowhere = self.diagonal + weights.diagonal, np.empty(0, np.int64)
        psi = SparseSymmetric(1 / variances, nowhere, nowhere, np.empty(0))
        return Stage(psi, weights, of_singletons(variances, psi))


class UserSolver:
    """Under constraints, `oracle` finds the multipliers with which its answers are certified."""

    def __init__(self, C: Array, function: SolverFunction, oracle: Any) -> None:
        self.C, self.function, self.oracle = C, function, oracle

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        multipliers = self.oracle.solve(weights, replace(budget)).multipliers if self.oracle else ()
        name, L = "The solver's answer", weights.dense()
        matrix = checks.floats(name, self.function(self.C.copy(), L.copy()))
        if matrix.shape == L.shape:
            matrix = (matrix + matrix.T) / 2  # column-wise solvers are symmetric only in the limit
        psi = SparseSymmetric.from_dense(checks.symmetric(name, matrix, len(L)))
        if invert(psi) is None:
            raise InputError(f"{name} is not positive definite. verify_solver may show why.")
        budget.n_iter = 1
        if self.oracle is None:
            return Stage(psi, weights, certificate_of(self.C, weights, psi))
        certificate = constrained_certificate(
            self.C, weights, psi, Multipliers(self.oracle.given, multipliers)
        )
        return Stage(psi, weights, certificate, multipliers=multipliers)
