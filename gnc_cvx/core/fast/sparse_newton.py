"""Proximal Newton on a working set of pairs, through a sparse factor.

Ψ is factorised in minimum-degree order. Takahashi's recurrence gives W on the factor's pattern, and
its derivative gives the Hessian's products for conjugate gradients. Run backwards, the recurrence
inverts the Hessian on that pattern exactly. That is the preconditioner, and on a tree it is exact.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.core.linalg.chordal import ChordalCurvature
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.factor import Factor
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, SparseSymmetric
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.linalg.supernodes import Supernodes
from gnc_cvx.core.stage import Budget

from .quadratic_model import Face, iterative_step

# After this many steps that improve neither f nor the residual, we take rounding to be the cause.
_MAX_STAGNANT_STEPS = 4

# At a unit diagonal, a residual this small is rounding error, which no step can remove.
_RESIDUAL_ROUNDING = 1e-14

# Past this Ψ_ii·(C_ii + L_ii), the stage has no solution or nearly none. The Hessian's condition
# number is then about its square, which is close to the limit of double precision.
_DIVERGING = 1e7


class SparseNewton:
    """Minimises f over the Ψ that are zero outside the diagonal and the given pairs.

    Each vector lists the d diagonal entries and then the pairs: `x` for Ψ, `c` for C, `weights`
    for L, and `places` for where the factor stores each entry.
    """

    # A well-conditioned stage needs far fewer steps. The dense route is better at the others.
    most_steps = 60

    def __init__(
        self, C: Entries, rows: Indices, cols: Indices, pattern: Pattern | Supernodes
    ) -> None:
        self.d = len(C)
        self.pattern = pattern
        self.places = pattern.places(rows, cols)
        nodes = np.arange(self.d)
        self.rows, self.cols = np.append(nodes, rows), np.append(nodes, cols)
        self.c = np.append(C.diagonal, C.at(rows, cols))
        self.multiplicity = np.where(self.rows == self.cols, 1.0, 2.0)

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        """The rows and columns of the working set, without the diagonal."""
        return self.rows[self.d :], self.cols[self.d :]

    @property
    def psi(self) -> SparseSymmetric:
        """The iterate as a matrix, without the pairs that are zero."""
        whole = SparseSymmetric(self.x[: self.d], *self.pairs, self.x[self.d :])
        return whole.where(whole.values != 0)

    @property
    def diverges(self) -> bool:
        """Whether some Ψ_ii·(C_ii + L_ii) is so large that the stage may have no solution."""
        return bool((self.x * (self.c + self.weights))[: self.d].max() > _DIVERGING)

    def begin(self, weights: Array, start: SparseSymmetric | None) -> None:
        """Set the weights L, and choose the first iterate.

        With a `start`, that is the first positive definite one among it and the guesses. Without,
        it is the guess with the least objective.
        """
        self.weights, self.objective = weights, math.inf
        given = [] if start is None else [np.append(start.diagonal, start.at(*self.pairs))]
        for guess in (*given, *self._guesses()):
            if self._accept(guess, self.objective) and given:
                return

    def converge(self, kkt: float, delta: float, budget: Budget) -> bool:
        """Step until, on the working set, max |R_ij| ≤ `kkt` and an estimate of δ is ≤ `delta`.

        Return False if Ψ diverges, progress stops or the steps run out. If the line search fails,
        a residual within 10·`kkt` still counts as converged.
        """
        n_stagnant = 0
        least_delta = math.inf
        for _ in range(self.most_steps):
            x, L = self.x, self.weights
            G = self.c - self.linearise()
            sign = np.where(x != 0, np.sign(x), -np.sign(G))  # a zero would move against G
            free = (x != 0) | (np.abs(G) > L)
            R = G[free] + L[free] * sign[free]
            penalised = (L > 0) & (self.rows != self.cols)
            kept_sign = np.where(penalised, sign, 0.0)[free]
            face = Face(self.rows[free], self.cols[free], x[free], kept_sign, R)
            # This is δ = √tr(ΨRΨR) with Ψ replaced by its diagonal.
            rough_delta = math.sqrt(face.multiplicity @ (R * R * x[face.rows] * x[face.cols]))
            residual = np.abs(R).max()
            if residual <= kkt and rough_delta <= delta:
                return True
            if self.diverges or n_stagnant >= _MAX_STAGNANT_STEPS or residual < _RESIDUAL_ROUNDING:
                return False
            budget.start_iteration()
            step = np.zeros(len(x))
            step[free] = self.step(face, free, budget)
            slope = float(face.multiplicity * R @ step[free])
            if -slope < 1e-16 and rough_delta > 0.9 * least_delta:
                n_stagnant += 1
            least_delta = min(least_delta, rough_delta)
            if not self._line_search(step, slope, budget):
                return bool(residual <= 10 * kkt)
        return False

    def linearise(self) -> Array:
        """Prepare the Hessian at this Ψ for `step`, and return W = Ψ⁻¹ on the working set."""
        self.curvature = ChordalCurvature(self.factor, self.places)
        return self.curvature.W

    def step(self, face: Face, free: Mask, budget: Budget) -> Array:
        """The Newton step on the face, by conjugate gradients. `free` marks the face's entries.

        The system is solved more accurately as the residual falls, for fast final convergence.
        """
        self.curvature.keep(free)
        accuracy = min(max(float(np.abs(face.gradient).max()), 1e-3), 0.05)
        return iterative_step(face, self.curvature, accuracy, budget)[0]

    def _line_search(self, step: Array, slope: float, budget: Budget) -> bool:
        """Move by the first of 1, ½, ¼, … times `step` that meets Armijo's condition, if any does.

        `slope` is the derivative of f along `step`. Return whether Ψ moved.
        """
        if not slope < 0:
            return False
        # A decrease this small is lost in the rounding of f, so any definite point is accepted.
        below_rounding = -slope < 1e-13 * (self.multiplicity @ np.abs(self.c * self.x))
        for length in 0.5 ** np.arange(30):
            budget.charge(self.pattern.work)
            ceiling = math.inf if below_rounding else self.objective + 0.1 * length * slope
            if self._accept(self.x + length * step, ceiling):
                return True
        return False

    def _accept(self, x: Array, ceiling: float) -> bool:
        """Make `x` the iterate if it is positive definite with an objective under `ceiling`."""
        if (factor := Factor.of(self.pattern, self.places, x)) is None:
            return False
        terms = self.c * x + np.where(x != 0, self.weights, 0.0) * np.abs(x)
        objective = float(self.multiplicity @ terms) - factor.log_det
        if not objective < ceiling:
            return False
        self.x, self.factor, self.objective = x, factor, objective
        return True

    def _guesses(self) -> list[Array]:
        """Two starting points: the minimiser if the graph is a tree, and a positive definite one.

        Let r be C soft-thresholded by L, on the scale where C + L has a unit diagonal. On a tree,
        Ψ is I plus a term for each edge: −r/(1 − r²) at the pair, and r²/(1 − r²) on both diagonal
        entries. Dividing each term by the larger degree of its ends makes Ψ definite on any graph.
        """
        d = self.d
        i, j = self.pairs
        scale = (self.c + self.weights)[:d] ** -0.5
        shrunk = np.copysign(np.maximum(np.abs(self.c) - self.weights, 0), self.c)[d:]
        r = np.clip(shrunk * scale[i] * scale[j], -0.9999, 0.9999)  # keeps 1 − r² positive
        degree = np.bincount(np.append(i, j), minlength=d)
        guesses = []
        for share in (1.0, 1 / np.maximum(degree[i], degree[j])):
            edge = share * r / (1 - r * r)
            diagonal = 1 + np.bincount(np.append(i, j), np.tile(edge * r, 2), d)
            guess: Array = np.append(diagonal, -edge)
            guesses.append(guess * scale[self.rows] * scale[self.cols])
        return guesses
