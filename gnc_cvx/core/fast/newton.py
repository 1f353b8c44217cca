"""Proximal Newton's method on Ψ, for stages on which the sweeps over W stall.

That happens if C is indefinite, Ψ is ill-conditioned, or the stage has no solution. Every iterate
is positive definite and lowers f, up to rounding, so the last one is the best.
"""

from __future__ import annotations

import copy
import math
from functools import partial

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.core.certificate import Unbounded, proof_from
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget, LimitReached, Status

from .complement import inverse_on, unknowns
from .exact_step import exact_step
from .hessian import Kronecker, factorisation_work
from .quadratic_model import Curvature, DenseCurvature, Face, iterative_step, largest_in_rows

# A safeguard: a stage that is still unsolved after this many steps gets the status of a limit.
_MAX_STEPS = 300

# Far from the answer a step should about double Ψ, and 2⁵⁰ nearly exhausts double precision. So
# this many large steps mean that Ψ is stuck near the boundary of the cone, and we restart.
_LARGE_STEPS_BEFORE_RESTART = 50

# The ridges of that restart. The last is below the slope that a proof attributes to rounding.
_RIDGES = 0.1 ** np.arange(14)
_STEPS_PER_RIDGE = 30  # a safeguard, since each ridge needs only a rough solution


class ProximalNewton:
    """Minimises the f of a stage. The iterate is `psi`, with its inverse `W` and its `objective`.

    A subclass can replace −log det Ψ by another smooth function. It overrides `evaluate`,
    `differentiate`, and the methods that use the Hessian.
    """

    # A Newton system with up to `max_factorised` unknowns is factorised, at a cubic cost. Larger
    # ones go to conjugate gradients. Once those have failed, the second limit applies instead.
    max_factorised = 2500
    max_factorised_after_cg_fails = 8000  # the factor then takes 0.5 GB

    # They have failed if they take over this share of a factorisation's work. They also have if
    # the step gains no more than this share of δ², which it would gain with an exact
    # preconditioner, since their own test of convergence is then misleading.
    most_work_share = 0.5
    least_gain_share = 1e-3

    def __init__(self, C: Array, L: Array, *starts: Array, ridge: float = 0.0) -> None:
        """Minimise f + `ridge`·tr Ψ, beginning at the best of the identity and `starts`."""
        self.C, self.L, self.ridge = C, L, ridge
        self._start(*starts)

    def _start(self, *starts: Array) -> None:
        """Move to whichever of the identity and `starts` has the least objective."""
        self.objective = math.inf
        self.factorise_up_to = self.max_factorised
        for start in (np.eye(len(self.C)), *starts):
            self._accept(start, self.objective)

    def converge(self, target: float, budget: Budget, largest: float = math.inf) -> None:
        """Take Newton steps until `kkt` and δ are at most `target`, or rounding stops progress.

        It also stops once some Ψ_ii exceeds `largest`.
        Raises `Unbounded` if there is no solution, and `LimitReached` if the steps run out.
        """
        least_delta = gain = math.inf
        n_stagnant = n_large_steps = 0
        for _ in range(_MAX_STEPS):
            face, kkt, delta = self._face()
            # Near the answer each step should at least halve δ. With a huge Ψ, rounding alone
            # keeps δ high, and only a negligible gain shows that the answer is near.
            is_stagnant = least_delta / 2 < delta and (delta < 1e-2 or gain < 1e-12)
            n_stagnant = n_stagnant + 1 if is_stagnant else 0
            least_delta = min(least_delta, delta)
            # Rounding may keep δ above `target`. The smaller δ is, the sooner we accept that.
            if kkt <= target and (delta <= target or (is_stagnant and delta < 1e-4)):
                return
            if (n_stagnant >= 4 and delta < 1e-9) or n_stagnant >= 12:
                return
            if self.psi.diagonal().max() > largest:
                return
            gain = self._step(face, delta, budget)
            if gain == 0:
                return
            if gain >= 1:
                n_large_steps += 1
                if n_large_steps == _LARGE_STEPS_BEFORE_RESTART:
                    self._accept(self._end_of_central_path(budget), self.objective)
        raise LimitReached(Status.ITERATION_LIMIT)

    def _end_of_central_path(self, budget: Budget) -> Array:
        """Restart from I, roughly minimise f + ridge·tr Ψ for ever smaller ridges, and return Ψ.

        If Ψ grows huge before the eigenvectors of its small eigenvalues have converged, they can
        rotate only a little in each step. The ridge keeps Ψ bounded until they have. We stop once
        the ridge adds less than 1 to the objective. `self` is not changed.
        """
        psi = np.eye(len(self.C))
        for ridge in _RIDGES:
            ridged = copy.copy(self)
            ridged.ridge = ridge
            ridged._start(psi)
            for _ in range(_STEPS_PER_RIDGE):
                face, _, delta = ridged._face()
                if ridged._step(face, delta, budget) < 1:
                    break
            psi = ridged.psi
            if ridge * psi.trace() < 1:
                break
        return psi

    def _step(self, face: Face, delta: float, budget: Budget) -> float:
        """Take one Newton step on the face, and return its gain as `_move` does.

        A large system is solved by conjugate gradients, and a small one by factorisation.
        """
        budget.start_iteration()
        n_unknowns = self.unknowns(face)
        if n_unknowns > self.factorise_up_to:
            # A rough step is enough far from the answer, so the relative error follows δ.
            accuracy = min(0.05, max(delta, 1e-4))
            can_factorise = n_unknowns <= self.max_factorised_after_cg_fails
            share = self.most_work_share if can_factorise else math.inf
            most_work = share * factorisation_work(n_unknowns)
            curvature = self.curvature(face)
            step, converged = iterative_step(face, curvature, accuracy, budget, most_work)
            is_good = converged and -face.slope(step) > self.least_gain_share * delta**2
            # A poor step is not taken if there is a choice, since it fills Ψ with wrong entries.
            gain = self._move(face, step, delta) if is_good or not can_factorise else 0.0
            if not is_good or gain == 0:
                self.factorise_up_to = self.max_factorised_after_cg_fails
            if gain != 0 or not can_factorise:
                return gain
        return self._move(face, self.exact_step(face, budget), delta)

    def _move(self, face: Face, step: Array, delta: float) -> float:
        """Search along the matrix D that has `step` on the face. Return 0 if Ψ did not move.

        Otherwise return the gain −<R, D>, which is about the square of Newton's decrement.
        """
        D = face.matrix(step, len(self.C))
        slope = face.slope(step)
        length = self.line_search(D, slope)
        if delta >= 0.5:  # δ < 1 proves that a solution exists; the margin allows for rounding
            self.look_for_direction(D)
        return -slope if length else 0.0

    def _face(self) -> tuple[Face, float, float]:
        """The entries that the next step may move, `kkt` = max |R_ij|, and δ = √tr(ΨRΨR).

        R is the KKT residual. The face is Ψ's support and the zeros with the largest |R_ij| > 0.
        """
        psi, L = self.psi, self.L
        G = self.C - self.W
        G.flat[:: len(G) + 1] += self.ridge
        support = psi != 0
        sign = np.where(support, np.sign(psi), -np.sign(G))  # a zero would move against G
        free = support | (np.abs(G) > L)
        R = np.where(free, G + np.where(free, L, 0.0) * sign, 0.0)
        entering = largest_in_rows(np.where(support, 0.0, np.abs(R)), int(support.sum()))
        free = support | entering | entering.T | (free & (L == 0))
        i, j = np.nonzero(np.triu(free))
        penalised = (L[i, j] > 0) & (i != j)
        face = Face(i, j, psi[i, j], np.where(penalised, sign[i, j], 0.0), R[i, j])
        psi_R = psi @ R
        return face, float(np.abs(R).max()), math.sqrt(abs(np.vdot(psi_R, psi_R.T)))

    def line_search(self, D: Array, slope: float) -> float:
        """Move to Ψ + tD for the first t in 1, ½, ¼, … that meets Armijo's condition.

        `slope` is the derivative of f along D. Return t, or 0 if Ψ did not move.
        """
        if not slope < 0:
            return 0.0
        WD = self.W @ D
        # Rounding may hide the decrease from a short step, so such a step skips the test. With
        # q = tr(WDWD) under 0.01, self-concordance gives f(Ψ + D) − f(Ψ) ≤ slope + q/1.8, which is
        # negative if q < 1.5·|slope|. If q < 1e-13, any rise of f is no larger than rounding.
        is_safe = np.vdot(WD, WD.T) < min(1e-2, max(-1.5 * slope, 1e-13))
        # A subclass's f may be flatter than that bound. Rounding may hide its decrease too.
        rounding = 1e-14 * (abs(self.objective) + len(D))
        for t in 0.5 ** np.arange(40):
            required = 0.1 * t * slope if slope < -rounding else rounding
            ceiling = math.inf if is_safe else self.objective + required
            if self._accept(self.psi + t * D, ceiling):
                return float(t)
        return 0.0

    def _accept(self, psi: Array, ceiling: float) -> bool:
        """Make `psi` the iterate if it is positive definite with an objective under `ceiling`."""
        factor, failed = lapack.dpotrf(psi)
        if failed:
            return False
        support = psi != 0
        penalty = self.L[support] @ np.abs(psi[support]) + self.ridge * psi.trace()
        objective = np.vdot(self.C, psi) + penalty + self.evaluate(factor)
        if not objective < ceiling:
            return False
        self.psi, self.W, self.objective = psi, self.differentiate(factor), float(objective)
        return True

    def evaluate(self, factor: Array) -> float:
        """−log det Ψ at the trial point Ψ = UᵀU, where U is `factor`."""
        return -2 * float(np.log(factor.diagonal()).sum())

    def differentiate(self, factor: Array) -> Array:
        """W = Ψ⁻¹ for Ψ = UᵀU, where U is `factor`. It is minus the gradient of `evaluate`."""
        upper = lapack.dpotri(factor)[0]
        return upper + np.triu(upper, 1).T

    def hessian_factors(self) -> tuple[Array, Array]:
        """The G for which the step's Hessian is G ⊗ G, and its inverse."""
        return self.W, self.psi

    def curvature(self, face: Face) -> Curvature:
        """The Hessian on the face and its preconditioner, for conjugate gradients."""
        G, inverse = self.hessian_factors()
        return DenseCurvature(face, inverse, G)

    def unknowns(self, face: Face) -> int:
        """The order of the linear system that `exact_step` would factorise."""
        return unknowns(face, len(self.C))

    def exact_step(self, face: Face, budget: Budget) -> Array:
        """The minimiser of the quadratic model on the face, by factorisation."""
        G, inverse = self.hessian_factors()
        invert = partial(inverse_on, psi=inverse, W=G, budget=budget)
        return exact_step(face, Kronecker(G), invert, budget)

    def look_for_direction(self, D: Array) -> None:
        """Raise `Unbounded` if the step D, or Ψ, is a direction V in which f falls without limit.

        If f falls linearly along V, then Ψ itself becomes such a direction. If it falls only as
        −log t along Ψ = tV + B, each step doubles t, and D is far closer to V than Ψ is.
        """
        for guess in (np.where(self.L == 0, D, 0.0), D, self.psi):
            if (V := proof_from(self.C, self.L, guess)) is not None:
                raise Unbounded(V)


def newton_work(n_unknowns: float, d: int) -> float:
    """A rough count for a stage: ten steps, each by factorisation or by conjugate gradients."""
    return 10 * (min(factorisation_work(n_unknowns), 100.0 * d**3) + d**3) + 1e7
