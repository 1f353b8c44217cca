"""Each pair's partial correlation given the neighbours of both.

Where the graph holds all true edges, that is the partial correlation given every other variable.
It has no penalty to bias it, and a missed edge matters only if both of the pair's ends miss it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gnc_cvx.base.progress import tick
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices

# The numbers in one batch's submatrices, and the pairs whose neighbours are listed at once.
_BATCH, _LISTED = 2**20, 2**17

_LEAST_VARIANCE = 1e-9


class Batch(NamedTuple):
    """Regressions of e variables (the ends) on k others, for m sets of ends."""

    places: Indices  # (m,), among those that were asked for
    variables: Indices  # (m, e + k), the ends first
    weights: Array  # (m, e + k, e): each end's residual, scaled to variance 1, or else NaN
    C: Array  # (m, e + k, e + k)

    @property
    def partial(self) -> Array:
        """Of a pair of ends. NaN where their matrix is not positive definite."""
        # The second residual is orthogonal to the others, so only the first end counts in it.
        r = self.weights[:, 0, 0] * np.einsum("mb,mb->m", self.C[:, 0], self.weights[..., 1])
        return np.where(np.abs(r) < 1, r, np.nan)


def neighbours(d: int, i: Indices, j: Indices) -> sparse.csr_array:
    """The graph with these edges."""
    return sparse.csr_array((np.ones(2 * len(i), bool), (np.append(i, j), np.append(j, i))), (d, d))


def regressions(C: Entries, graph: sparse.csr_array, ends: Indices) -> Iterator[Batch]:
    """`ends` has shape (m, e). Those with as many neighbours come together."""
    e = ends.shape[1]
    for first in range(0, len(ends), _LISTED):
        some = ends[first : first + _LISTED]
        given = sum((graph[end] for end in some.T[1:]), graph[some[:, 0]])
        owner = np.repeat(np.arange(len(some)), np.diff(given.indptr))
        kept = (given.indices[:, None] != some[owner]).all(axis=1)
        others, counts = given.indices[kept], np.bincount(owner[kept], minlength=len(some))
        starts = counts.cumsum() - counts
        for k in np.unique(counts).tolist():
            alike, step = np.flatnonzero(counts == k), max(_BATCH // (k + e) ** 2, 1)
            for places in (alike[top : top + step] for top in range(0, len(alike), step)):
                tick()
                variables = np.hstack((some[places], others[starts[places, None] + np.arange(k)]))
                yield _regress(C, first + places, variables, e)


def _regress(C: Entries, places: Indices, variables: Indices, e: int) -> Batch:
    m, size = variables.shape
    part = C.at(np.repeat(variables, size), np.tile(variables, size).ravel()).reshape(m, size, size)
    # Neighbours may repeat each other, which does not change the residuals.
    slopes = np.linalg.solve(part[:, e:, e:] + 1e-12 * np.eye(size - e), part[:, e:, :e])
    variance = 1 - np.sum(slopes * part[:, e:, :e], axis=1, keepdims=True)
    weights: Array = np.concatenate((np.broadcast_to(np.eye(e), (m, e, e)), -slopes), axis=1)
    weights /= np.sqrt(np.where((variance > _LEAST_VARIANCE) & (variance <= 1), variance, np.nan))
    return Batch(places, variables, weights, part)
