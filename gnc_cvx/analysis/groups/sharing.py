"""How far the groups share their edges, by empirical Bayes.

A pair is either in a common graph, with a size μ on Fisher's scale, or it is not. A group has each
common edge with one probability, at about that size. It has any other pair, at a size of its own,
with another probability. EM estimates those probabilities and the distribution of μ. If the groups
are unrelated, it finds no common graph, and nothing is borrowed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gnc_cvx.core.linalg.matrices import Array

_SIZES = np.array([0.07, 0.1, 0.14, 0.2, 0.27, 0.35, 0.45, 0.6, 0.8, 1.1, 1.5])
_SPREAD = 0.2  # the standard deviation of a common edge's size among the groups, as a share of μ

# A size is considered only if all the rows together would show it at so many standard errors.
# A smaller one cannot be told from no edge.
_DETECTABLE = 4.0

_ITERATIONS = 40
_LARGEST_Z = 20.0  # beyond this an edge is certain, and its likelihood ratio could overflow

# An edge is never free, so that the search may still drop one that has no certified fit.
_LEAST_FACTOR, _MOST_FACTOR = 0.001, 4.0

MATRICES = 6 * 2 * len(_SIZES)  # the arrays of z's size that are held at once


class Sharing(NamedTuple):
    factors: Array  # (groups, pairs): what borrowing multiplies each edge's penalty by
    n_common: float  # the expected number of common edges
    kept: float  # the probability that a group has a given common edge


def estimate_sharing(z: Array, rows: Array) -> Sharing:
    """z has each group's Fisher's z for each pair, in standard errors, from these numbers of rows.

    A group that says nothing of a pair has 0 rows for it.
    """
    z, root = np.clip(z, -_LARGEST_Z, _LARGEST_Z)[..., None], np.sqrt(rows)[..., None]
    least = min(_DETECTABLE / np.sqrt(max(rows.max(axis=1).sum(), 1)), _SIZES[-3])
    sizes = np.outer([1, -1], _SIZES[least <= _SIZES]).ravel()
    variance = 1 + (_SPREAD * root * sizes) ** 2
    # The likelihood ratio of an edge of each size, against no edge.
    ratio = np.exp((z**2 - (z - root * sizes) ** 2 / variance) / 2) / np.sqrt(variance)
    common, kept, own, weights = 0.05, 0.8, 0.01, np.full(len(sizes), 1 / len(sizes))
    for _ in range(_ITERATIONS):
        any_size = ratio @ weights
        if_common, if_not = 1 - kept + kept * ratio, 1 - own + own * any_size
        logs = np.column_stack(
            (
                np.log(common * weights) + np.log(if_common).sum(axis=0),
                np.log(1 - common) + np.log(if_not).sum(axis=0),
            )
        )
        posterior = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
        of_size, not_common = posterior[:, :-1], posterior[:, -1]
        # The probabilities that a group has the edge as a common one, and as its own.
        as_common = np.einsum("gps,ps->gp", 1 - (1 - kept) / if_common, of_size)
        as_own = not_common * own * any_size / if_not
        absent = np.einsum("gps,ps->gp", (1 - kept) / if_common, of_size)
        absent += not_common * (1 - own) / if_not
        # Each update has a pseudo-count, which keeps it off 0 and 1.
        n_common, n_groups = of_size.sum(), len(z)
        counts = (
            of_size.sum(axis=0) + weights * np.tensordot(as_own / any_size, ratio, 2) / n_groups
        )
        weights = (counts + 0.1) / (counts + 0.1).sum()
        common = (n_common + 0.1) / (len(not_common) + 1)
        kept = max((as_common.sum() + 0.8) / (n_groups * n_common + 1), 0.5)
        own = min((as_own.sum() + 0.1) / (n_groups * not_common.sum() + 1), 0.5)
    # An edge is worth having if its χ² exceeds χ² − 2·log(posterior odds), so that is its penalty.
    chi2, prior, tiny = z[..., 0] ** 2, min(common * kept + (1 - common) * own, 0.5), 1e-300
    with_others = chi2 - 2 * np.log((as_common + as_own + tiny) / (absent + tiny))
    alone = chi2 - 2 * np.log(prior / (1 - prior) * any_size + tiny)
    factors = np.clip(with_others / np.maximum(alone, 1.0), _LEAST_FACTOR, _MOST_FACTOR)
    return Sharing(factors, float(n_common), float(kept))
