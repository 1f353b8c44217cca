"""Chooses the solver for one component: dense or sparse, by what each would cost."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from gnc_cvx.base import memory
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.certificate.blocks import of_singletons
from gnc_cvx.core.linalg.entries import Entries, Stored, TooDense
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.stage import Budget, Component, Stage, StageSolver

from .small import SmallSolver
from .solver import FastSolver
from .sparse import MostSteps, SparseSolver, Stalled

# Dense matrices that the dense route holds at once, besides C.
DENSE_MATRICES = 3

# Up to this size, plain coordinate descent is tried first.
SMALL_TO = 30

# The sparse route is tried from this size on, and up to this many pairs for each variable.
SPARSE_FROM, SPARSE_PAIRS = 1500, 12

# A stage costs the same on both routes when a sparse factorisation takes this many steps for
# each entry of the dense matrix.
STEPS_PER_ENTRY = 0.02

# Past so many steps for each variable, supernodes are quicker. They beat the dense route in turn
# from this size on, up to so many steps for each entry.
SLOTS_PER_VARIABLE, SUPERNODES_FROM, SUPERNODAL_STEPS_PER_ENTRY = 300, 6000, 1.0

_BYTES_PER_ENTRY = 200  # of a supernodal factor, with all that indexes it

# Where Newton's method diverges, a proof of no solution is sought among this many variables.
_SUSPECTS = 200


def choose_route(C: Entries, component: Component) -> StageSolver:
    variables, first, n_pairs = component
    if n_pairs == 0:
        return _SingletonSolver(C.diagonal[variables])
    d, part = len(variables), C.among(variables)
    if d <= SMALL_TO:
        return SmallSolver(part.dense())
    if d >= SPARSE_FROM and (n_pairs or 0) <= SPARSE_PAIRS * d:
        with suppress(TooDense):
            return _SparseFirst(part, first)
    return _dense_solver(part)


def store_dense(C: Entries) -> Stored:
    """For a matrix with too many strong entries to list."""
    memory.check_memory(len(C), 1 + DENSE_MATRICES, "So small an alpha", "Use a larger alpha.")
    return Stored(C.dense())


def _dense_solver(C: Entries) -> FastSolver:
    memory.check_memory(
        len(C),
        DENSE_MATRICES + (not isinstance(C, Stored)),
        "A component with so many cycles",
        "Use a larger alpha.",
    )
    return FastSolver(C.dense())


class _SingletonSolver:
    """For variables that each are a component: Ψ_ii = 1 / (C_ii + L_ii)."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        variances = self.diagonal + weights.diagonal
        psi = SparseSymmetric.from_diagonal(1 / variances)
        return Stage(psi, weights, of_singletons(variances, psi))


class _SparseFirst:
    """The sparse route, until its factor fills in or it stalls; from then on the dense one."""

    def __init__(self, C: Entries, first: Weights) -> None:
        self.C, entries = C, len(C) ** 2
        slots = min(STEPS_PER_ENTRY * entries, SLOTS_PER_VARIABLE * len(C))
        steps = SUPERNODAL_STEPS_PER_ENTRY * entries if len(C) >= SUPERNODES_FROM else 0.0
        if len(C) > 5000 and (free := memory.available()) < 8 * (DENSE_MATRICES + 1) * entries:
            steps = (free / _BYTES_PER_ENTRY) ** 1.5 / 2  # there is no other route
        self.solver: StageSolver = SparseSolver(C, first, MostSteps(slots, steps))

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        try:
            return self.solver.solve(weights, budget)
        except Stalled as stalled:
            rough = stalled.answer
            self._rule_out_unbounded(weights, rough.psi.diagonal, budget)
        except TooDense:
            rough = None
        try:
            self.solver = _dense_solver(self.C)
        except memory.TooLarge:
            if rough is None:
                raise
            return rough
        return self.solver.solve(weights, budget)

    def _rule_out_unbounded(self, weights: Weights, diagonal: Array, budget: Budget) -> None:
        """A direction for some of the variables is one for all of them."""
        if len(diagonal) <= _SUSPECTS:
            return
        growth = diagonal * (self.C.diagonal + weights.diagonal)
        suspects, (i, j) = np.sort(np.argsort(growth)[-_SUSPECTS:]), np.triu_indices(_SUSPECTS, 1)
        L = np.diag(weights.diagonal[suspects])
        L[i, j] = L[j, i] = weights.at(suspects[i], suspects[j])
        try:
            FastSolver(self.C.among(suspects).dense()).solve(Weights.of(len(L), L), replace(budget))
        except Unbounded as found:
            raise Unbounded(found.direction, suspects[found.variables]) from None
