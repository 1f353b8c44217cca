"""Ψ is block diagonal over the connected components of the graph |C_ij| > L_ij."""

from __future__ import annotations

import numpy as np

from ..base.compiled import kernel
from ..base.matrices import Array, Indices

# Small components are solved together up to this size, which spares Python's overhead.
_BUNDLE = 48


def split(C: Array, L: Array) -> list[Indices]:
    """Groups of variables that can be solved apart. A variable in none of them has no edge."""
    d = len(C)
    order, ends = np.empty(d, np.int64), np.empty(d, np.int64)
    ends = ends[: _components(C, L, order, ends)]
    sizes = np.diff(ends, prepend=0)
    if d <= _BUNDLE or (sizes.max() > 0.9 * d and d <= 1500):
        return [np.arange(d)]  # copying C would cost more than it saves
    groups: list[Indices] = []
    bundle = order[:0]
    for end, size in zip(ends[sizes > 1].tolist(), sizes[sizes > 1].tolist(), strict=True):
        if len(bundle) and len(bundle) + size > _BUNDLE:
            groups.append(bundle)
            bundle = order[:0]
        bundle = np.concatenate((bundle, order[end - size : end]))
    return [*groups, bundle] if len(bundle) else groups


@kernel
def _components(C: Array, L: Array, order: Indices, ends: Indices) -> int:
    """Breadth-first search, whose order also keeps neighbours' rows close in the cache."""
    d = len(C)
    for i in range(d):
        order[i] = i
    found, n = 0, 0
    for head in range(d):
        found = max(found, head + 1)
        i = order[head]
        for k in range(found, d):
            j = order[k]
            if abs(C[i, j]) > L[i, j]:
                order[k], order[found] = order[found], j
                found += 1
        if found == head + 1:
            ends[n] = found
            n += 1
    return n
