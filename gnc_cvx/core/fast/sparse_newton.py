"""Proximal Newton on a working set of pairs, through a sparse factor."""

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

# The most steps that gain no more than rounding does, and a residual that is only rounding.
_IDLE, _ROUNDING = 4, 1e-14

# Past this Ψ_ii·C_ii, the stage is close to having no solution, or has none.
_DIVERGING = 1e7


class SparseNewton:
    """Ψ on the diagonal and these pairs. Vectors hold the diagonal first, and then the pairs."""

    most_steps = 60

    def __init__(
        self, C: Entries, rows: Indices, cols: Indices, pattern: Pattern | Supernodes
    ) -> None:
        self.d, self.pattern, self.places = len(C), pattern, pattern.places(rows, cols)
        nodes = np.arange(self.d)
        self.rows, self.cols = np.append(nodes, rows), np.append(nodes, cols)
        self.c = np.append(C.diagonal, C.at(rows, cols))
        self.multiplicity = np.where(self.rows == self.cols, 1.0, 2.0)

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        return self.rows[self.d :], self.cols[self.d :]

    @property
    def psi(self) -> SparseSymmetric:
        whole = SparseSymmetric(self.x[: self.d], *self.pairs, self.x[self.d :])
        return whole.where(whole.values != 0)

    @property
    def diverges(self) -> bool:
        return bool((self.x * (self.c + self.weights))[: self.d].max() > _DIVERGING)

    def begin(self, weights: Array, start: SparseSymmetric | None) -> None:
        """Take these weights, and go on from `start` or else from the best guess."""
        self.weights, self.objective = weights, math.inf
        given = [] if start is None else [np.append(start.diagonal, start.at(*self.pairs))]
        for guess in (*given, *self._guesses()):
            if self._accept(guess, self.objective) and given:
                return

    def converge(self, kkt: float, delta: float, budget: Budget) -> bool:
        """Step until the residual on the working set is this small. False if it will not be."""
        idle, least = 0, math.inf
        for _ in range(self.most_steps):
            x, L, G = self.x, self.weights, self.c - self.linearise()
            sign, free = np.where(x != 0, np.sign(x), -np.sign(G)), (x != 0) | (np.abs(G) > L)
            R, penalised = G[free] + L[free] * sign[free], (L > 0) & (self.rows != self.cols)
            face = Face(self.rows[free], self.cols[free], x[free], (sign * penalised)[free], R)
            # This is δ as it would be if Ψ were diagonal.
            size = math.sqrt(face.multiplicity @ (R * R * x[face.rows] * x[face.cols]))
            if np.abs(R).max() <= kkt and size <= delta:
                return True
            if self.diverges or idle >= _IDLE or np.abs(R).max() < _ROUNDING:
                return False
            budget.spend()
            step = np.zeros(len(x))
            step[free] = self.step(face, free, budget)
            slope = float(face.multiplicity * R @ step[free])
            idle, least = idle + (-slope < 1e-16 and size > 0.9 * least), min(least, size)
            if not self._line_search(step, slope, budget):
                return bool(np.abs(R).max() <= 10 * kkt)
        return False

    def linearise(self) -> Array:
        """Keep what the next step needs to know of the present Ψ, and return its W."""
        self.curvature = ChordalCurvature(self.factor, self.places)
        return self.curvature.W

    def step(self, face: Face, free: Mask, budget: Budget) -> Array:
        """For the `free` entries, which are those of the face."""
        self.curvature.keep(free)
        accuracy = min(max(float(np.abs(face.gradient).max()), 1e-3), 0.05)
        return iterative_step(face, self.curvature, accuracy, budget)[0]

    def _line_search(self, step: Array, slope: float, budget: Budget) -> bool:
        # Rounding hides a gain that is this small; the residual will judge such a step.
        hidden = -slope < 1e-13 * (self.multiplicity @ np.abs(self.c * self.x))
        for length in 0.5 ** np.arange(30 if slope < 0 else 0):
            budget.charge(self.pattern.work)
            ceiling = math.inf if hidden else self.objective + 0.1 * length * slope
            if self._accept(self.x + length * step, ceiling):
                return True
        return False

    def _accept(self, x: Array, ceiling: float) -> bool:
        if (factor := Factor.of(self.pattern, self.places, x)) is None:
            return False
        terms = self.c * x + np.where(x != 0, self.weights, 0.0) * np.abs(x)
        if not (objective := float(self.multiplicity @ terms) - factor.log_det) < ceiling:
            return False
        self.x, self.factor, self.objective = x, factor, objective
        return True

    def _guesses(self) -> list[Array]:
        """The answer if the graph were a tree, and a share of it that is sure to be definite."""
        d, (i, j) = self.d, self.pairs
        scale = (self.c + self.weights)[:d] ** -0.5
        shrunk = np.copysign(np.maximum(np.abs(self.c) - self.weights, 0), self.c)[d:]
        r = np.clip(shrunk * scale[i] * scale[j], -0.9999, 0.9999)
        degree, guesses = np.bincount(np.append(i, j), minlength=d), []
        for share in (1.0, 1 / np.maximum(degree[i], degree[j])):
            edge = share * r / (1 - r * r)
            diagonal = 1 + np.bincount(np.append(i, j), np.tile(edge * r, 2), d)
            guess: Array = np.append(diagonal, -edge)
            guesses.append(guess * scale[self.rows] * scale[self.cols])
        return guesses
