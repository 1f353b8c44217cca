"""The sparse route's main loop: solve on a working set, certify, and admit the pairs that fail."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.core.certificate.bounds import OPTIMAL_DELTA
from gnc_cvx.core.certificate.sparse import sparse_certificate
from gnc_cvx.core.linalg.entries import Entries, TooDense
from gnc_cvx.core.linalg.matrices import Indices, SparseSymmetric, Weights, all_pairs
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.linalg.supernodes import Supernodes
from gnc_cvx.core.stage import Budget, LimitReached, Stage

from .quasi_newton import QuasiNewton
from .sparse_newton import SparseNewton

_ROUNDS = 40

# No other method would improve on an answer with so small a δ.
_ROUNDING = 1e-9


class Stalled(Exception):
    """Newton's method did not converge. `answer` is as far as it came."""

    def __init__(self, answer: Stage) -> None:
        self.answer = answer


class MostSteps(NamedTuple):
    """What a factorisation may take in each form. With 0, that form is not tried."""

    by_entries: float
    by_supernodes: float


class SparseSolver:
    """Solves the stages of one component with no dense matrix.

    It raises `TooDense` once a factorisation would take more than `most_steps`.
    """

    def __init__(self, C: Entries, first: Weights, most_steps: MostSteps) -> None:
        self.C, self.most_steps = C, most_steps
        usual, L = first.split_common()
        rows, cols = all_pairs(L, *([C.above(usual)] if usual < math.inf else []))
        strong = np.abs(C.at(rows, cols)) > L.at(rows, cols, usual)
        self._work_on(rows[strong], cols[strong])
        self.last: SparseSymmetric | None = None

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        kkt, delta = budget.tol / 10, OPTIMAL_DELTA * math.sqrt(budget.share) / 100
        for _ in range(_ROUNDS):
            newton, limit, converged = self.newton, None, False
            newton.begin(np.append(weights.diagonal, weights.at(*newton.pairs)), self.last)
            try:
                converged = newton.converge(kkt, delta, budget)
            except LimitReached as reached:
                limit = reached
            psi = self.last = newton.psi
            certificate, R = sparse_certificate(self.C, weights, psi, newton.pattern)
            if limit is not None:
                return Stage(psi, weights, certificate, status=limit.status)
            if budget.accepts(certificate):
                return Stage(psi, weights, certificate)
            if R is None:
                break
            rows, cols = all_pairs(psi, R.where(R.values != 0))
            d = len(self.C)
            complete = np.isin(rows * d + cols, newton.rows * d + newton.cols).all()
            if not converged and certificate.delta < _ROUNDING:
                return Stage(psi, weights, certificate)
            if not converged and (complete or newton.diverges):
                break
            if complete:
                kkt, delta = kkt / 10, delta / 100
            else:
                self._work_on(rows, cols)
        raise Stalled(Stage(psi, weights, certificate))

    def _work_on(self, rows: Indices, cols: Indices) -> None:
        d, (by_entry, by_supernode) = len(self.C), self.most_steps
        if pattern := Pattern.of(d, rows, cols, by_entry):
            self.newton = SparseNewton(self.C, rows, cols, pattern)
        elif by_supernode and (supernodes := Supernodes.of(d, rows, cols, by_supernode)):
            self.newton = QuasiNewton(self.C, rows, cols, supernodes)
        else:
            raise TooDense
