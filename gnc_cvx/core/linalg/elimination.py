"""An order in which to eliminate a sparse matrix's variables, and the fill that it makes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from gnc_cvx.base.compiled import kernel

from .matrices import Indices


class Elimination(NamedTuple):
    """Variable i is the factor's column `position[i]`.

    Column v's rows are `below[start[v]:start[v + 1]]`. They fall, so the last is v itself.
    """

    position: Indices
    parent: Indices  # in the elimination tree; −1 at a root
    start: Indices
    below: np.ndarray

    @classmethod
    def of(cls, d: int, rows: Indices, cols: Indices, most_steps: float) -> Elimination | None:
        """For a matrix with these pairs; None if a factorisation would take more steps."""
        position = _minimum_degree(d, rows, cols)
        a, b = position[rows], position[cols]
        lower = sparse.csr_array((np.ones(len(a)), (np.maximum(a, b), np.minimum(a, b))), (d, d))
        graph = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        parent, counts = np.full(d, -1), np.zeros(d, np.int64)
        _elimination_tree(*graph, parent, parent.copy())
        nowhere = np.empty(0, np.uint32)
        if not _fill(*graph, parent, np.full(d, -1), counts, nowhere, float(most_steps)):
            return None
        start = np.append(0, np.cumsum(counts + 1))
        below = np.empty(start[-1], np.uint32)
        _fill(*graph, parent, np.full(d, -1), start[:-1].copy(), below, np.inf)
        below[start[1:] - 1] = np.arange(d)
        return cls(position, parent, start, below)

    @property
    def counts(self) -> Indices:
        """Of each column's entries under the diagonal."""
        return np.diff(self.start) - 1


def _minimum_degree(d: int, rows: Indices, cols: Indices) -> Indices:
    """SuperLU's ordering, by way of an incomplete factor that drops everything."""
    # It takes quadratic time on a hub, which belongs at the end anyway. AMD has the same rule.
    is_hub = np.bincount(np.append(rows, cols), minlength=d) > 10 * math.sqrt(d)
    rest = ~(is_hub[rows] | is_hub[cols])
    rows, cols = rows[rest], cols[rest]
    nodes, values = np.arange(d), np.append(np.ones(d), np.full(len(rows), 1e-9))
    ends = np.append(nodes, rows).astype(np.int32), np.append(nodes, cols).astype(np.int32)
    factor = spilu(
        sparse.csc_array((values, ends), (d, d)),
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(np.argsort(factor.perm_c + d * is_hub))


@kernel
def _elimination_tree(start: Indices, index: Indices, parent: Indices, ancestor: Indices) -> None:
    for i in range(len(parent)):
        for e in range(start[i], start[i + 1]):
            v = index[e]
            while v != -1 and v != i:
                following, ancestor[v] = ancestor[v], i
                if following == -1:
                    parent[v] = i
                v = following


@kernel
def _fill(
    start: Indices, index: Indices, parent: Indices, seen: Indices, free: Indices,
    filled: np.ndarray, most: float,
) -> bool:  # fmt: skip
    """Row i of L is the tree's paths from i's neighbours up to i. With no room, only count."""
    steps = 0
    for i in range(len(parent) - 1, -1, -1):
        seen[i] = i
        for e in range(start[i], start[i + 1]):
            v = index[e]
            while seen[v] != i:
                if len(filled):
                    filled[free[v]] = i
                free[v] += 1
                steps += free[v]
                seen[v], v = i, parent[v]
        if steps > most:
            return False
    return True
