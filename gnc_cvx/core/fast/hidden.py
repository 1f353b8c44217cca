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

from .exact_step import exact_step
from .free_pairs import rule_out_free_directions
from .hessian import Inverse, invert_hessian
from .newton import ProximalNewton
from .profile import Profile, ProfileCurvature, ProfileHessian
from .quadratic_model import Curvature, Face

# About this many d × d matrices are held at once, which the check of memory allows for.
DENSE_MATRICES = 20

# Newton's method is rerun with a tenth of the tolerance until the certificate accepts the answer.
# After this many runs the tolerance is usually near rounding, so that more would not help.
_ROUNDS = 6

# Undamped, the Hessian can be singular. A much larger floor would slow Newton's final convergence.
_LEAST_DAMPING = 1e-12

# A direction that proves there is no solution is sought only once some S_ii exceeds this. Before
# that the search is usually wasted. The value is not critical, since an unbounded S keeps growing.
_LARGE_DIAGONAL = 1e3


class ProfileNewton(ProximalNewton):
    """Proximal Newton on the sparse part S, which is `psi` here. H is the best one for each S.

    A limit on H's `rank` makes the problem nonconvex, and the result is then a local minimum.
    """

    # The largest systems that are factorised, before and after conjugate gradients have failed.
    # They trade the cubic cost of a factorisation against slow convergence, as in the base class.
    max_factorised = 300
    max_factorised_after_cg_fails = 4000
    most_work_share = 1.0  # This Hessian costs more to form than the base class's does.
    least_gain_share = 0.0  # Damping alone can make a step's gain small.

    def __init__(
        self, C: Array, L: Array, M: Array, *starts: Array, rank: int | None = None
    ) -> None:
        self.M = M
        self.max_rank = len(C) if rank is None else rank
        self.damping = 1.0
        super().__init__(C, L, *starts)

    def evaluate(self, factor: Array) -> float:
        """−log det S plus the best H's terms, at the trial point S = UᵀU, where U is `factor`."""
        self.trial_profile = Profile.of(self.C - self.M, factor, self.max_rank)
        return super().evaluate(factor) + self.trial_profile.value

    def differentiate(self, factor: Array) -> Array:
        """Adopt the profile of the point that was evaluated last, and return W = (S − H)⁻¹."""
        self.profile = self.trial_profile
        return self.profile.W

    def line_search(self, D: Array, slope: float) -> float:
        """Search along D as usual, return the step's length, and adapt the Hessian's damping.

        The Hessian jumps where the rank changes, so the quadratic model may be poor. As in
        Levenberg's method, the damping falls after a full step, and rises after any other.
        """
        length = super().line_search(D, slope)
        self.damping = min(max(self.damping * (0.2 if length == 1 else 5), _LEAST_DAMPING), 1)
        return length

    def curvature(self, face: Face) -> Curvature:
        return ProfileCurvature(face, self.psi, ProfileHessian(self.profile, self.damping))

    def unknowns(self, face: Face) -> int:
        """The size of the face, inflated because each factor adds to the cost of the Hessian."""
        return round(len(face.x) * (1 + self.profile.rank / 3) ** 0.5)

    def exact_step(self, face: Face, budget: Budget) -> Array:
        """The minimiser on the face of the quadratic model with the damped Hessian."""
        hessian = ProfileHessian(self.profile, self.damping)

        def invert(part: Face) -> Inverse:
            budget.charge(0.1 * self.profile.rank * len(self.C) * len(part.x) ** 2)
            return invert_hessian(part.rows, part.cols, hessian, budget)

        return exact_step(face, hessian, invert, budget)

    def look_for_direction(self, D: Array) -> None:
        """Once S is large, raise `Unbounded` if the step D or S proves that there is no solution.

        The base class tries directions in which only S grows. `check_direction` lets H grow too.
        """
        if self.psi.diagonal().max() > _LARGE_DIAGONAL:
            super().look_for_direction(D)
            for guess in (np.where(self.L == 0, D, 0.0), D, self.psi):
                check_direction(self.C, self.L, self.M, guess)


class HiddenSolver:
    """Solves the stages with hidden factors in turn, each starting from the last one's S."""

    def __init__(self, C: Array) -> None:
        check_memory(len(C), DENSE_MATRICES, "A stage with hidden factors")
        self.C = C
        self.starts: list[Array] = []

    def solve(self, weights: Weights, budget: Budget) -> Stage:
        """Solve one stage, or raise `Unbounded`. At a limit, return the iterate with that status.

        Newton's method works on the scale where C + L has a unit diagonal. The answer and its
        certificate are in the caller's units.
        """
        variances = self.C.diagonal() + weights.diagonal
        if variances.min() <= 0:
            unbounded = variances <= 0  # f falls without limit as these S_ii grow
            raise Unbounded(np.diag(np.where(unbounded, 1 / unbounded.sum(), 0.0)))
        scale = variances**-0.5
        units = np.outer(scale, scale)
        unscaled = self.C, weights.dense(), hidden_weight_of(weights).dense()
        C, L, M = (units * matrix for matrix in unscaled)
        newton = ProfileNewton(C, L, M, *self.starts)

        def answer() -> Stage:
            """The present S and H = AAᵀ in the caller's units, with their certificate."""
            S = SparseSymmetric.from_dense(newton.psi * units)
            A = scale[:, None] * newton.profile.A
            return StageWithFactors(S, weights, hidden_certificate(*unscaled, S, A), parts=(A,))

        try:
            rule_out_free_directions(C, L, budget)
            first_target = min(budget.tol / variances.max(), 1e-4)
            for target in first_target * 0.1 ** np.arange(_ROUNDS):
                newton.converge(target, budget)
                stage = answer()
                if budget.accepts(stage.certificate):
                    break
        except LimitReached as limit:
            stage = replace(answer(), status=limit.status)
        except Unbounded as found:
            raise found.in_units(units) from None
        self.starts = [newton.psi]
        return stage
