"""Updates several rows of W together, for variables that are too collinear to move one at a time.

If W_ij is near 1, then row i of W must stay close to row j, so a sweep can barely move either. The
remedy is to make them one block of the coordinate ascent. Let K be such a group, and R the rest.
With W_RR fixed, the block's own problem is in A = Ψ_KK and B = Ψ_KR:

    minimise  <C_KK, A> + 2<C_KR, B> − log det A + tr(A⁻¹·B·W_RR·Bᵀ) + the penalty on A and B.

Its rows of W are W_KR = −A⁻¹·B·W_RR and W_KK = A⁻¹ + A⁻¹·B·W_RR·Bᵀ·A⁻¹, which keep W positive
definite for any A ≻ 0. For a single variable, this is the lasso of `sweep`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.core.linalg.matrices import Array, Indices
from gnc_cvx.core.stage import Budget

from .exact_step import exact_step
from .hessian import Inverse, Kronecker, Pairs, invert_hessian
from .quadratic_model import Face, largest_in_rows

# A Newton step whose predicted gain is under this is in the region of quadratic convergence. It
# needs no line search, and W_RR will have moved more than a second step would gain.
SMALL_GAIN = 1e-2

_MOST_STEPS = 2  # in one sweep


class _Point(NamedTuple):
    """The block's variables, and what follows from them and from W_RR."""

    psi: Array  # the group's rows of Ψ, which hold A and B
    objective: float
    Z: Array  # A⁻¹
    W: Array  # the group's rows of W


class Group:
    """The variables K, and their rows of Ψ, which are improved by proximal Newton steps."""

    def __init__(self, K: Indices, C: Array, L: Array, W: Array, *starts: Array) -> None:
        """Begin at the best of `starts`, each a whole Ψ. At least one must be positive definite."""
        self.K, self.C, self.L = K, C[K], L[K]
        self.is_outside = np.ones(len(C), bool)
        self.is_outside[K] = False
        points = filter(None, (self._evaluate(start[K], W) for start in starts))
        self.psi = min(points, key=lambda point: point.objective).psi

    def update(self, W: Array, budget: Budget) -> float:
        """Take Newton steps, and write the group's rows and columns of W. Return the last gain."""
        point = self._evaluate(self.psi, W)
        assert point is not None  # whether A is definite does not depend on W
        self._write(point, W)
        for _ in range(_MOST_STEPS):
            point, gain = self._step(point, W, budget)
            self._write(point, W)
            if gain < SMALL_GAIN:
                break
        return gain

    def _write(self, point: _Point, W: Array) -> None:
        self.psi, W[self.K], W[:, self.K] = point.psi, point.W, point.W.T

    def _evaluate(self, psi: Array, W: Array) -> _Point | None:
        """The point with these rows of Ψ, or None if A is not positive definite."""
        K = self.K
        factor, failed = lapack.dpotrf(psi[:, K])
        if failed:
            return None
        support = psi != 0
        R = np.flatnonzero(self.is_outside & support.any(axis=0))  # B is zero on the others
        Z = lapack.dpotrs(factor, np.eye(len(K)))[0]
        beta = -lapack.dpotrs(factor, psi[:, R])[0] if len(R) else psi[:, R]  # of K on R
        rows = beta @ W[R]
        inside = Z + rows[:, R] @ beta.T
        rows[:, K] = (inside + inside.T) / 2
        terms = self.C * psi + np.where(support, self.L, 0.0) * np.abs(psi)
        objective = terms.sum() + terms[:, R].sum() - np.vdot(psi[:, R], rows[:, R])
        objective -= 2 * np.log(factor.diagonal()).sum()
        return _Point(psi, float(objective), (Z + Z.T) / 2, rows)

    def _step(self, point: _Point, W: Array, budget: Budget) -> tuple[_Point, float]:
        """One Newton step with Armijo's line search, and the gain that its slope predicts."""
        K = self.K
        budget.charge(len(K) * len(W) * (len(W) / 5 + 200) + 1e6)
        face, places = self._face(point)
        hessian = _GroupHessian(W, K, point.Z)

        def invert(part: Face) -> Inverse:
            return invert_hessian(part.rows, part.cols, hessian, budget)

        step = exact_step(face, hessian, invert, budget)
        gain = -face.slope(step)
        D = np.zeros(point.psi.shape)
        D[places, face.cols] = step
        D[:, K] += np.triu(D[:, K], 1).T
        for t in 0.5 ** np.arange(30):
            ceiling = math.inf if abs(gain) < SMALL_GAIN else point.objective - 0.1 * t * gain
            trial = self._evaluate(point.psi + t * D, W)
            if trial is not None and trial.objective < ceiling:
                return trial, abs(gain)
        return point, math.inf

    def _face(self, point: _Point) -> tuple[Face, Indices]:
        """The entries that the next step may move, and the place in K of each one's row."""
        K, L, psi = self.K, self.L, point.psi
        G, support = self.C - point.W, psi != 0
        violations = np.where(support, 0.0, np.abs(G) - L)
        moving = support | (L == 0) | largest_in_rows(violations, int(support.sum()))
        moving[:, K] = np.triu(moving[:, K] | moving[:, K].T)
        places, j = at = np.nonzero(moving)
        sign = np.where(support[at], np.sign(psi[at]), -np.sign(G[at]))
        is_penalised = (L[at] > 0) & (K[places] != j)
        face = Face(K[places], j, psi[at], np.where(is_penalised, sign, 0.0), G[at] + L[at] * sign)
        return face, places


class _GroupHessian(Kronecker):
    """The Hessian of the block's problem, W ⊗ W − M ⊗ M, on entries (i, j) with i in the group.

    Here M = W − Z, and Z is A⁻¹ padded with zeros. It is computed as Z ⊗ W + M ⊗ Z, since the
    difference would lose most of its digits.
    """

    has_spectrum = False

    def __init__(self, W: Array, K: Indices, Z: Array) -> None:
        super().__init__(W)
        self.places = np.full(len(W), len(K))  # The last row of Z stands for the padding.
        self.places[K] = np.arange(len(K))
        self.Z = np.zeros((len(K) + 1, len(W)))
        self.Z[:-1, K] = Z

    def block(self, rows: Pairs, cols: Pairs) -> Array:
        """Z_ik·W_jm + Z_im·W_jk + M_ik·Z_jm + M_im·Z_jk, for (i, j) in rows and (k, m) in cols."""
        (i, j), (k, m) = rows, cols
        Zi, Zj, Wj = self.Z[self.places[i]], self.Z[self.places[j]], self.W[j]
        Mi = self.W[i] - Zi
        H = Zi.take(k, axis=1) * Wj.take(m, axis=1)
        H += Zi.take(m, axis=1) * Wj.take(k, axis=1)
        H += Mi.take(k, axis=1) * Zj.take(m, axis=1)
        H += Mi.take(m, axis=1) * Zj.take(k, axis=1)
        return H
