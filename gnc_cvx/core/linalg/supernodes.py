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

# Multiply-adds on zeros that take as long as Python does over one more supernode.
_OVERHEAD = 1e5


class Supernodes(NamedTuple):
    """Supernode s has the rows `rows[first[s]:first[s + 1]]`, which rise; the first `width[s]` are
    its columns. Its panel begins at `offset[s]`, by rows."""

    order: Indices
    position: Indices
    rows: Indices
    first: Indices
    width: Indices
    offset: Indices
    owner: Indices  # the supernode of each column

    @classmethod
    def of(cls, d: int, rows: Indices, cols: Indices, most_steps: float) -> Supernodes | None:
        """For a matrix with these pairs; None if a factorisation would take more steps."""
        if (found := Elimination.of(d, rows, cols, most_steps)) is None:
            return None
        top = _amalgamate(found.parent, found.counts)
        # Numbered so, each supernode's columns are together, and the fill is the same.
        number = np.argsort(np.argsort(top, kind="stable"))
        tops, width = np.unique(top, return_counts=True)
        listed = [
            np.append(
                np.arange(number[v] + 1 - k, number[v]),
                np.sort(number[found.below[found.start[v] : found.start[v + 1]]]),
            )
            for v, k in zip(tops, width, strict=True)
        ]
        height, position = width + found.counts[tops], number[found.position]
        first, offset = (np.append(0, np.cumsum(sizes)) for sizes in (height, height * width))
        owner = np.repeat(np.arange(len(tops)), width)
        return cls(
            np.argsort(position), position, np.concatenate(listed), first, width, offset, owner
        )

    @property
    def work(self) -> float:
        """Of a factorisation, in the sweep's multiply-adds, of which BLAS does ten for one."""
        return float((np.diff(self.first) ** 2 * self.width + _OVERHEAD).sum()) / 10

    def places(self, rows: Indices, cols: Indices) -> Indices:
        """Where the diagonal is stored, and then these pairs, which must be on the pattern."""
        d = len(self.order)
        a, b = (np.append(self.position, self.position[ends]) for ends in (rows, cols))
        row, column = np.maximum(a, b), np.minimum(a, b)
        s, first = self.owner[column], self.first
        codes = np.repeat(np.arange(len(self.width)) * d, np.diff(first)) + self.rows
        found = np.searchsorted(codes, s * d + row)
        assert np.array_equal(codes[found], s * d + row)
        return self.offset[s] + (found - first[s]) * self.width[s] + column - self.rows[first[s]]

    def factorise(self, values: Array) -> float:
        """In place, from A's lower triangle. Return log det, or NaN."""
        tick()
        roots = []
        for s in range(len(self.width)):
            P, M = self._panel(values, s)
            root, failed = lapack.dpotrf(P, lower=True)
            if failed or not math.isfinite(root[-1, -1]):
                return math.nan
            roots.append(root.diagonal())
            T = lapack.dtrtri(root, lower=True)[0]
            half = M @ T.T
            np.matmul(T.T, T, out=P)
            np.matmul(half, T, out=M)
            _visit_clique(*self._layout, s, values, half @ half.T, True)
        return 2 * float(np.log(np.concatenate(roots)).sum())

    def selected_inverse(self, factor: Array) -> Array:
        """W on the panels."""
        W = np.empty(len(factor))
        for s in reversed(range(len(self.width))):
            (P, M), (own, under) = self._panel(factor, s), self._panel(W, s)
            _visit_clique(*self._layout, s, W, clique := np.empty((len(M),) * 2), False)
            np.matmul(clique, -M, out=under)
            np.subtract(P, M.T @ under, out=own)
        return W

    def inverse_columns(self, factor: Array, begin: int, end: int) -> Array:
        """W[begin:, begin:end], by forward and back substitution."""
        steps = range(self.owner[begin], len(self.width))
        top = self.rows[self.first[steps[0]]]
        X = np.zeros((len(self.order) - top, end - begin))
        np.fill_diagonal(X[begin - top :], 1.0)

        def parts(s: int) -> tuple[Array, Indices, Array, Array]:
            rows, k = self.rows[self.first[s] : self.first[s + 1]] - top, self.width[s]
            return X[rows[0] : rows[0] + k], rows[k:], *self._panel(factor, s)

        reached = np.zeros(len(self.width), bool)  # the others' rows of X are still zero
        reached[self.owner[begin:end]] = True
        for s in filter(reached.__getitem__, steps):
            own, N, P, M = parts(s)
            X[N] -= M @ own
            own[:] = P @ own
            reached[self.owner[N + top]] = True
        for s in reversed(steps):
            own, N, _, M = parts(s)
            own -= M.T @ X[N]
        return X[begin - top :]

    @property
    def _layout(self) -> tuple[Indices, Indices, Indices, Indices, Indices]:
        return self.rows, self.first, self.width, self.offset, self.owner

    def _panel(self, values: Array, s: int) -> tuple[Array, Array]:
        k = self.width[s]
        panel = values[self.offset[s] : self.offset[s + 1]].reshape(-1, k)
        return panel[:k], panel[k:]


def _amalgamate(parent: Indices, counts: Indices) -> Indices:
    """The last column of each column's supernode. A piece joins its parent if that pads little."""
    size, joins = [1] * len(parent), []
    above, count = parent.tolist(), counts.tolist()
    for v, p in enumerate(above):
        height = size[v] + size[p] + count[p]
        zeros = size[v] * (size[p] + count[p] - count[v])
        joins.append(p >= 0 and (zeros * height < _OVERHEAD or 20 * zeros < size[v] * height))
        size[p] += size[v] * joins[v]
    top = np.arange(len(parent))
    for v in np.flatnonzero(joins)[::-1].tolist():
        top[v] = top[above[v]]
    return top


@kernel
def _visit_clique(
    rows: Indices, first: Indices, width: Indices, offset: Indices, owner: Indices, s: int,
    panels: Array, clique: Array, subtract: bool,
) -> None:  # fmt: skip
    """Subtract `clique` from the entries among supernode s's rows N, or else copy them to it."""
    N = rows[first[s] + width[s] : first[s + 1]]
    local, t = np.empty(len(N), np.int64), -1
    for b in range(len(N)):
        if owner[N[b]] != t:  # find the remaining rows in the panel that has this column
            t = owner[N[b]]
            place = np.searchsorted(rows[first[t] : first[t + 1]], N[b])
            for a in range(b, len(N)):
                while rows[first[t] + place] != N[a]:
                    place += 1
                local[a] = place
        column, stride = offset[t] + local[b], width[t]
        for a in range(b, len(N)):
            if subtract:
                panels[column + local[a] * stride] -= clique[b, a]
            else:
                clique[b, a] = clique[a, b] = panels[column + local[a] * stride]
