"""The sparse route's main loop: solve on a working set, certify, and admit the pairs that fail."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.core.certificate.bounds import OPTIMAL_DELTA
from gnc_cvx.core.certificate.sparse import sparse_certificate
from gnc_cvx.core.linalg.entries import Entries, TooDense
from gnc_cvx.core.linalg.matrices import Indices, SparseSymmetric, Weights, union_of_pairs
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.linalg.supernodes import Supernodes
from gnc_cvx.core.stage import Budget, LimitReached, Stage

from .quasi_newton import QuasiNewton
from .sparse_newton import SparseNewton

# A safeguard on the rounds of solving and certifying. After it the dense route takes over.
_ROUNDS = 40

# A stalled answer with δ under this is returned, since the dense route would not improve on it.
_ROUNDING = 1e-9


class Stalled(Exception):
    """Newton's method did not converge. `answer` is as far as it came."""

    def __init__(self, answer: Stage) -> None:
        self.answer = answer


class MostSteps(NamedTuple):
    """The most multiply-adds allowed to each kind of factorisation. 0 rules out supernodes."""

    by_entries: float
    by_supernodes: float


class SparseSolver:
    """Solves the stages of one component with no dense matrix.

    It raises `TooDense` once a factorisation would take more than `most_steps`.
    """

    def __init__(self, C: Entries, first: Weights, most_steps: MostSteps) -> None:
        """The first working set is the pairs with |C_ij| > L_ij, for the `first` weights L."""
        self.C, self.most_steps = C, most_steps
        common_weight, exceptions = first.split_common()
        candidates = [exceptions]
        if common_weight < math.inf:
            candidates.append(C.above(common_weight))
        rows, cols = union_of_pairs(*candidates)
        strong = np.abs(C.at(rows, cols)) > exceptions.at(rows, cols, common_weight)
        self._work_on(rows[strong], cols[strong])
        self.last: SparseSymmetric | None = None

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """Solve on the working set, and add the pairs that violate the KKT condition, until done.

        Raises `Stalled` if Newton's method fails, and `TooDense` if the factor fills in.
        """
        d = len(self.C)
        # These are stricter than the certificate, since Newton's method only estimates δ.
        kkt_target = budget.tol / 10
        delta_target = OPTIMAL_DELTA * math.sqrt(budget.share) / 100
        for _ in range(_ROUNDS):
            newton = self.newton
            newton.begin(np.append(weights.diagonal, weights.at(*newton.pairs)), self.last)
            limit, converged = None, False
            try:
                converged = newton.converge(kkt_target, delta_target, budget)
            except LimitReached as reached:
                limit = reached
            psi = self.last = newton.psi
            certificate, R = sparse_certificate(self.C, weights, psi, newton.pattern)
            if limit is not None:
                return Stage(psi, weights, certificate, status=limit.status)
            if budget.accepts(certificate):
                return Stage(psi, weights, certificate)
            if R is None:  # the certificate did not find Ψ to be positive definite
                break
            rows, cols = union_of_pairs(psi, R.where(R.values != 0))
            has_all_pairs = np.isin(rows * d + cols, newton.rows * d + newton.cols).all()
            if not converged and certificate.delta < _ROUNDING:
                return Stage(psi, weights, certificate)
            if not converged and (has_all_pairs or newton.diverges):
                break
            if has_all_pairs:  # the working set is right, so only accuracy is lacking
                kkt_target /= 10
                delta_target /= 100
            else:
                self._work_on(rows, cols)
        raise Stalled(Stage(psi, weights, certificate))

    def _work_on(self, rows: Indices, cols: Indices) -> None:
        """Make these pairs the working set, and choose the method by the fill of their factor."""
        d, most = len(self.C), self.most_steps
        if pattern := Pattern.of(d, rows, cols, most.by_entries):
            self.newton = SparseNewton(self.C, rows, cols, pattern)
        elif most.by_supernodes and (panels := Supernodes.of(d, rows, cols, most.by_supernodes)):
            self.newton = QuasiNewton(self.C, rows, cols, panels)
        else:
            raise TooDense
