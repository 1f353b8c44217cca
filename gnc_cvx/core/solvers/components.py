"""Ψ is block diagonal over the connected components of the graph |C_ij| > L_ij."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gnc_cvx.core.certificate.sparse import SCREEN
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Indices, Weights
from gnc_cvx.core.stage import Component

# Small components are solved together up to this size, which spares Python's overhead.
_BUNDLE = 100

# Up to this size it costs more to look for components than they save.
_WHOLE = 200


def split(C: Entries, weights: Weights) -> list[Component]:
    """Later stages may change the weights only within these. It may raise `TooDense`."""
    d = len(C)
    if d <= _WHOLE:
        return [Component(np.arange(d), weights)]
    rows, cols = graph_of(C, weights)
    graph = sparse.csr_array((np.ones(len(rows), bool), (rows, cols)), (d, d))
    labels = connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels)
    if sizes.max() > 0.9 * d:  # copying C would cost more than it saves
        return [Component(np.arange(d), weights, len(rows))]

    group, count, filled = np.zeros(len(sizes), np.int64), 0, _BUNDLE
    for label in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)].tolist():
        if (filled := filled + sizes[label]) > _BUNDLE:
            count, filled = count + 1, sizes[label]
        group[label] = count
    group = group[labels]

    local, components = np.empty(d, np.int64), []
    n_pairs = np.bincount(group[rows], minlength=count + 1).tolist()
    for variables, own, pairs in zip(
        _members(group, count), _members(group[weights.rows], count), n_pairs, strict=True
    ):
        if len(variables):
            local[variables], base = np.arange(len(variables)), weights.base
            base = base[np.ix_(variables, variables)] if isinstance(base, np.ndarray) else base
            changed = local[weights.rows[own]], local[weights.cols[own]], weights.values[own]
            components.append(Component(variables, Weights(len(variables), base, *changed), pairs))
    return components


def graph_of(C: Entries, weights: Weights) -> tuple[Indices, Indices]:
    """The pairs that exceed their first weight, and those whose weight is their own."""
    rows = cols = np.empty(0, np.int64)
    if isinstance(weights.base, np.ndarray):
        rows, cols = np.nonzero(np.triu(np.abs(C.dense()) > weights.base, 1))
    elif weights.base < np.inf:
        pairs = C.above(weights.base, ahead=SCREEN * weights.base)
        rows, cols = pairs.rows, pairs.cols
    return np.append(rows, weights.rows), np.append(cols, weights.cols)


def _members(group: Indices, count: int) -> list[Indices]:
    ends = np.cumsum(np.bincount(group, minlength=count + 1))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])
