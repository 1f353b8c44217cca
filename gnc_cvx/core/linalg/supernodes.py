"""A factor with much fill, as dense panels on which BLAS does the work.

A supernode is a run J of columns that are taken to have the same rows N below them. Its panel holds
the rows J and then N of those columns: first of the matrix A, and once that is factorised,

    P = A_JJ⁻¹    and    M = A_NJ P,    after which    A_NN −= M A_JN.

The inverse follows from the last supernode back:  W_NJ = −W_NN M,  and  W_JJ = P − MᵀW_NJ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.progress import tick

from .elimination import Elimination
from .matrices import Array, Indices

# The Python calls for one supernode take about as long as this many multiply-adds in BLAS. A larger
# value merges more columns, which gives fewer supernodes but more arithmetic on stored zeros.
_SUPERNODE_OVERHEAD = 1e5


class Supernodes(NamedTuple):
    """The layout of the vector that stores a factor as one dense panel for each supernode.

    Supernode s has the rows `rows[first[s]:first[s + 1]]`, in increasing order. The first
    `width[s]` of them are also its columns. Its panel is stored row by row from `offset[s]`.
    """

    order: Indices  # the variable of each column
    position: Indices  # the column of each variable
    rows: Indices
    first: Indices
    width: Indices
    offset: Indices
    owner: Indices  # the supernode of each column

    @classmethod
    def of(cls, d: int, rows: Indices, cols: Indices, most_steps: float) -> Supernodes | None:
        """The layout for a d × d matrix with these pairs.

        Return None if a factorisation would take over `most_steps` multiply-adds.
        """
        if (found := Elimination.of(d, rows, cols, most_steps)) is None:
            return None
        last_column = _amalgamate(found.parent, found.counts)
        # This renumbering makes each supernode's columns consecutive, and adds no fill.
        renumbered = np.argsort(np.argsort(last_column, kind="stable"))
        last_columns, width = np.unique(last_column, return_counts=True)
        # A supernode's rows are its first k − 1 columns, and then the rows of its last column v.
        panel_rows = [
            np.append(
                np.arange(renumbered[v] + 1 - k, renumbered[v]),
                np.sort(renumbered[found.below[found.start[v] : found.start[v + 1]]]),
            )
            for v, k in zip(last_columns, width, strict=True)
        ]
        height = width + found.counts[last_columns]
        position = renumbered[found.position]
        first = np.append(0, np.cumsum(height))
        offset = np.append(0, np.cumsum(height * width))
        owner = np.repeat(np.arange(len(last_columns)), width)
        return cls(
            np.argsort(position), position, np.concatenate(panel_rows), first, width, offset, owner
        )

    @property
    def work(self) -> float:
        """The cost of a factorisation for `Budget.charge`, whose unit is ten BLAS multiply-adds."""
        return float((np.diff(self.first) ** 2 * self.width + _SUPERNODE_OVERHEAD).sum()) / 10

    def places(self, rows: Indices, cols: Indices) -> Indices:
        """The indices in the factor's vector of the d diagonal entries, and then of these pairs."""
        d = len(self.order)
        a, b = (np.append(self.position, self.position[ends]) for ends in (rows, cols))
        row, column = np.maximum(a, b), np.minimum(a, b)
        s = self.owner[column]
        first = self.first
        # The code supernode·d + row increases along `self.rows`, which allows a binary search.
        codes = np.repeat(np.arange(len(self.width)) * d, np.diff(first)) + self.rows
        found = np.searchsorted(codes, s * d + row)
        assert np.array_equal(codes[found], s * d + row)  # the pairs must be on the pattern
        return self.offset[s] + (found - first[s]) * self.width[s] + column - self.rows[first[s]]

    def factorise(self, values: Array) -> float:
        """Overwrite `values`, the lower triangle of A, with its factor. Return log det A.

        The panel with the columns J and the further rows N becomes P = A_JJ⁻¹ above M = A_NJ P, and
        M A_JN is subtracted from the later panels. The result is NaN unless A is positive definite.
        """
        tick()
        diagonals = []
        for s in range(len(self.width)):
            P, M = self._panel(values, s)
            root, failed = lapack.dpotrf(P, lower=True)
            if failed or not math.isfinite(root[-1, -1]):
                return math.nan
            diagonals.append(root.diagonal())
            inverse_root = lapack.dtrtri(root, lower=True)[0]
            scaled = M @ inverse_root.T
            np.matmul(inverse_root.T, inverse_root, out=P)
            np.matmul(scaled, inverse_root, out=M)
            _visit_clique(*self._layout, s, values, scaled @ scaled.T, True)
        return 2 * float(np.log(np.concatenate(diagonals)).sum())

    def selected_inverse(self, factor: Array) -> Array:
        """W = A⁻¹ at the entries that the panels store, in the same layout as A's `factor`.

        From the last panel (P, M) back, with the columns J and the further rows N:
        W_NJ = −W_NN M, and W_JJ = P − MᵀW_NJ.
        """
        W = np.empty(len(factor))
        for s in reversed(range(len(self.width))):
            P, M = self._panel(factor, s)
            W_JJ, W_NJ = self._panel(W, s)
            W_NN = np.empty((len(M), len(M)))
            _visit_clique(*self._layout, s, W, W_NN, False)
            np.matmul(W_NN, -M, out=W_NJ)
            np.subtract(P, M.T @ W_NJ, out=W_JJ)
        return W

    def inverse_columns(self, factor: Array, begin: int, end: int) -> Array:
        """W[begin:, begin:end] for W = A⁻¹, by forward and back substitution on A's `factor`."""
        supernodes = range(self.owner[begin], len(self.width))
        top = self.rows[self.first[supernodes[0]]]  # the row of W that is X's row 0
        X = np.zeros((len(self.order) - top, end - begin))
        np.fill_diagonal(X[begin - top :], 1.0)

        def parts(s: int) -> tuple[Array, Indices, Array, Array]:
            """A view of X at supernode s's columns J, its further rows N in X, and its P and M."""
            rows = self.rows[self.first[s] : self.first[s + 1]] - top
            k = self.width[s]
            return X[rows[0] : rows[0] + k], rows[k:], *self._panel(factor, s)

        reached = np.zeros(len(self.width), bool)  # X is still zero at the other supernodes
        reached[self.owner[begin:end]] = True
        for s in supernodes:
            if not reached[s]:
                continue
            X_J, N, P, M = parts(s)
            X[N] -= M @ X_J
            X_J[:] = P @ X_J
            reached[self.owner[N + top]] = True
        for s in reversed(supernodes):
            X_J, N, _, M = parts(s)
            X_J -= M.T @ X[N]
        return X[begin - top :]

    @property
    def _layout(self) -> tuple[Indices, Indices, Indices, Indices, Indices]:
        return self.rows, self.first, self.width, self.offset, self.owner

    def _panel(self, values: Array, s: int) -> tuple[Array, Array]:
        """Views of supernode s's panel in `values`: its square top block, and the rows below it."""
        k = self.width[s]
        panel = values[self.offset[s] : self.offset[s + 1]].reshape(-1, k)
        return panel[:k], panel[k:]


def _amalgamate(parent: Indices, counts: Indices) -> Indices:
    """Group the columns into supernodes, and return the last column of each column's supernode.

    `parent` is the elimination tree, and `counts` has each column's number of entries below the
    diagonal. Merging a supernode into its parent's pads its columns with zeros. We merge if the
    work on those costs less than a supernode's overhead, or if they are under 5% of those columns.
    """
    parents, n_below = parent.tolist(), counts.tolist()
    width = [1] * len(parent)
    merges = [False] * len(parent)
    for v, p in enumerate(parents):
        height = width[v] + width[p] + n_below[p]
        n_zeros = width[v] * (width[p] + n_below[p] - n_below[v])
        if p >= 0 and (n_zeros * height < _SUPERNODE_OVERHEAD or 20 * n_zeros < width[v] * height):
            merges[v] = True
            width[p] += width[v]
    last_column = np.arange(len(parent))
    for v in np.flatnonzero(merges)[::-1].tolist():
        last_column[v] = last_column[parents[v]]
    return last_column


@kernel
def _visit_clique(
    rows: Indices, first: Indices, width: Indices, offset: Indices, owner: Indices, s: int,
    panels: Array, clique: Array, subtract: bool,
) -> None:  # fmt: skip
    """Update or read the block A_NN, where N is supernode s's rows below its own columns.

    `panels` stores A's lower triangle in the layout of `Supernodes`, whose fields are the first
    five arguments. If `subtract`, A_NN −= `clique` in place. Otherwise `clique` is set to A_NN.
    """
    N = rows[first[s] + width[s] : first[s + 1]]
    t = -1  # the supernode that stores column N[b]
    panel_row = np.empty(len(N), np.int64)  # where each row of N lies in t's panel
    for b in range(len(N)):
        if owner[N[b]] != t:  # find the remaining rows in the panel that has this column
            t = owner[N[b]]
            place = np.searchsorted(rows[first[t] : first[t + 1]], N[b])
            for a in range(b, len(N)):
                while rows[first[t] + place] != N[a]:
                    place += 1
                panel_row[a] = place
        column, stride = offset[t] + panel_row[b], width[t]
        for a in range(b, len(N)):
            if subtract:
                panels[column + panel_row[a] * stride] -= clique[b, a]
            else:
                clique[b, a] = clique[a, b] = panels[column + panel_row[a] * stride]
