"""Chooses the solver for one component."""

from __future__ import annotations

from ..base.entries import Entries
from ..base.memory import check_memory
from ..fast import FastSolver
from ..stage import StageSolver
from .components import Component
from .options import SolverOptions
from .runner import SingletonSolver, UserSolver

# Dense matrices that the dense route holds at once, besides C.
DENSE_MATRICES = 4


def solver_for(C: Entries, component: Component, options: SolverOptions) -> StageSolver:
    if backend := options.backend(len(C)):
        from ..oracle.solver import OracleSolver  # loads CVXPY

        return OracleSolver(C.dense(), backend)
    if callable(options.solver):
        return UserSolver(C.dense(), options.solver)
    if component.n_pairs == 0:
        return SingletonSolver(C.diagonal[component.variables])
    check_memory(len(component.variables), DENSE_MATRICES)
    return FastSolver(C.among(component.variables).dense())
