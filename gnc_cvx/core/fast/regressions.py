"""Each variable's regression on the others, which the sweeps keep, and the Ψ that they imply."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric
from gnc_cvx.core.linalg.simd import WIDTH


class Regressions(NamedTuple):
    """Variable j is regressed on `variables[j, :size[j]]`, with coefficients `beta[j, :size[j]]`.

    At the solution, its coefficient on variable i is −Ψ_ij / Ψ_jj.
    """

    variables: np.ndarray
    beta: Array
    size: Indices
    schur: Array  # the Schur complement W_jj − βᵀWβ, which is the residual variance 1 / Ψ_jj
    squared_change: Array  # ‖Wβ − W_j‖² at the last update of column j
    slack: Array  # an estimate of the least L_ji − |W_ji − C_ji| over the inactive variables i

    @classmethod
    def empty(cls, d: int, capacity: int) -> Regressions:
        """Regressions with no active variable, and space for `capacity` in each."""
        return cls(
            variables=np.empty((d, capacity), np.uint32),
            beta=np.empty((d, capacity)),
            size=np.zeros(d, np.int64),
            schur=np.full(d, 0.1),  # This guess sets the first sweep's floor on the true values.
            squared_change=np.ones(d),
            slack=np.zeros(d),
        )

    @classmethod
    def of(cls, psi: SparseSymmetric) -> Regressions:
        """The regressions β = −Ψ_ij / Ψ_jj. Every pair that `psi` lists is active, even a zero."""
        rows, cols = np.append(psi.rows, psi.cols), np.append(psi.cols, psi.rows)
        by_row = rows.argsort(kind="stable")
        size = np.bincount(rows, minlength=len(psi.diagonal))
        variables, beta, _, _, squared_change, slack = cls.empty(len(size), int(size.max()) + WIDTH)
        is_used = np.arange(variables.shape[1]) < size[:, None]
        variables[is_used] = cols[by_row]
        beta[is_used] = (-np.tile(psi.values, 2) / psi.diagonal[rows])[by_row]
        return cls(variables, beta, size, 1 / psi.diagonal, squared_change, slack)

    def widen(self) -> Regressions:
        """The same regressions, with space for about twice as many variables in each."""
        d, capacity = self.variables.shape
        variables, beta, *_ = self.empty(d, min(2 * capacity + WIDTH, d))
        variables[:, :capacity], beta[:, :capacity] = self.variables, self.beta
        return self._replace(variables=variables, beta=beta)

    def precision(self) -> SparseSymmetric:
        """The symmetric Ψ that the regressions imply. Before convergence it may be indefinite."""
        max_pairs = int(self.size.sum())
        rows, cols = np.empty(max_pairs, np.int64), np.empty(max_pairs, np.int64)
        values = np.empty(max_pairs)
        n = _precision_entries(self.variables, self.beta, self.size, self.schur, rows, cols, values)
        return SparseSymmetric(1 / self.schur, rows[:n], cols[:n], values[:n])


@lean_kernel
def _precision_entries(
    variables: np.ndarray, beta: Array, size: Indices, schur: Array,
    rows: Indices, cols: Indices, values: Array,
) -> int:  # fmt: skip
    """Write the nonzero Ψ_ij with i < j to `rows`, `cols` and `values`, and return their number.

    The first four arrays are the fields of `Regressions`. With β_ji the coefficient of i in j's
    regression, or 0 if it is inactive, Ψ_ij = −(β_ji / schur_j + β_ij / schur_i) / 2.
    """
    n_pairs = 0
    for j in range(len(size)):
        for p in range(size[j]):
            i = variables[j, p]
            from_j = beta[j, p] / schur[j]
            from_i = 0.0
            is_in_both = False
            for q in range(size[i]):
                if variables[i, q] == j:
                    from_i = beta[i, q] / schur[i]
                    is_in_both = True
                    break
            # A pair that is in both regressions is met twice, and written only the first time.
            if (j < i or not is_in_both) and from_j + from_i != 0.0:
                rows[n_pairs], cols[n_pairs] = min(i, j), max(i, j)
                values[n_pairs] = -0.5 * (from_j + from_i)
                n_pairs += 1
    return n_pairs
