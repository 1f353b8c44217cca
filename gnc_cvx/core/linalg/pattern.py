"""Where a factor with little fill has its entries, so that it can be computed entry by entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import kernel

from .elimination import Elimination
from .matrices import Indices


class Pattern(NamedTuple):
    """The entries of L in Ψ = LDLᵀ, with the variables taken in `order`.

    Column v's rows are `below[start[v]:start[v + 1]]`. They fall, so the last is v itself. The
    others are a clique, and from `slots[first_slot[v]]` on come the places of its entries, a row
    of its lower triangle at a time.
    """

    order: Indices
    position: Indices
    start: Indices
    below: np.ndarray
    first_slot: Indices
    slots: np.ndarray

    @classmethod
    def of(cls, d: int, rows: Indices, cols: Indices, most_slots: float) -> Pattern | None:
        """For a matrix with these pairs; None if a factorisation would take more steps."""
        if (found := Elimination.of(d, rows, cols, min(most_slots, 2.0**31))) is None:
            return None
        (position, _, start, below), counts = found, found.counts
        first_slot = np.append(0, np.cumsum(counts * (counts + 1) // 2))
        _find_slots(start, below, slots := np.empty(first_slot[-1], np.uint32))
        return cls(np.argsort(position), position, start, below, first_slot, slots)

    @property
    def work(self) -> float:
        """Of a factorisation, in the sweep's multiply-adds."""
        return len(self.slots)

    def places(self, rows: Indices, cols: Indices) -> Indices:
        """Where the diagonal is stored, and then these pairs, which must be on the pattern."""
        d, a, b = len(self.order), self.position[rows], self.position[cols]
        codes = np.repeat(np.arange(d) * d, np.diff(self.start)) - self.below
        wanted = np.minimum(a, b) * d - np.maximum(a, b)
        found = np.searchsorted(codes, wanted)
        assert np.array_equal(codes[found], wanted)
        return np.concatenate((self.start[self.position + 1] - 1, found))


@kernel
def _find_slots(start: Indices, index: np.ndarray, slots: np.ndarray) -> None:
    t = 0
    for v in range(len(start) - 1):
        for a in range(start[v], start[v + 1] - 1):
            place = start[index[a]]
            for b in range(start[v], a + 1):
                while index[place] != index[b]:
                    place += 1
                slots[t] = place
                t += 1
