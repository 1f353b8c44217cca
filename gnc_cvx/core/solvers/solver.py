"""Chooses what solves the stages: the fast solver, the oracle or the user's function."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.models import Model, Plain
from gnc_cvx.core.stage import Budget, Candidate, Component, Stage, StageSolver, Status

# A user's solver, which takes C and the weights L, and returns Ψ.
SolverFunction = Callable[[Array, Array], Any]

# The default KKT residual. It is far below the sampling error of any correlation, and far enough
# above rounding error that ill-conditioned stages can still reach it.
TOL = 1e-6


@dataclass(frozen=True, eq=False)
class Solver:
    """A model, a way to solve its stages, and the limits on that work.

    A `function` is the user's solver, and a `backend` alone selects the CVXPY oracle. With both,
    the oracle only supplies multipliers for the certificate. With neither, the model's fast solver
    is used.
    """

    model: Model = field(default_factory=Plain)
    backend: str | None = None  # the oracle's conic solver, "scs" or "clarabel"
    function: SolverFunction | None = None
    tol: float = TOL
    max_iter: int | None = None
    max_seconds: float | None = None  # for all the stages of one problem

    @property
    def is_fast(self) -> bool:
        """Whether the fast solver is used, and not the oracle or a user's function."""
        return self.backend is None and self.function is None

    def for_component(self, C: Entries, component: Component, budget: Budget) -> ComponentSolver:
        """A solver for the successive stages of Algorithm 1 on `component`, a set of variables.

        C is the whole matrix. Only the fast solver splits a problem, so for the CVXPY oracle or a
        user's function, the component is always all of C.
        """
        oracle = self.model.oracle(C.dense(), self.backend) if self.backend else None
        if self.function is not None:
            method: StageSolver = _UserSolver(self.model, C.dense(), self.function, oracle)
        else:
            method = oracle or self.model.fast_solver(C, component)
        return ComponentSolver(self.model, method, budget)


class ComponentSolver:
    """Solves the successive stages of one component, and says whether each is optimal."""

    def __init__(self, model: Model, method: StageSolver, budget: Budget) -> None:
        self.model, self.method, self.budget = model, method, budget
        self.last: Stage | None = None

    def solve(self, weights: Weights) -> Stage:
        """Solve the next stage, and call it optimal only if its certificate says so.

        If the last stage was optimal and the weights have not changed, its answer is reused.
        """
        began = time.perf_counter()
        budget = Budget(**vars(self.budget))  # each stage counts its own iterations and work
        self.weights = weights  # the error needs them if this stage has no solution
        stage = self.last
        if not (stage and stage.status is Status.OPTIMAL and weights.same_pairs(stage.L)):
            stage = self.method.solve(weights, budget)
        status = Status.OPTIMAL if stage.certificate.is_optimal(budget.tol) else stage.status
        seconds = time.perf_counter() - began
        self.last = replace(
            stage, status=status, n_iter=budget.n_iter, seconds=seconds, work=budget.spent
        )
        return self.last


@dataclass(frozen=True, eq=False)
class _UserSolver:
    """Calls the user's function for each stage, and certifies the matrix that it returns."""

    model: Model
    C: Array
    function: SolverFunction
    oracle: StageSolver | None  # it finds the multipliers, where the certificate needs some

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """The function gets copies of C and L, so it cannot change those of the certificate."""
        multipliers = self.oracle.solve(weights, replace(budget)).multipliers if self.oracle else ()
        name, L = "The solver's answer", weights.dense()
        matrix = checks.floats(name, self.function(self.C.copy(), L.copy()))
        if matrix.shape == L.shape:
            matrix = (matrix + matrix.T) / 2  # column-wise solvers are symmetric only in the limit
        psi = SparseSymmetric.from_dense(checks.symmetric(name, matrix, len(L)))
        if invert(psi) is None:
            raise InputError(f"{name} is not positive definite. verify_solver may show why.")
        budget.n_iter = 1
        certificate = self.model.certify(self.C, weights, Candidate(psi, multipliers))
        return Stage(psi, weights, certificate, multipliers=multipliers)
