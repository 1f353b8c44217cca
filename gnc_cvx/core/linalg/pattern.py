"""Where a factor with little fill has its entries, so that it can be computed entry by entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import kernel

from .elimination import Elimination
from .matrices import Indices


class Pattern(NamedTuple):
    """The layout of the vector that stores the factor of Ψ = LDLᵀ, a column at a time.

    Column v has the rows `below[start[v]:start[v + 1]]`, in decreasing order, so that the last is v
    itself. The others are its clique N, and eliminating v updates all of N × N. The places of that
    block's lower triangle, row by row, are its slots: `slots[first_slot[v]:first_slot[v + 1]]`.
    """

    order: Indices  # the variable of each column
    position: Indices  # the column of each variable
    start: Indices
    below: np.ndarray
    first_slot: Indices
    slots: np.ndarray

    @classmethod
    def of(cls, d: int, rows: Indices, cols: Indices, most_slots: float) -> Pattern | None:
        """The layout for a d × d matrix with these pairs; None if it needs over `most_slots`."""
        # The limit of 2³¹ lets places be stored in 32 bits.
        if (found := Elimination.of(d, rows, cols, min(most_slots, 2.0**31))) is None:
            return None
        position, _, start, below = found
        counts = found.counts
        first_slot = np.append(0, np.cumsum(counts * (counts + 1) // 2))
        slots = np.empty(first_slot[-1], np.uint32)
        _find_slots(start, below, slots)
        return cls(np.argsort(position), position, start, below, first_slot, slots)

    @property
    def work(self) -> float:
        """The cost of a factorisation for `Budget.charge`: one multiply-add for each slot."""
        return len(self.slots)

    def places(self, rows: Indices, cols: Indices) -> Indices:
        """The indices in the factor's vector of the d diagonal entries, and then of these pairs."""
        d = len(self.order)
        a, b = self.position[rows], self.position[cols]
        # The code column·d − row increases along the vector, which allows a binary search.
        codes = np.repeat(np.arange(d) * d, np.diff(self.start)) - self.below
        wanted = np.minimum(a, b) * d - np.maximum(a, b)
        found = np.searchsorted(codes, wanted)
        assert np.array_equal(codes[found], wanted)  # the pairs must be on the pattern
        return np.concatenate((self.start[self.position + 1] - 1, found))


@kernel
def _find_slots(start: Indices, below: np.ndarray, slots: np.ndarray) -> None:
    """Overwrite `slots` with the places of the entries that each column's elimination updates.

    Column v has the rows below[start[v]:start[v + 1]], in decreasing order and ending with v. For
    each two other rows below[b] ≥ below[a], we find the place of row below[b] in column below[a].
    """
    t = 0
    for v in range(len(start) - 1):
        for a in range(start[v], start[v + 1] - 1):
            place = start[below[a]]
            for b in range(start[v], a + 1):
                while below[place] != below[b]:
                    place += 1
                slots[t] = place
                t += 1
