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

# L-BFGS remembers this many steps. More would model the Hessian better, and make each step dearer.
_MEMORY = 12


class QuasiNewton(SparseNewton):
    """`SparseNewton` with L-BFGS steps. `history` holds Ψ and W at the latest iterates."""

    # A nearly singular Ψ would take thousands of steps, and is better left to the dense route.
    most_steps = 150

    def begin(self, weights: Array, start: SparseSymmetric | None) -> None:
        """Set the weights and the first iterate, and clear the history of L-BFGS."""
        super().begin(weights, start)
        self.history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY + 1)

    def linearise(self) -> Array:
        """Return W = Ψ⁻¹ on the working set, and record Ψ and W in the history."""
        assert isinstance(self.pattern, Supernodes)
        W = self.pattern.selected_inverse(self.factor.values)[self.places]
        self.history.append((self.x, W))
        return W

    def step(self, face: Face, free: Mask, budget: Budget) -> Array:
        """A descent step on the face that keeps its signs. `free` marks the face's entries.

        An entry goes to zero if a gradient step, scaled by the Hessian's diagonal, would change
        its sign. The other entries take the L-BFGS step.
        """
        budget.charge(2 * self.pattern.work)
        x, R = face.x, face.gradient
        _, W = self.history[-1]  # W[i] is W_ii, since the diagonal is listed first
        gradient_step = -R / (W[face.rows] * W[face.cols] + W[free] ** 2)
        leaving = face.sign * (x + gradient_step) < 0
        staying = np.flatnonzero(free)[~leaving]
        lbfgs_step = -x
        lbfgs_step[~leaving] = -self._inverse_hessian(staying, R[~leaving])
        # Stopping entries at zero can turn the L-BFGS step uphill, but never the gradient step.
        for trial in (lbfgs_step, gradient_step):
            step = np.where(face.sign * (x + trial) < 0, -x, trial)
            if face.multiplicity * R @ step < 0:
                break
        return step

    def _inverse_hessian(self, entries: Indices, R: Array) -> Array:
        """Apply the L-BFGS inverse Hessian on these entries to R, by the two-loop recursion.

        The initial estimate is a multiple of R ↦ ΨRΨ, which is exact if every entry may move.
        """
        weight = self.multiplicity[entries]
        history = np.array(self.history)[:, :, entries]
        # Each update has the change s in Ψ, the change y = −ΔW in the gradient, and <s, y>.
        updates = [(s, -dW, -weight * s @ dW) for s, dW in np.diff(history, axis=0)]
        updates = [(s, y, curvature) for s, y, curvature in updates if curvature > 0]
        coefficients = []
        for s, y, curvature in reversed(updates):
            coefficients.append(weight * s @ R / curvature)
            R = R - coefficients[-1] * y
        D = self._sandwich(entries, R)
        if updates:
            _, y, curvature = updates[-1]
            D *= curvature / (weight * y @ self._sandwich(entries, y))
        for (s, y, curvature), coefficient in zip(updates, reversed(coefficients), strict=True):
            D += (coefficient - weight * y @ D / curvature) * s
        return D

    def _sandwich(self, entries: Indices, values: Array) -> Array:
        """ΨRΨ at these entries, which include the diagonal, for the R with these values there."""
        d = self.d
        i, j = self.rows[entries], self.cols[entries]
        R = SparseSymmetric(values[:d], i[d:], j[d:], values[d:])
        product = np.empty(len(i))
        by_row = np.argsort(i, kind="stable")
        _sandwich(*self.psi.by_rows(), *R.by_rows(), i, j, by_row, np.zeros(d), product)
        return product


@lean_kernel
def _sandwich(
    psi_start: np.ndarray, psi_index: np.ndarray, psi: Array,
    r_start: np.ndarray, r_index: np.ndarray, R: Array,
    rows: Indices, cols: Indices, by_row: Indices, scratch: Array, product: Array,
) -> None:  # fmt: skip
    """Overwrite product[k] with the entry of ΨRΨ at (rows[k], cols[k]).

    Ψ and R are symmetric, in compressed rows (starts, column indices, values). `by_row` sorts the
    wanted entries by row. `scratch` holds one row of ΨR at a time, and is zero before and after.
    """
    k = 0
    for i in range(len(scratch)):
        for e in range(psi_start[i], psi_start[i + 1]):
            for f in range(r_start[psi_index[e]], r_start[psi_index[e] + 1]):
                scratch[r_index[f]] += psi[e] * R[f]
        while k < len(by_row) and rows[by_row[k]] == i:
            j = cols[by_row[k]]
            total = 0.0
            for e in range(psi_start[j], psi_start[j + 1]):
                total += scratch[psi_index[e]] * psi[e]
            product[by_row[k]] = total
            k += 1
        for e in range(psi_start[i], psi_start[i + 1]):
            for f in range(r_start[psi_index[e]], r_start[psi_index[e] + 1]):
                scratch[r_index[f]] = 0.0
