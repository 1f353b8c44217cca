"""L-BFGS in place of Newton's step, where the factor has so much fill that it needs supernodes.

There a product with the Hessian costs as much as a new gradient does, and the gradient also tells
which entries should enter or leave.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, SparseSymmetric
from gnc_cvx.core.linalg.supernodes import Supernodes
from gnc_cvx.core.stage import Budget

from .quadratic_model import Face
from .sparse_newton import SparseNewton

_MEMORY = 12


class QuasiNewton(SparseNewton):
    # A Ψ that is nearly singular would take thousands, and is better left to the dense route.
    most_steps = 150

    def begin(self, weights: Array, start: SparseSymmetric | None) -> None:
        super().begin(weights, start)
        self.visited: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY + 1)  # Ψ and W

    def linearise(self) -> Array:
        assert isinstance(self.pattern, Supernodes)
        W = self.pattern.selected_inverse(self.factor.values)[self.places]
        self.visited.append((self.x, W))
        return W

    def step(self, face: Face, free: Mask, budget: Budget) -> Array:
        budget.charge(2 * self.pattern.work)
        x, R, W = face.x, face.gradient, self.visited[-1][1]
        # An entry that its own gradient would carry to zero goes there, and the rest allow for it.
        alone = -R / (W[face.rows] * W[face.cols] + W[free] ** 2)
        leaving = face.sign * (x + alone) < 0
        moving, step = np.flatnonzero(free)[~leaving], -x
        step[~leaving] = -self._inverse_hessian(moving, R[~leaving])
        for trial in (step, alone):  # the second goes downhill however it is cut off
            step = np.where(face.sign * (x + trial) < 0, -x, trial)
            if face.multiplicity * R @ step < 0:
                break
        return step

    def _inverse_hessian(self, entries: Indices, R: Array) -> Array:
        """The two-loop recursion. It starts from Ψ ⊗ Ψ, which is exact if every entry may move."""
        weight, visited = self.multiplicity[entries], np.array(self.visited)[:, :, entries]
        moves = [(s, -dW, -weight * s @ dW) for s, dW in np.diff(visited, axis=0)]
        moves, shares = [move for move in moves if move[2] > 0], []
        for s, y, curvature in reversed(moves):
            shares.append(weight * s @ R / curvature)
            R = R - shares[-1] * y
        D = self._sandwich(entries, R)
        if moves:
            _, y, curvature = moves[-1]
            D *= curvature / (weight * y @ self._sandwich(entries, y))
        for (s, y, curvature), share in zip(moves, reversed(shares), strict=True):
            D += (share - weight * y @ D / curvature) * s
        return D

    def _sandwich(self, entries: Indices, values: Array) -> Array:
        """ΨRΨ at these entries, which include the diagonal, for the R with these values there."""
        d, i, j = self.d, self.rows[entries], self.cols[entries]
        R, product = SparseSymmetric(values[:d], i[d:], j[d:], values[d:]), np.empty(len(i))
        by_row = np.argsort(i, kind="stable")
        _sandwich(*self.psi.by_rows(), *R.by_rows(), i, j, by_row, np.zeros(d), product)
        return product


@lean_kernel
def _sandwich(
    p_start: np.ndarray, p_index: np.ndarray, psi: Array,
    r_start: np.ndarray, r_index: np.ndarray, R: Array,
    rows: Indices, cols: Indices, by_row: Indices, line: Array, product: Array,
) -> None:  # fmt: skip
    """`line` is scratch, for one row of ΨR at a time."""
    k = 0
    for i in range(len(line)):
        for e in range(p_start[i], p_start[i + 1]):
            for f in range(r_start[p_index[e]], r_start[p_index[e] + 1]):
                line[r_index[f]] += psi[e] * R[f]
        while k < len(by_row) and rows[by_row[k]] == i:
            j, total = cols[by_row[k]], 0.0
            for e in range(p_start[j], p_start[j + 1]):
                total += line[p_index[e]] * psi[e]
            product[by_row[k]] = total
            k += 1
        for e in range(p_start[i], p_start[i + 1]):
            for f in range(r_start[p_index[e]], r_start[p_index[e] + 1]):
                line[r_index[f]] = 0.0
