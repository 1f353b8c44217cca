"""The certificate of a block-diagonal Ψ, from those of its blocks.

Where |C_ij| ≤ L_ij between the blocks, the minimiser is block diagonal too, with the blocks' own
minimisers on its diagonal. So R is zero between them, and those pairs are proved absent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric

from .bounds import NO_PAIRS, Certificate, certificate_from_pairs, listed_pairs
from .residual import ActivePairs


def of_blocks(d: int, blocks: Sequence[tuple[Indices, Certificate]]) -> Certificate:
    """Combine the certificates of the diagonal blocks of a d × d matrix Ψ into one for Ψ.

    Each block is given as its variables, in increasing order, and its certificate. f is a sum over
    the blocks, so objectives and gaps add. δ and the error are Frobenius norms, so they add in
    squares. If any block proves nothing about its pairs, every pair is left undecided.
    """
    parts = [part for _, part in blocks]
    pairs = [(variables, *listed_pairs(part)) for variables, part in blocks]
    present, undecided = NO_PAIRS, None
    if all(doubtful is not None for _, _, doubtful in pairs):
        present = np.hstack([variables[edges] for variables, edges, _ in pairs])
        undecided = np.hstack([variables[doubtful] for variables, _, doubtful in pairs])
    return Certificate(
        objective=math.fsum(part.objective for part in parts),
        gap=math.fsum(part.gap for part in parts),
        kkt=max(part.kkt for part in parts),
        error_bound=math.hypot(*(part.error_bound for part in parts)),
        delta=math.hypot(*(part.delta for part in parts)),
        _size=d,
        _present=present,
        _undecided=undecided,
    )


def of_singletons(variances: Array, psi: SparseSymmetric) -> Certificate:
    """The certificate of a diagonal Ψ > 0, where every variable is a block by itself.

    `variances` is C_ii + L_ii. Since W_ii = 1/Ψ_ii, the residual is R_ii = C_ii + L_ii − 1/Ψ_ii.
    Every pair lies between two blocks, so none needs to be examined.
    """
    x, no_values = psi.diagonal, psi.values
    R = SparseSymmetric.from_diagonal(variances - 1 / x)
    kkt = float(np.abs(R.diagonal).max())
    pairs = ActivePairs(R, no_values, no_values, kkt, float(variances @ x), len(x), float(x.max()))
    log_det = float(np.log(x).sum())
    return certificate_from_pairs(psi, log_det, pairs, math.inf, lambda _: pairs)
