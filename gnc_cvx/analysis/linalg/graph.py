"""An undirected graph, in memory that follows its edges."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from gnc_cvx.core.linalg.matrices import Indices, Mask, read_only

# Up to this many nodes, the adjacency matrix is the quicker way to look up a pair.
_TABULATED = 1000


@dataclass(frozen=True, eq=False)
class Graph:
    d: int
    codes: Indices  # i·d + j for each edge, in both directions; they rise

    @classmethod
    def empty(cls, d: int) -> Graph:
        return cls(d, np.empty(0, np.int64))

    @classmethod
    def of(cls, adjacency: Mask) -> Graph:
        """From a symmetric matrix, whose diagonal is ignored."""
        codes = np.flatnonzero(adjacency)
        return cls(len(adjacency), codes[codes % (len(adjacency) + 1) > 0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and np.array_equal(self.codes, other.codes)

    @property
    def n_edges(self) -> int:
        return len(self.codes) // 2

    @cached_property
    def edges(self) -> tuple[Indices, Indices]:
        """With i < j, by rows."""
        i, j = np.divmod(self.codes, self.d)
        return i[i < j], j[i < j]

    @cached_property
    def by_rows(self) -> tuple[Indices, Indices]:
        """`start` and `index`: node i has the neighbours `index[start[i]:start[i + 1]]`."""
        return self.codes.searchsorted(np.arange(self.d + 1) * self.d), self.codes % self.d

    @cached_property
    def degree(self) -> Indices:
        start = self.by_rows[0]
        return start[1:] - start[:-1]

    @property
    def bandwidth_order(self) -> Indices:
        """The nodes in the reverse Cuthill–McKee order, in which neighbours are close together."""
        start, index = self.by_rows
        adjacency = csr_array((np.ones(len(index)), index, start), (self.d, self.d))
        return reverse_cuthill_mckee(adjacency, symmetric_mode=True).astype(np.int64)

    def has(self, i: Indices, j: Indices) -> Mask:
        if self.d <= _TABULATED:
            return self.adjacency[i, j]
        wanted = i * self.d + j
        return np.append(self.codes, -1)[self.codes.searchsorted(wanted)] == wanted

    def neighbours(self, nodes: Indices) -> Indices:
        """Of each node in turn."""
        start, index = self.by_rows
        return np.concatenate([index[start[node] : start[node + 1]] for node in nodes.tolist()])

    def flip(self, i: Indices, j: Indices) -> Graph:
        """With those of these pairs added that are absent, and the others dropped. None repeats."""
        both = np.concatenate((i * self.d + j, j * self.d + i))
        return Graph(self.d, np.setxor1d(self.codes, both, assume_unique=True))

    @cached_property
    def adjacency(self) -> Mask:
        adjacency = np.zeros((self.d, self.d), bool)
        adjacency.flat[self.codes] = True
        return read_only(adjacency)
