"""The certificate without a dense matrix, for a Ψ whose factor is sparse.

Most pairs have one weight λ. Such a pair, off the support, has slack wherever |C_ij| ≤ t and
|W_ij| ≤ (λ − t)/2. Every other pair is listed, and examined exactly.
"""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.core.linalg.entries import Entries, TooDense, is_too_dense
from gnc_cvx.core.linalg.factor import Factor
from gnc_cvx.core.linalg.matrices import SparseSymmetric, Weights, union_of_pairs
from gnc_cvx.core.linalg.pattern import Pattern
from gnc_cvx.core.linalg.supernodes import Supernodes

from .bounds import Certificate, certificate_from_pairs, empty_certificate
from .residual import ActivePairs

# The first threshold t, as a fraction of λ. It affects only speed: a smaller value lists more
# entries of C, and one nearer to 1 lists more entries of W and leaves less slack proved.
SCREEN = 0.9

# Up to this many variables, listing every pair is affordable (about 125,000 of them), so the
# threshold is lowered as far as the proof needs.
_MAX_SIZE_TO_LIST_ALL = 500


def sparse_certificate(
    C: Entries, weights: Weights, psi: SparseSymmetric, pattern: Pattern | Supernodes
) -> tuple[Certificate, SparseSymmetric | None]:
    """The bounds of `certificate_from_pairs` from a sparse Cholesky factor of Ψ, and also R.

    `pattern` is the factor's sparsity pattern, which must cover Ψ's support. R is None if Ψ is not
    positive definite. `TooDense` is raised if too many pairs would have to be listed.
    """
    common_weight, L = weights.split_common()  # λ, and the weights that differ from it
    factor = None
    if psi.diagonal.min() > 0:
        unit = psi.rescale(psi.diagonal**-0.5)
        entries = np.append(unit.diagonal, unit.values)
        factor = Factor.of(pattern, pattern.places(psi.rows, psi.cols), entries)
    if factor is None:
        return empty_certificate(len(C)), None

    def listed_inverse(threshold: float) -> SparseSymmetric:
        """W at the support, at the uncommon weights, and where |C_ij| > t or |W_ij| > (λ − t)/2.

        Here t is `threshold`, so every other pair has a slack of at least (λ − t)/2.
        """
        if math.isinf(common_weight):
            listed = union_of_pairs(psi, L)
            least = math.inf
        else:
            listed = union_of_pairs(psi, L, C.above(threshold))
            # The factor is that of Ψ at a unit diagonal, whose inverse is W_ij·√(Ψ_ii Ψ_jj).
            least = (common_weight - threshold) / 2 * psi.diagonal.min()
        return factor.inverse(*listed, least).rescale(psi.diagonal**-0.5)

    def rescan(margin: float) -> ActivePairs | None:
        """List every pair whose relative slack may be under `margin`; None if too many are."""
        threshold = common_weight - 2 * margin * max_variance
        try:
            if len(C) > _MAX_SIZE_TO_LIST_ALL and (
                threshold <= 0 or is_too_dense(len(C.above(threshold).values), len(C))
            ):
                return None
            return _active_pairs(C, common_weight, L, psi, listed_inverse(threshold))
        except TooDense:
            return None

    W = listed_inverse(SCREEN * common_weight)
    pairs = _active_pairs(C, common_weight, L, psi, W)
    max_variance = W.diagonal.max()
    log_det = factor.log_det + float(np.log(psi.diagonal).sum())
    unlisted_slack = (1 - SCREEN) * common_weight / 2 / max_variance
    return certificate_from_pairs(psi, log_det, pairs, unlisted_slack, rescan), pairs.residual


def _active_pairs(
    C: Entries, common_weight: float, L: SparseSymmetric, psi: SparseSymmetric, W: SparseSymmetric
) -> ActivePairs:
    """R and the other fields of `ActivePairs`, over the pairs at which W = Ψ⁻¹ is listed.

    Those must include the support of Ψ. A pair that `L` does not list has the common weight.
    """
    d = len(C)
    i, j = W.rows, W.cols
    c, weight, x = C.at(i, j), L.at(i, j, common_weight), psi.at(i, j)
    g = c - W.values
    support = x != 0
    slack = weight - np.abs(g)
    r = np.where(support, g + np.copysign(weight, x), np.copysign(np.maximum(-slack, 0), g))
    variances = C.diagonal + L.diagonal
    R = SparseSymmetric(variances - W.diagonal, i, j, r)
    size = np.abs(x)
    root, deviation = np.sqrt(psi.diagonal), np.sqrt(W.diagonal)
    off_diagonal_terms = 2 * (c @ x + weight[support] @ size[support])
    return ActivePairs(
        residual=R,
        strength=size / root[i] / root[j],
        slack=slack / deviation[i] / deviation[j],
        kkt=float(np.maximum(np.abs(R.diagonal).max(), np.abs(r).max(initial=0.0))),
        linear_terms=float(variances @ psi.diagonal + off_diagonal_terms),
        conditioning=float(psi.diagonal @ W.diagonal),
        norm=float((psi.diagonal + np.bincount(i, size, d) + np.bincount(j, size, d)).max()),
    )
