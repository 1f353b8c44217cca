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

DENSE_MATRICES = 3  # how many d × d matrices the dense route holds at once, besides C

# The next seven are rough break-even points in speed. Every route has the same certificate.
SMALL_TO = 30  # Up to this d, the dense route's time goes to Python, so `SmallSolver` is tried.
SPARSE_FROM = 1500  # Below this d, dense matrices are cheap, so the sparse route is not tried.
MAX_PAIRS_PER_VARIABLE = 12  # With more pairs per variable, a sparse factor is likely to fill in.

# A step is one multiply-add of a sparse factorisation, done entry by entry or by supernodes.
MAX_STEPS_PER_ENTRY = 0.02  # Entry by entry, it beats the dense route up to this times d² steps.
MAX_STEPS_PER_VARIABLE = 300  # Past this times d steps, supernodes are quicker than entry by entry.
SUPERNODES_FROM = 6000  # Supernodes can beat the dense route only from this d on.
MAX_SUPERNODAL_STEPS_PER_ENTRY = 1.0  # They do so up to this times d² steps.

_CHECK_MEMORY_ABOVE = 5000  # Up to this d, the dense route needs under 1 GB, and is assumed to fit.
_BYTES_PER_ENTRY = 200  # the memory for an entry of a supernodal factor, with all its indices

# Where the sparse route diverges, a proof of no solution is sought among this many variables.
# More would find more proofs, but that search uses dense Newton steps, which cost d³ or more.
_N_SUSPECTS = 200


def choose_route(C: Entries, component: Component) -> StageSolver:
    """The solver likely to be quickest for this component of C, by its size and number of pairs."""
    variables, first_weights, n_pairs = component
    if n_pairs == 0:
        return _SingletonSolver(C.diagonal[variables])
    d = len(variables)
    submatrix = C.submatrix(variables)
    if d <= SMALL_TO:
        return SmallSolver(submatrix.dense())
    if d >= SPARSE_FROM and (n_pairs is None or n_pairs <= MAX_PAIRS_PER_VARIABLE * d):
        with suppress(TooDense):
            return _SparseFirst(submatrix, first_weights)
    return _dense_solver(submatrix)


def store_dense(C: Entries) -> Stored:
    """Form all of a C that has too many large entries to list, if the dense route fits too."""
    memory.check_memory(len(C), 1 + DENSE_MATRICES, "So small an alpha", "Use a larger alpha.")
    return Stored(C.dense())


def _dense_solver(C: Entries) -> FastSolver:
    """The dense route for C. It raises `TooLarge` if there is not enough memory."""
    n_matrices = DENSE_MATRICES if isinstance(C, Stored) else DENSE_MATRICES + 1  # one more for C
    memory.check_memory(
        len(C), n_matrices, "A component with so many cycles", "Use a larger alpha."
    )
    return FastSolver(C.dense())


class _SingletonSolver:
    """Solves for isolated variables, where Ψ is diagonal with Ψ_ii = 1 / (C_ii + L_ii)."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """The closed form Ψ_ii = 1 / (C_ii + L_ii), with its certificate."""
        variances = self.diagonal + weights.diagonal
        psi = SparseSymmetric.from_diagonal(1 / variances)
        return Stage(psi, weights, of_singletons(variances, psi))


class _SparseFirst:
    """The sparse route, until its factor fills in or it stalls; from then on the dense one."""

    def __init__(self, C: Entries, first_weights: Weights) -> None:
        """Start the sparse route, with limits on the steps that a factorisation may take."""
        self.C = C
        d = len(C)
        n_entries = d**2
        by_entries = min(MAX_STEPS_PER_ENTRY * n_entries, MAX_STEPS_PER_VARIABLE * d)
        by_supernodes = MAX_SUPERNODAL_STEPS_PER_ENTRY * n_entries if d >= SUPERNODES_FROM else 0.0
        if d > _CHECK_MEMORY_ABOVE:
            free_bytes = memory.available()
            if free_bytes < 8 * (DENSE_MATRICES + 1) * n_entries:
                # The dense route does not fit, so only memory limits the factor. A dense factor
                # of m entries takes about m^1.5 / 2 steps.
                by_supernodes = (free_bytes / _BYTES_PER_ENTRY) ** 1.5 / 2
        most_steps = MostSteps(by_entries, by_supernodes)
        self.solver: StageSolver = SparseSolver(C, first_weights, most_steps)

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """Solve a stage, and switch to the dense route for good if the sparse one fails.

        If the dense route does not fit in memory, a stalled sparse answer is returned as it is.
        """
        try:
            return self.solver.solve(weights, budget)
        except Stalled as stalled:
            stalled_answer = stalled.answer
            self._look_for_unbounded_direction(weights, stalled_answer.psi.diagonal, budget)
        except TooDense:
            stalled_answer = None
        try:
            self.solver = _dense_solver(self.C)
        except memory.TooLarge:
            if stalled_answer is None:
                raise
            return stalled_answer
        return self.solver.solve(weights, budget)

    def _look_for_unbounded_direction(
        self, weights: Weights, psi_diagonal: Array, budget: Budget
    ) -> None:
        """Raise `Unbounded` if the stage has no solution on the variables whose Ψ_ii are largest.

        A direction along which their objective falls without limit, padded with zeros, is such a
        direction for the whole stage. If none is found, the stage may still have no solution.
        """
        if len(psi_diagonal) <= _N_SUSPECTS:  # the dense route, which comes next, will decide
            return
        growth = psi_diagonal * (self.C.diagonal + weights.diagonal)  # 1 for an isolated variable
        suspects = np.sort(np.argsort(growth)[-_N_SUSPECTS:])
        i, j = np.triu_indices(_N_SUSPECTS, 1)
        L = np.diag(weights.diagonal[suspects])
        L[i, j] = L[j, i] = weights.at(suspects[i], suspects[j])
        try:
            # The budget is copied so that these iterations are not counted as the stage's.
            FastSolver(self.C.submatrix(suspects).dense()).solve(
                Weights.of(len(L), L), replace(budget)
            )
        except Unbounded as found:
            raise Unbounded(found.direction, suspects[found.variables]) from None
