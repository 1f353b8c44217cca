"""Each variable's regression on the others, which the sweeps keep, and the Ψ that they imply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric
from gnc_cvx.core.linalg.simd import WIDTH


class Regressions(NamedTuple):
    """Row j holds the `size[j]` nonzeros of column j's β; `schur[j]` is 1 / Ψ_jj."""

    variables: np.ndarray
    beta: Array
    size: Indices
    schur: Array
    moved: Array  # the squared change in column j of W at its last turn
    slack: Array  # about how far its inactive entries are from their bounds

    @classmethod
    def empty(cls, d: int, capacity: int) -> Regressions:
        index, beta = np.empty((d, capacity), np.uint32), np.empty((d, capacity))
        return cls(index, beta, np.zeros(d, np.int64), np.full(d, 0.1), np.ones(d), np.zeros(d))

    @classmethod
    def of(cls, psi: SparseSymmetric) -> Regressions:
        """Every listed pair is active, even where it is zero."""
        rows, cols = np.append(psi.rows, psi.cols), np.append(psi.cols, psi.rows)
        order, count = rows.argsort(kind="stable"), np.bincount(rows, minlength=len(psi.diagonal))
        index, beta, _, _, moved, slack = cls.empty(len(count), int(count.max()) + WIDTH)
        slots = np.arange(index.shape[1]) < count[:, None]
        index[slots] = cols[order]
        beta[slots] = (-np.tile(psi.values, 2) / psi.diagonal[rows])[order]
        return cls(index, beta, count, 1 / psi.diagonal, moved, slack)

    def widen(self) -> Regressions:
        d, capacity = self.variables.shape
        index, beta, *_ = self.empty(d, min(2 * capacity + WIDTH, d))
        index[:, :capacity], beta[:, :capacity] = self.variables, self.beta
        return self._replace(variables=index, beta=beta)

    def precision(self) -> SparseSymmetric:
        capacity = int(self.size.sum())
        rows, cols, values = (
            np.empty(capacity, np.int64),
            np.empty(capacity, np.int64),
            np.empty(capacity),
        )
        n = _precision_entries(*self[:4], rows, cols, values)
        return SparseSymmetric(1 / self.schur, rows[:n], cols[:n], values[:n])


@lean_kernel
def _precision_entries(
    index: np.ndarray, beta: Array, count: Indices, schur: Array,
    rows: Indices, cols: Indices, values: Array,
) -> int:  # fmt: skip
    """Fill in Ψ_ij = −β_ij / schur_j, averaged over the two ends. Return the number of pairs."""
    n = 0
    for j in range(len(count)):
        for p in range(count[j]):
            i = index[j, p]
            mine, other, shared = beta[j, p] / schur[j], 0.0, False
            for q in range(count[i]):
                if index[i, q] == j:
                    other, shared = beta[i, q] / schur[i], True
                    break
            if (j < i or not shared) and mine + other != 0.0:
                rows[n], cols[n], values[n] = min(i, j), max(i, j), -0.5 * (mine + other)
                n += 1
    return n
