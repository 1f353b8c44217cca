"""The fast solver of a stage with hidden factors: proximal Newton on S, with H profiled out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.certificate import Unbounded
from gnc_cvx.core.certificate.hidden import check_direction, hidden_certificate
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, Weights
from gnc_cvx.core.low_rank import (
    StageWithFactors,
    hidden_weight_of,
)
from gnc_cvx.core.stage import Budget, LimitReached, Stage

from .hessian import Inverse, invert_hessian
from .newton import ProximalNewton, rule_out_free_directions
from .profile import Profile, ProfileCurvature, ProfileHessian
from .quadratic_model import Curvature, Face

DENSE_MATRICES = 20

# Each asks for a tenth of the residual before, until the certificate accepts the answer.
_ROUNDS = 6

_LEAST_DAMPING = 1e-12


class ProfileNewton(ProximalNewton):
    """Here `psi` is S. With a limit on the `rank`, it finds a local minimum."""

    small_face, large_face = 300, 4000

    def __init__(
        self, C: Array, L: Array, M: Array, *starts: Array, rank: int | None = None
    ) -> None:
        self.M, self.rank, self.damping = M, len(C) if rank is None else rank, 1.0
        super().__init__(C, L, *starts)

    def evaluate(self, factor: Array) -> float:
        self.trial = Profile.of(self.C - self.M, factor, self.rank)
        return super().evaluate(factor) + self.trial.value

    def differentiate(self, factor: Array) -> Array:
        self.profile = self.trial
        return self.profile.W

    def line_search(self, D: Array, slope: float) -> float:
        """The Hessian jumps where the rank changes, so it is damped more after a short step."""
        length = super().line_search(D, slope)
        self.damping = min(max(self.damping * (0.2 if length == 1 else 5), _LEAST_DAMPING), 1)
        return length

    def curvature(self, face: Face) -> Curvature:
        return ProfileCurvature(face, self.psi, ProfileHessian(self.profile, self.damping))

    def unknowns(self, face: Face) -> int:
        """Each factor adds to the cost of forming the system, so it counts as a larger one."""
        return round(len(face.x) * (1 + self.profile.rank / 3) ** 0.5)

    def newton_step(self, face: Face, budget: Budget) -> tuple[Inverse, Array]:
        budget.charge(0.1 * self.profile.rank * len(self.C) * len(face.x) ** 2)
        hessian = ProfileHessian(self.profile, self.damping)
        inverse = invert_hessian(face.rows, face.cols, hessian, budget)
        return inverse, inverse(-face.multiplicity * face.gradient)

    def look_for_direction(self, D: Array) -> None:
        # While S is moderate it is on its way to an answer, and the search would be wasted.
        if self.psi.diagonal().max() > 1e3:
            super().look_for_direction(D)
            for guess in (np.where(self.L == 0, D, 0.0), D, self.psi):
                check_direction(self.C, self.L, self.M, guess)


class HiddenSolver:
    """Solves the stages in turn, each from the last one's S, on the scale where C + L has 1s."""

    def __init__(self, C: Array) -> None:
        check_memory(len(C), DENSE_MATRICES, "A stage with hidden factors")
        self.C = C
        self.starts: list[Array] = []

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        variances = self.C.diagonal() + weights.diagonal
        if variances.min() <= 0:
            raise Unbounded(np.diag((variances <= 0) / np.sum(variances <= 0)))
        scale = variances**-0.5
        units = np.outer(scale, scale)
        unscaled = self.C, weights.dense(), hidden_weight_of(weights).dense()
        C, L, M = (units * matrix for matrix in unscaled)
        newton = ProfileNewton(C, L, M, *self.starts)

        def answer() -> Stage:
            S, A = SparseSymmetric.from_dense(newton.psi * units), scale[:, None] * newton.profile.A
            return StageWithFactors(S, weights, hidden_certificate(*unscaled, S, A), parts=(A,))

        try:
            rule_out_free_directions(C, L, budget)
            for residual in min(budget.tol / variances.max(), 1e-4) * 0.1 ** np.arange(_ROUNDS):
                newton.converge(residual, budget)
                if budget.accepts((stage := answer()).certificate):
                    break
        except LimitReached as limit:
            stage = replace(answer(), status=limit.status)
        except Unbounded as found:
            raise found.in_units(units) from None
        self.starts = [newton.psi]
        return stage
