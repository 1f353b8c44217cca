"""The certificate of a block-diagonal Ψ, from those of its blocks.

Where |C_ij| ≤ L_ij between the blocks, the minimiser is block diagonal too, with the blocks' own
minimisers on its diagonal. So R is zero between them, and those pairs are proved absent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric

from .bounds import NO_PAIRS, Certificate, certificate_from_pairs, empty_certificate, listed_pairs
from .residual import ActivePairs


def of_blocks(d: int, blocks: Sequence[tuple[Indices, Certificate]]) -> Certificate:
    """Each block is its variables, in rising order, and its certificate."""
    parts = [part for _, part in blocks]
    pairs = [(variables, *listed_pairs(part)) for variables, part in blocks]
    if math.isinf(objective := math.fsum(part.objective for part in parts)):
        return empty_certificate(d)
    present, undecided = NO_PAIRS, None
    if all(doubtful is not None for _, _, doubtful in pairs):
        present = np.hstack([variables[edges] for variables, edges, _ in pairs])
        undecided = np.hstack([variables[doubtful] for variables, _, doubtful in pairs])
    return Certificate(
        objective,
        math.fsum(part.gap for part in parts),
        max(part.kkt for part in parts),
        math.hypot(*(part.error_bound for part in parts)),
        math.hypot(*(part.delta for part in parts)),
        d,
        present,
        undecided,
    )


def of_singletons(variances: Array, psi: SparseSymmetric) -> Certificate:
    """Of a diagonal Ψ, each of whose entries is a block; `variances` is C_ii + L_ii."""
    x, none = psi.diagonal, psi.values
    R = SparseSymmetric.from_diagonal(variances - 1 / x)
    kkt = float(np.abs(R.diagonal).max())
    pairs = ActivePairs(R, none, none, kkt, float(variances @ x), len(x), float(x.max()))
    log_det = float(np.log(x).sum())
    return certificate_from_pairs(psi, log_det, pairs, math.inf, lambda _: pairs)
