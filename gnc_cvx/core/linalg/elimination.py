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
    """The symbolic Cholesky factorisation of a sparse matrix: where its factor is nonzero.

    Variable i is the factor's column `position[i]`. Column v has the rows
    `below[start[v]:start[v + 1]]`, in decreasing order, so that the last is v itself.
    """

    position: Indices
    parent: Indices  # in the elimination tree; −1 at a root
    start: Indices
    below: np.ndarray

    @classmethod
    def of(cls, d: int, rows: Indices, cols: Indices, most_steps: float) -> Elimination | None:
        """Order a d × d matrix with these pairs by minimum degree, and find its factor's entries.

        Return None if a numerical factorisation would take over `most_steps` multiply-adds.
        """
        position = _minimum_degree(d, rows, cols)
        a, b = position[rows], position[cols]
        lower = sparse.csr_array((np.ones(len(a)), (np.maximum(a, b), np.minimum(a, b))), (d, d))
        graph = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        parent = np.full(d, -1)
        _elimination_tree(*graph, parent, parent.copy())
        # The first pass only counts each column's entries, and the second lists them.
        counts = np.zeros(d, np.int64)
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
        """The number of entries below the diagonal in each column of the factor."""
        return np.diff(self.start) - 1


def _minimum_degree(d: int, rows: Indices, cols: Indices) -> Indices:
    """Each variable's position in a minimum-degree ordering of the graph with these edges.

    SciPy exposes SuperLU's ordering only through a factorisation. So we ask for an incomplete one
    of a nearly diagonal matrix with this pattern, which drops every entry and costs little.
    """
    # The ordering takes quadratic time on a variable of very high degree, so such hubs are left
    # out and placed last. The threshold 10·√d is that of the AMD ordering.
    is_hub = np.bincount(np.append(rows, cols), minlength=d) > 10 * math.sqrt(d)
    rest = ~(is_hub[rows] | is_hub[cols])
    rows, cols = rows[rest], cols[rest]
    nodes = np.arange(d)
    values = np.append(np.ones(d), np.full(len(rows), 1e-9))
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
    """Set parent[v] to the first row below the diagonal in the factor's column v (Liu's method).

    Row i of the matrix has the columns index[start[i]:start[i + 1]] left of its diagonal. `parent`
    and `ancestor` must be all −1. `ancestor` is scratch space, which shortens paths to the roots.
    """
    for i in range(len(parent)):
        for e in range(start[i], start[i + 1]):
            v = index[e]
            while v != -1 and v != i:
                following = ancestor[v]
                ancestor[v] = i
                if following == -1:
                    parent[v] = i
                v = following


@kernel
def _fill(
    start: Indices, index: Indices, parent: Indices, seen: Indices, cursor: Indices,
    below: np.ndarray, most_steps: float,
) -> bool:  # fmt: skip
    """List the rows of each column of the factor, or only count them if `below` is empty.

    Row i of the matrix has the columns index[start[i]:start[i + 1]] left of its diagonal. Row i of
    the factor has every v on the paths from those up to i in the tree `parent`. For each such v, we
    write i to below[cursor[v]] and advance cursor[v]. `seen` is scratch space, and must be all −1.

    When counting from cursor = 0, `steps` is the number of multiply-adds in a factorisation, and we
    return False as soon as it exceeds `most_steps`.
    """
    steps = 0
    for i in range(len(parent) - 1, -1, -1):
        seen[i] = i
        for e in range(start[i], start[i + 1]):
            v = index[e]
            while seen[v] != i:
                if len(below):
                    below[cursor[v]] = i
                cursor[v] += 1
                steps += cursor[v]
                seen[v] = i
                v = parent[v]
        if steps > most_steps:
            return False
    return True
