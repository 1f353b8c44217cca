"""Splits a stage into independent problems.

Join i and j wherever |C_ij| > L_ij. The minimiser Ψ is block diagonal over the connected
components of that graph, because a zero between two components meets its KKT condition.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gnc_cvx.core.certificate.sparse import SCREEN
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Indices, Weights
from gnc_cvx.core.stage import Component

# Small components are solved together, in bundles of up to this many variables. Each call of a
# solver has a fixed cost in Python, which would outweigh the arithmetic on a smaller problem.
_BUNDLE_SIZE = 100

# A problem with at most this many variables is not split: finding its components would take
# longer than the time that they save.
_LARGEST_UNSPLIT = 200

# Nor is it split if one component has more than this share of the variables. The solver would
# gain little, and the component's block of C would have to be copied.
_LARGEST_SHARE = 0.9


def split(C: Entries, weights: Weights) -> list[Component]:
    """Groups of variables that can be solved separately, each with its own block of `weights`.

    The groups stay valid for later stages, as long as those change the weights only within a
    group. This raises `TooDense` if C is not stored and has too many large entries to list.
    """
    d = len(C)
    if d <= _LARGEST_UNSPLIT:
        return [Component(np.arange(d), weights)]
    rows, cols = _linked_pairs(C, weights)
    graph = sparse.csr_array((np.ones(len(rows), bool), (rows, cols)), (d, d))
    labels = connected_components(graph, directed=False)[1]
    sizes = np.bincount(labels)
    if sizes.max() > _LARGEST_SHARE * d:
        return [Component(np.arange(d), weights, len(rows))]

    bundle = _bundles(sizes)[labels]  # for each variable
    n_bundles = int(bundle.max()) + 1
    members = _positions_by_label(bundle, n_bundles)
    listed_weights = _positions_by_label(bundle[weights.rows], n_bundles)
    n_pairs = np.bincount(bundle[rows], minlength=n_bundles).tolist()
    local = np.empty(d, np.int64)  # each variable's number within its bundle
    components = []
    for variables, listed, count in zip(members, listed_weights, n_pairs, strict=True):
        if not len(variables):
            continue
        local[variables] = np.arange(len(variables))
        base = weights.base
        if isinstance(base, np.ndarray):
            base = base[np.ix_(variables, variables)]
        entries = local[weights.rows[listed]], local[weights.cols[listed]], weights.values[listed]
        components.append(Component(variables, Weights(len(variables), base, *entries), count))
    return components


def _linked_pairs(C: Entries, weights: Weights) -> tuple[Indices, Indices]:
    """The pairs i < j that must be in one component.

    They are those where |C_ij| exceeds the base weight, and those for which `weights` lists a
    weight other than the base one.
    """
    rows = cols = np.empty(0, np.int64)
    if isinstance(weights.base, np.ndarray):
        rows, cols = np.nonzero(np.triu(np.abs(C.dense()) > weights.base, 1))
    elif weights.base < np.inf:
        # The sparse certificate will ask for the lower threshold, so one pass finds both.
        pairs = C.above(weights.base, ahead=SCREEN * weights.base)
        rows, cols = pairs.rows, pairs.cols
    return np.append(rows, weights.rows), np.append(cols, weights.cols)


def _bundles(sizes: Indices) -> Indices:
    """The number of the bundle for each component, given the components' sizes.

    Bundle 0 holds all the components of one variable. The others go into bundles 1, 2, … from the
    largest down, and a new bundle starts whenever the next one would not fit in `_BUNDLE_SIZE`.
    """
    bundle = np.zeros(len(sizes), np.int64)
    current = 0
    filled = _BUNDLE_SIZE  # so that the first component starts bundle 1
    largest_first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
    for component in largest_first.tolist():
        filled += sizes[component]
        if filled > _BUNDLE_SIZE:
            current += 1
            filled = sizes[component]
        bundle[component] = current
    return bundle


def _positions_by_label(labels: Indices, n_labels: int) -> list[Indices]:
    """For each k from 0 to `n_labels` − 1, the positions at which `labels` is k, in order."""
    ends = np.cumsum(np.bincount(labels, minlength=n_labels))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
