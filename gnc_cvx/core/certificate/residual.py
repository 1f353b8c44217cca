"""The KKT residual R and its size δ, without forming another d × d matrix.

The kernel `_scan` computes the same R as `textbook.kkt_residual`, but stores only the few pairs at
which R can be nonzero.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.linalg.inverse import Inverse
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric, Weights

# δ is computed by a dense product once nnz(Ψ)·nnz(R) exceeds d⁴ over this. The sparse kernel takes
# about nnz(Ψ)·nnz(R)/d steps, and BLAS takes d³ much quicker ones. It affects only speed.
_DENSE_ADVANTAGE = 100


class ActivePairs(NamedTuple):
    """What the bounds need to know about Ψ, with W = Ψ⁻¹ and G = C − W.

    The listed pairs i < j include the support of Ψ, and every pair whose |G_ij| is near or above
    L_ij. `strength` and `slack` have an entry for each, in the order of `residual`.
    """

    residual: SparseSymmetric  # R, which is zero at every other pair
    strength: Array  # |Ψ_ij| / √(Ψ_ii Ψ_jj)
    slack: Array  # the relative slack (L_ij − |G_ij|) / √(W_ii W_jj)
    kkt: float  # max |R_ij|
    linear_terms: float  # <C, Ψ> + Σ L_ij |Ψ_ij|
    conditioning: float  # Σ Ψ_ii W_ii, which scales the allowance for rounding
    norm: float  # Ψ's largest absolute row sum, a bound on ‖Ψ‖₂


def active_pairs(
    C: Array, L: Weights, psi: SparseSymmetric, inverse: Inverse, margin: float
) -> ActivePairs:
    """Compute R, listing the support of Ψ and each pair whose relative slack is ≤ `margin`."""
    d = len(C)
    capacity = 2 * len(psi.values) + 8 * d  # If this guess is too small, the scan is repeated.
    while True:
        pairs = np.empty((2, capacity), np.int64)
        found = np.empty((3, capacity))
        diagonal = np.empty(d)
        n, *totals = _scan(
            C, inverse.permuted, inverse.order, psi.diagonal, *psi.by_rows(), *L.by_rows(),
            margin, pairs, found, diagonal, np.zeros((3, d)),
        )  # fmt: skip
        if n <= capacity:
            residual = SparseSymmetric(diagonal, pairs[0, :n], pairs[1, :n], found[0, :n])
            return ActivePairs(residual, found[1, :n], found[2, :n], *totals)
        capacity = n


def local_norm(psi: SparseSymmetric, R: SparseSymmetric) -> float:
    """δ = √tr(ΨRΨR), the size of R in the dual of the local norm at Ψ; infinite on overflow."""
    d = len(psi.diagonal)
    if len(psi.values) * len(R.values) > d**4 / _DENSE_ADVANTAGE:
        product = psi.dense() @ R.dense()
        square = float(np.vdot(product, product.T))
    else:
        square = _trace(*psi.by_rows(), *R.by_rows(), np.zeros(d))
    return math.sqrt(abs(square)) if math.isfinite(square) else math.inf


@lean_kernel
def _scan(
    C: Array, W: Array, order: Indices, psi_diagonal: Array,
    start: np.ndarray, index: np.ndarray, psi: Array,
    base: Array, own_start: np.ndarray, own_index: np.ndarray, own: Array,
    margin: float, pairs: Indices, found: Array, diagonal: Array, scratch: Array,
) -> tuple[int, float, float, float, float]:  # fmt: skip
    """Compute the R of `textbook.kkt_residual`, one row at a time, with G = C − W.

    R_ij is G_ij + L_ij·sign(Ψ_ij) where Ψ_ij ≠ 0, and G_ij soft-thresholded by L_ij elsewhere.

    W[a, b] is the entry of Ψ⁻¹ for the variables order[a] and order[b]. (start, index, psi) is Ψ in
    compressed rows. L is `base`, a matrix or one row that serves for all, except at the entries
    (own_start, own_index, own), which include the diagonal. `scratch` is 3 × d of work space, and
    its first row must be zero on entry.

    `diagonal` receives R_ii. Each pair in the support, or with relative slack up to `margin`, gets
    a column of `pairs` (i < j) and of `found` (R_ij, strength, slack), while there is room. The
    result is the number of such pairs, followed by the last four fields of `ActivePairs`.
    """
    d = len(C)
    base_is_matrix = len(base) > 1
    row, deviation, L = scratch[0], scratch[1], scratch[2]  # Ψ's row i, √W_aa, and L's row i
    for a in range(d):
        deviation[a] = math.sqrt(W[a, a])
        L[a] = base[0, a]
    n = 0
    kkt = linear = conditioning = norm = 0.0
    for a in range(d):
        i = order[a]
        row_sum = 0.0
        for k in range(d if base_is_matrix else 0):
            L[k] = base[i, k]
        for e in range(own_start[i], own_start[i + 1]):
            L[own_index[e]] = own[e]
        for e in range(start[i], start[i + 1]):
            row[index[e]] = psi[e]
            linear += C[i, index[e]] * psi[e] + L[index[e]] * abs(psi[e])
            row_sum += abs(psi[e])
        norm = max(norm, row_sum)
        conditioning += psi_diagonal[i] * W[a, a]
        diagonal[i] = C[i, i] - W[a, a] + L[i]
        kkt = max(kkt, abs(diagonal[i]))
        near = margin * deviation[a]
        for b in range(np.uint64(a)):  # Unsigned indices spare numba a test for negative ones.
            j = np.uint64(order[b])
            g = C[i, j] - W[a, b]
            slack = L[j] - abs(g)
            if slack > near * deviation[b] and row[j] == 0.0:
                continue
            if row[j] != 0.0:
                r = g + math.copysign(L[j], row[j])
            else:
                r = math.copysign(max(-slack, 0.0), g)
            kkt = max(kkt, abs(r))
            if n < found.shape[1]:
                pairs[0, n], pairs[1, n] = min(i, order[b]), max(i, order[b])
                found[0, n] = r
                found[1, n] = abs(row[j]) / math.sqrt(psi_diagonal[i]) / math.sqrt(psi_diagonal[j])
                found[2, n] = slack / (deviation[a] * deviation[b])
            n += 1
        for e in range(start[i], start[i + 1]):
            row[index[e]] = 0.0
        for e in range(own_start[i], own_start[i + 1]):
            L[own_index[e]] = base[0, own_index[e]]
    return n, kkt, linear, conditioning, norm


@lean_kernel
def _trace(
    p_start: np.ndarray, p_index: np.ndarray, psi: Array,
    r_start: np.ndarray, r_index: np.ndarray, R: Array, column: Array,
) -> float:  # fmt: skip
    """δ² = tr(ΨRΨR) = Σ_i (Ψe_i)ᵀR(ΨRe_i), where e_i is the i-th unit vector.

    (p_start, p_index, psi) and (r_start, r_index, R) are Ψ and R in compressed rows. `column` is
    work space for ΨRe_i. It has length d, must be zero on entry, and is left zero.
    """
    d = len(column)
    total = 0.0
    for i in range(d):
        n_writes = 0
        for e in range(r_start[i], r_start[i + 1]):
            m, r = r_index[e], R[e]
            n_writes += p_start[m + 1] - p_start[m]
            for f in range(p_start[m], p_start[m + 1]):
                column[p_index[f]] += r * psi[f]
        for e in range(p_start[i], p_start[i + 1]):
            m = p_index[e]
            inner = 0.0
            for f in range(r_start[m], r_start[m + 1]):
                inner += R[f] * column[r_index[f]]
            total += psi[e] * inner
        # Clearing all of `column` in order is quicker than revisiting many scattered entries.
        if 8 * n_writes > d:
            for k in range(d):
                column[k] = 0.0
        else:
            for e in range(r_start[i], r_start[i + 1]):
                for f in range(p_start[r_index[e]], p_start[r_index[e] + 1]):
                    column[p_index[f]] = 0.0
    return total
