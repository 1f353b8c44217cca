"""The certificate without a dense matrix, for a Ψ whose factor is sparse.

Most pairs have one weight λ. Such a pair, off the support, has slack wherever |C_ij| ≤ t and
|W_ij| ≤ (λ − t)/2. Every other pair is listed, and examined exactly.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.core.linalg.entries import Entries, TooDense, is_too_dense
from gnc_cvx.core.linalg.factor import Factor
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights, all_pairs
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.linalg.supernodes import Supernodes

from .bounds import Certificate, certificate_from_pairs, empty_certificate
from .residual import ActivePairs

SCREEN = 0.9  # t / λ, unless more slack than that must be shown

_LISTABLE = 500  # up to this size, every pair may be listed


def sparse_certificate(
    C: Entries, weights: Weights, psi: SparseSymmetric, pattern: Pattern | Supernodes
) -> tuple[Certificate, SparseSymmetric | None]:
    """The certificate and the residual R. `pattern` covers Ψ. It may raise `TooDense`."""
    factor, (usual, L) = None, weights.split_common()
    if psi.diagonal.min() > 0:
        unit = psi.rescale(psi.diagonal**-0.5)
        entries = np.append(unit.diagonal, unit.values)
        factor = Factor.of(pattern, pattern.places(psi.rows, psi.cols), entries)
    if factor is None:
        return empty_certificate(len(C)), None

    def inverse(threshold: float) -> SparseSymmetric:
        """W at every pair whose slack is not shown by that threshold."""
        if math.isinf(usual):
            listed, least = all_pairs(psi, L), math.inf
        else:
            listed = all_pairs(psi, L, C.above(threshold))
            least = (usual - threshold) / 2 * psi.diagonal.min()
        return factor.inverse(*listed, least).rescale(psi.diagonal**-0.5)

    def rescan(margin: float) -> ActivePairs | None:
        threshold = usual - 2 * margin * variance
        try:
            if len(C) > _LISTABLE and (
                threshold <= 0 or is_too_dense(len(C.above(threshold).values), len(C))
            ):
                return None
            return _active_pairs(C, usual, L, psi, inverse(threshold))
        except TooDense:
            return None

    W = inverse(SCREEN * usual)
    pairs, variance = _active_pairs(C, usual, L, psi, W), W.diagonal.max()
    log_det = factor.log_det + float(np.log(psi.diagonal).sum())
    shown = (1 - SCREEN) * usual / 2 / variance
    return certificate_from_pairs(psi, log_det, pairs, shown, rescan), pairs.residual


def _active_pairs(
    C: Entries, usual: float, L: SparseSymmetric, psi: SparseSymmetric, W: SparseSymmetric
) -> ActivePairs:
    i, j, d = W.rows, W.cols, len(C)
    c, weight, x = C.at(i, j), L.at(i, j, usual), psi.at(i, j)
    g, support = c - W.values, x != 0
    slack = weight - np.abs(g)
    r = np.where(support, g + np.copysign(weight, x), np.copysign(np.maximum(-slack, 0), g))
    variances = C.diagonal + L.diagonal
    R = SparseSymmetric(variances - W.diagonal, i, j, r)
    size, root, deviation = np.abs(x), np.sqrt(psi.diagonal), np.sqrt(W.diagonal)
    return ActivePairs(
        R,
        size / root[i] / root[j],
        slack / deviation[i] / deviation[j],
        float(np.maximum(np.abs(R.diagonal).max(), np.abs(r).max(initial=0.0))),
        float(variances @ psi.diagonal + 2 * (c @ x + weight[support] @ size[support])),
        float(psi.diagonal @ W.diagonal),
        float((psi.diagonal + np.bincount(i, size, d) + np.bincount(j, size, d)).max()),
    )
