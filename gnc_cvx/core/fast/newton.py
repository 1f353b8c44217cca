"""Proximal Newton on the primal: for an indefinite C, ill-conditioning, and unbounded stages.

Every iterate is positive definite and lowers f, so the last one is the best.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from gnc_cvx.core.certificate import Unbounded, proof_from
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget, LimitReached, Status

from .exact_step import exact_step, newton_step, unknowns
from .hessian import Inverse
from .quadratic_model import Curvature, DenseCurvature, Face, iterative_step

_MAX_STEPS = 300

# Far from the answer a step should about double Ψ, and this many doublings would outrun rounding.
# If more are needed, Ψ is crawling along the boundary of the cone.
_CRAWL = 50

# The central path. Its last ridge is below the slope that a proof may put down to rounding.
_RIDGES, _STEPS_PER_RIDGE = 0.1 ** np.arange(14), 30


class ProximalNewton:
    """A subclass may minimise another smooth function plus the ℓ1 term; it replaces the methods
    whose names have no underscore before them."""

    # Systems up to the first size are factorised; up to the second, once conjugate gradients fail.
    small_face, large_face = 1000, 8000

    def __init__(self, C: Array, L: Array, *starts: Array, ridge: float = 0.0) -> None:
        """Minimise f + `ridge`·tr Ψ, beginning at the best of the identity and `starts`."""
        self.C, self.L, self.ridge = C, L, ridge
        self._start(*starts)

    def _start(self, *starts: Array) -> None:
        self.objective, self.largest_exact = math.inf, self.small_face
        for start in (np.eye(len(self.C)), *starts):
            self._accept(start, self.objective)

    def converge(self, target: float, budget: Budget) -> None:
        """Step until δ ≤ `target` or rounding stops progress. May raise `Unbounded`."""
        best, idle, far, gain = math.inf, 0, 0, math.inf
        for _ in range(_MAX_STEPS):
            face, kkt, delta = self._face()
            # With a huge Ψ, rounding alone keeps δ high, and only the gain shows that it is done.
            idle = idle + 1 if best / 2 < delta and (delta < 1e-2 or gain < 1e-12) else 0
            best = min(best, delta)
            settled = delta <= target or (idle > 0 and delta < 1e-4)  # rounding puts a floor on δ
            if (kkt <= target and settled) or (idle >= 4 and delta < 1e-9) or idle >= 12:
                return
            gain = self._step(face, delta, budget)
            if gain == 0:
                return
            if gain >= 1 and (far := far + 1) == _CRAWL:
                self._accept(self._end_of_central_path(budget), self.objective)
        raise LimitReached(Status.ITERATION_LIMIT)

    def _end_of_central_path(self, budget: Budget) -> Array:
        """Begin again, with a ridge that shrinks until it hardly matters.

        Where Ψ grows huge before its small eigenvectors have settled, they can turn only a little
        in each step. The ridge holds Ψ back until they have.
        """
        psi = np.eye(len(self.C))
        for ridge in _RIDGES:
            centred = copy.copy(self)
            centred.ridge = ridge
            centred._start(psi)
            for _ in range(_STEPS_PER_RIDGE):
                face, _, delta = centred._face()
                if centred._step(face, delta, budget) < 1:
                    break
            psi = centred.psi
            if ridge * psi.trace() < 1:
                break
        return psi

    def _step(self, face: Face, delta: float, budget: Budget) -> float:
        """Return the gain, which is about Newton's decrement squared; 0 if Ψ could not move."""
        budget.spend()
        size = self.unknowns(face)
        if size > self.largest_exact:
            accuracy = min(0.05, max(delta, 1e-4))
            step, converged = iterative_step(face, self.curvature(face), accuracy, budget)
            gain = self._move(face, step, delta)
            if not (converged and gain):
                self.largest_exact = self.large_face
            if gain or size > self.largest_exact:
                return gain
        return self._move(
            face, exact_step(face, lambda part: self.newton_step(part, budget)), delta
        )

    def _move(self, face: Face, step: Array, delta: float) -> float:
        D, slope = face.matrix(step, len(self.C)), float(face.multiplicity * face.gradient @ step)
        moved = self.line_search(D, slope)
        if delta >= 0.5:
            self.look_for_direction(D)
        return -slope if moved else 0.0

    def _face(self) -> tuple[Face, float, float]:
        """The support with the worst violators, and the present `kkt` and δ."""
        psi, L, G = self.psi, self.L, self.C - self.W
        G.flat[:: len(G) + 1] += self.ridge
        support = psi != 0
        sign = np.where(support, np.sign(psi), -np.sign(G))
        free = support | (np.abs(G) > L)
        R = np.where(free, G + np.where(free, L, 0.0) * sign, 0.0)
        entering = np.abs(R[free & ~support])
        most = 2 * max(len(psi), int(support.sum()) // 8)
        if len(entering) > most:
            free &= support | (np.abs(R) >= np.partition(entering, -most)[-most])
        i, j = np.nonzero(np.triu(free))
        face = Face(i, j, psi[i, j], sign[i, j] * ((L[i, j] > 0) & (i != j)), R[i, j])
        product = psi @ R
        return face, float(np.abs(R).max()), math.sqrt(abs(np.vdot(product, product.T)))

    def line_search(self, D: Array, slope: float) -> float:
        """Move along D. Return the length of the step, or 0."""
        if not slope < 0:
            return 0.0
        product = self.W @ D
        # Self-concordance vouches for a short step, whose gain rounding may hide. A still shorter
        # one cannot lose more than rounding does, whichever Hessian it came from.
        short = np.vdot(product, product.T) < min(1e-2, max(-1.5 * slope, 1e-13))
        for t in 0.5 ** np.arange(40):
            ceiling = math.inf if short else self.objective + 0.1 * t * slope
            if self._accept(self.psi + t * D, ceiling):
                return float(t)
        return 0.0

    def _accept(self, psi: Array, ceiling: float) -> bool:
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
        """The smooth part of f beside <C, Ψ>, at the trial point with this Cholesky factor."""
        return -2 * float(np.log(factor.diagonal()).sum())

    def differentiate(self, factor: Array) -> Array:
        """W, which is minus that part's gradient, once the trial point is accepted."""
        upper = lapack.dpotri(factor)[0]
        return upper + np.triu(upper, 1).T

    def curvature(self, face: Face) -> Curvature:
        return DenseCurvature(face, self.psi, self.W)

    def unknowns(self, face: Face) -> int:
        return unknowns(face, len(self.C))

    def newton_step(self, face: Face, budget: Budget) -> tuple[Inverse, Array]:
        return newton_step(face, self.psi, self.W, budget)

    def look_for_direction(self, D: Array) -> None:
        # Where f falls linearly, Ψ itself becomes a proof. Where it falls only as −log t along
        # Ψ = tV + B, each step doubles t, and the step is far closer to V than Ψ is.
        for guess in (np.where(self.L == 0, D, 0.0), D, self.psi):
            if (V := proof_from(self.C, self.L, guess)) is not None:
                raise Unbounded(V)


def rule_out_free_directions(C: Array, L: Array, budget: Budget) -> None:
    """Raise `Unbounded` if a pair, or the unpenalised entries alone, leave f unbounded.

    For a semidefinite C nothing else can, and these problems are small and smooth.
    """
    d = len(C)
    excess = np.abs(C) - L
    excess.flat[:: d + 1] = 0.0
    i, j = divmod(int(excess.argmax()), d)
    v = np.zeros(d)
    v[i], v[j] = 1.0, -np.sign(C[i, j])
    if (V := proof_from(C, L, np.outer(v, v))) is not None:
        raise Unbounded(V)
    n_groups, labels = connected_components(L == 0, directed=False)
    for group in np.flatnonzero(np.bincount(labels, minlength=n_groups) > 2):
        block = np.ix_(labels == group, labels == group)
        if np.linalg.eigvalsh(C[block])[0] > 1e-9:
            continue
        free_only = np.where(L[block] == 0, 0.0, np.inf)
        np.fill_diagonal(free_only, L[block].diagonal())
        try:
            if not free_only.any():
                _rule_out_null_vector(C[block])
            ProximalNewton(C[block], free_only).converge(0.3, budget)
        except Unbounded as found:
            V = np.zeros((d, d))
            V[block] = found.direction
            raise Unbounded(V) from None


def _rule_out_null_vector(C: Array) -> None:
    """With no penalty at all, any null vector is a proof. The first singular minor has one."""
    for size in (lapack.dpotrf(C - 1e-13 * np.eye(len(C)))[1] or len(C), len(C)):
        v = np.zeros(len(C))
        v[:size] = np.linalg.eigh(C[:size, :size])[1][:, 0]
        if (V := proof_from(C, np.zeros_like(C), np.outer(v, v))) is not None:
            raise Unbounded(V)
