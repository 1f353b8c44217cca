"""Narrows the hunt for dependent columns, in a table whose C is too large to store."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gnc_cvx.analysis.linalg.regressions import forward_selection, forward_selections
from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import LARGE, Array, Indices, Mask, SparseSymmetric

from .relations import MOST_TERMS, ROUNDED, least_gain, own_rounding

# Correlations are listed from this share of the least that forward selection would take. That
# includes nearly all the parts of any total that it could find.
_LISTED = 0.75

# A column's listed correlates explain most of a total. So a column is passed over if they leave
# more than this share of its variance, or more than this multiple of what is usual in the table.
_MOST_LEFT, _OF_USUAL = 0.4, 0.6

_BATCH = 96  # columns whose forward selections share each matrix product


def closely_tied(C: Entries, strong: SparseSymmetric) -> Mask:
    """The columns that their strong correlates all but explain, and those correlates.

    A part that is too weak to be listed is too weak for Algorithm 1 to make an edge of it.
    """
    # Parts that are not opposed to each other explain no more than their squares, but for chance.
    regressions = _on_correlates(C, strong, least_sum=0.7, gain=0.1)
    # Ranks show an equation less sharply, hence the 3.
    found = [(left, members) for left, members in regressions if left < 3 * ROUNDED]
    tied: set[int] = set()
    for _, members in sorted(found):
        tied.update(members if len(tied) < LARGE else ())
    return np.isin(np.arange(len(C)), list(tied))


def worth_proposing(C: Streamed, rounding: Array) -> Mask:
    """The columns that `propose` could name, and their parts.

    Forward selection makes a pass over all pairs for each step. So it is first run on each column's
    strong correlates alone, which one pass lists, and the later steps of a fit share that pass.
    """
    d, n = C.Z.shape
    gain, nodes = least_gain(d, n), np.arange(d)
    goal = 1.01 * np.maximum(ROUNDED, own_rounding(rounding))  # with a margin for single precision
    if C.is_sparse_above(threshold := _LISTED * math.sqrt(gain)):
        left, strong = np.ones(d), C.above(threshold)
        for share, members in _on_correlates(C, strong, 0.0, gain):
            left[members[0]] = share
        allowed = np.clip(_OF_USUAL * np.median(left), 2 * ROUNDED, _MOST_LEFT)
        # Where only some of the correlates were tried, they may all lie beside one or two parts.
        clear = strong.where(strong.values**2 > gain)
        has_more = np.bincount(np.append(clear.rows, clear.cols), minlength=d) > MOST_TERMS
        nodes = np.flatnonzero((left <= allowed + goal) | has_more)

    def terms(batch: Indices) -> Indices:
        tick()
        chosen, left = forward_selections(C.single, batch, min(MOST_TERMS, n - 3), gain)
        return np.c_[batch, chosen][left <= goal[batch]].ravel()

    batches = [(nodes[k : k + _BATCH],) for k in range(0, len(nodes), _BATCH)]
    return np.isin(np.arange(d), np.concatenate([nodes[:0], *in_threads(terms, batches)]))


def _on_correlates(
    C: Entries, strong: SparseSymmetric, least_sum: float, gain: float
) -> Iterator[tuple[float, list[int]]]:
    """Forward selection for each column among its strongest correlates, by steps of this `gain`.

    It yields the share of the variance that is left, and the column followed by those chosen.
    Columns whose squared correlations sum to no more than `least_sum` are left out.
    """
    d, size = len(C), np.tile(np.abs(strong.values), 2)
    own, other = np.append(strong.rows, strong.cols), np.append(strong.cols, strong.rows)
    order = np.lexsort((-size, own))
    own, other, size = own[order], other[order], size[order]
    first = np.searchsorted(own, np.arange(d + 1))
    counts = np.minimum(np.diff(first), MOST_TERMS) * (np.bincount(own, size**2, d) > least_sum)
    for k in range(1, MOST_TERMS + 1):
        tick()
        a, b = np.triu_indices(k + 1, 1)
        local, anywhere, chosen = np.eye(k + 1), np.ones(k + 1, bool), np.empty(k, np.int64)
        columns = np.flatnonzero(counts == k)[:, None]
        terms = np.hstack((columns, other[first[columns] + np.arange(k)]))
        correlations = C.at(terms[:, a].ravel(), terms[:, b].ravel()).reshape(-1, len(a))
        for some, values in zip(terms, correlations, strict=True):
            local[a, b] = local[b, a] = values
            count, left = forward_selection(local, 0, anywhere, gain, math.inf, chosen)
            yield left, [some[0], *some[chosen[:count]]]
