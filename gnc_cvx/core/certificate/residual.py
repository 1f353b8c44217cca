"""The KKT residual R and its size δ, without forming another d × d matrix."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import lean_kernel
from gnc_cvx.core.linalg.inverse import Inverse
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric, Weights


class ActivePairs(NamedTuple):
    """The pairs i < j that are in the support, or whose |G_ij| comes close to L_ij."""

    residual: SparseSymmetric  # R, which is zero at every other pair
    strength: Array  # |Ψ_ij| / √(Ψ_ii Ψ_jj)
    slack: Array  # (L_ij − |G_ij|) / √(W_ii W_jj)
    kkt: float
    linear_terms: float  # <C, Ψ> + Σ L_ij |Ψ_ij|
    conditioning: float  # Σ Ψ_ii W_ii
    norm: float  # the largest absolute row sum, a bound on ‖Ψ‖₂


def active_pairs(
    C: Array, L: Weights, psi: SparseSymmetric, inverse: Inverse, margin: float
) -> ActivePairs:
    """Scan G = C − W once, keeping the support and each pair with slack under `margin`."""
    d = len(C)
    capacity = 2 * len(psi.values) + 8 * d
    while True:
        pairs, found, diagonal = (
            np.empty((2, capacity), np.int64),
            np.empty((3, capacity)),
            np.empty(d),
        )
        n, *totals = _scan(
            C, inverse.permuted, inverse.order, psi.diagonal, *psi.by_rows(), *L.by_rows(),
            margin, pairs, found, diagonal, np.zeros((3, d)),
        )  # fmt: skip
        if n <= capacity:
            residual = SparseSymmetric(diagonal, pairs[0, :n], pairs[1, :n], found[0, :n])
            return ActivePairs(residual, found[1, :n], found[2, :n], *totals)
        capacity = n


def local_norm(psi: SparseSymmetric, R: SparseSymmetric) -> float:
    """δ = √tr(ΨRΨR)."""
    d = len(psi.diagonal)
    if len(psi.values) * len(R.values) > d**4 / 100:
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
    d, whole = len(C), len(base) > 1
    row, deviation, L = scratch[0], scratch[1], scratch[2]
    for a in range(d):
        deviation[a], L[a] = math.sqrt(W[a, a]), base[0, a]
    n, kkt, linear, conditioning, norm = 0, 0.0, 0.0, 0.0, 0.0
    for a in range(d):
        i, total = order[a], 0.0
        for k in range(d * whole):
            L[k] = base[i, k]
        for e in range(own_start[i], own_start[i + 1]):
            L[own_index[e]] = own[e]
        for e in range(start[i], start[i + 1]):
            row[index[e]] = psi[e]
            linear += C[i, index[e]] * psi[e] + L[index[e]] * abs(psi[e])
            total += abs(psi[e])
        norm = max(norm, total)
        conditioning += psi_diagonal[i] * W[a, a]
        diagonal[i] = C[i, i] - W[a, a] + L[i]
        kkt = max(kkt, abs(diagonal[i]))
        near = margin * deviation[a]
        for b in range(np.uint64(a)):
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
    """Σ_i (RΨe_i)·(ΨRe_i)."""
    d, total = len(column), 0.0
    for i in range(d):
        touched = 0
        for e in range(r_start[i], r_start[i + 1]):
            m, r = r_index[e], R[e]
            touched += p_start[m + 1] - p_start[m]
            for f in range(p_start[m], p_start[m + 1]):
                column[p_index[f]] += r * psi[f]
        for e in range(p_start[i], p_start[i + 1]):
            m, inner = p_index[e], 0.0
            for f in range(r_start[m], r_start[m + 1]):
                inner += R[f] * column[r_index[f]]
            total += psi[e] * inner
        if 8 * touched > d:
            for k in range(d):
                column[k] = 0.0
        else:
            for e in range(r_start[i], r_start[i + 1]):
                for f in range(p_start[r_index[e]], p_start[r_index[e] + 1]):
                    column[p_index[f]] = 0.0
    return total
