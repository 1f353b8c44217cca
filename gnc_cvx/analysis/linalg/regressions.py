"""Regressions of variable i on a few others, from C alone, by a partial Cholesky factor."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.base.compiled import kernel, subroutine
from gnc_cvx.core.linalg.entries import Entries
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .graph import Graph
from .streamed import Streamed

# A neighbour may not leave less of a variance than this, for the likelihood would be unbounded.
_LEAST_VARIANCE = 1e-9

# Single precision cannot tell a smaller variance from none.
_LEAST_SINGLE = 1e-5


def r2_of_pairs(C: Entries, graph: Graph, i: Indices, j: Indices) -> Array:
    """r²_ij: the squared correlation of i and j, given i's other neighbours.

    It is −1 where j would make i's regression singular.
    """
    r2 = np.empty(len(i))
    if isinstance(C, Streamed) and not C.spearman:
        _r2_of_pairs(C.Z, True, *graph.by_rows, i, j, r2)
    else:
        _r2_of_pairs(C.dense(), False, *graph.by_rows, i, j, r2)
    return r2


def r2_of_rows(C: Entries, graph: Graph, nodes: Indices) -> Array:
    """The same for each of these nodes i, with every j; for a `Streamed`, to fewer digits."""
    r2 = np.empty((len(nodes), len(C)))
    if isinstance(C, Streamed):
        needed, place = np.union1d(nodes, graph.neighbours(nodes)), np.empty(len(C), np.int64)
        rows, place[needed] = C.rough_rows(needed), np.arange(len(needed))
    else:
        rows, place = C.dense(), np.arange(len(C))
    _r2_of_rows(rows, place, *graph.by_rows, nodes, r2)
    return r2


@kernel
def _r2_of_rows(
    rows: Array, place: Indices, start: Indices, index: Indices, nodes: Indices, r2: Array
) -> None:
    """Row v of C is `rows[place[v]]`."""
    for k in range(len(nodes)):
        i = nodes[k]
        _regress(rows, place, i, index[start[i] : start[i + 1]], r2[k])


@kernel
def _r2_of_pairs(
    source: Array, is_table: bool, start: Indices, index: Indices, i: Indices, j: Indices, r2: Array
) -> None:
    """`source` is C, or the table of a `Streamed`. Each node's pairs share one regression."""
    d, n = source.shape
    last, before, local = np.empty(d, np.int64), np.empty(len(i), np.int64), np.empty(d, np.int64)
    for v in range(d):
        last[v] = local[v] = -1
    for e in range(len(i)):  # a linked list of each node's pairs
        before[e], last[i[e]] = last[i[e]], e
    variables, counting, found = np.empty(d, np.int64), np.empty(d, np.int64), np.empty(d)
    for v in range(d):
        counting[v] = v
    for node in range(d):
        if last[node] < 0:
            continue
        # The regression needs C only among the node, its neighbours and its partners.
        given = size = 1 + start[node + 1] - start[node]
        for a in range(given):
            variables[a] = index[start[node] + a - 1] if a else node
            local[variables[a]] = a
        e = last[node]
        while e >= 0:
            if local[j[e]] < 0:
                variables[size], local[j[e]], size = j[e], size, size + 1
            e = before[e]
        rows = np.empty((given, size))
        for a in range(given):
            for b in range(size):
                if is_table:
                    x, y, total = source[variables[a]], source[variables[b]], 0.0
                    for k in range(n):
                        total += x[k] * y[k]
                    rows[a, b] = total / n
                else:
                    rows[a, b] = source[variables[a], variables[b]]
            rows[a, a] = 1.0
        _regress(rows, counting, counting[0], counting[1:given], found)
        e = last[node]
        while e >= 0:
            r2[e], e = found[local[j[e]]], before[e]
        for a in range(size):
            local[variables[a]] = -1


@subroutine
def _condition(
    row: Array, i: int, p: int, m: int, F: Array, variance: Array, covariance: Array
) -> None:
    """Make p, with this row of C, the factor's pivot m: take it out of each variance, and each
    covariance with i."""
    d = len(row)
    for j in range(d):
        F[m, j] = row[j]
    for q in range(m):
        multiplier = F[q, p]
        for j in range(d):
            F[m, j] -= multiplier * F[q, j]
    scale = 1 / math.sqrt(variance[p])
    own = F[m, i] * scale
    for j in range(d):
        F[m, j] *= scale
        variance[j] -= F[m, j] ** 2
        covariance[j] -= own * F[m, j]


@kernel
def _regress(rows: Array, place: Indices, i: int, neighbours: Indices, r2: Array) -> None:
    """Fill row i of r². Row v of C is `rows[place[v]]`."""
    d, size, own = rows.shape[1], len(neighbours), rows[place[i]]
    F = np.empty((size, d))  # rows of C's Cholesky factor, the neighbours being its pivots
    pivots = np.empty(size, np.int64)
    variance, covariance = np.empty(d), np.empty(d)  # of each variable, and with i, given those
    for j in range(d):
        variance[j], covariance[j] = 1.0, own[j]
    m = 0
    for p in neighbours:
        if min(variance[p], variance[i] - covariance[p] ** 2 / variance[p]) > _LEAST_VARIANCE:
            _condition(rows[place[p]], i, p, m, F, variance, covariance)
            pivots[m] = p
            m += 1
    left = variance[i]
    for j in range(d):
        explained = covariance[j] ** 2 / max(variance[j], _LEAST_VARIANCE)
        usable = (variance[j] > _LEAST_VARIANCE) & (left - explained > _LEAST_VARIANCE)
        r2[j] = explained / left if usable else -1.0
    # Dropping a neighbour adds β² / (C_NN⁻¹)_pp to the residual variance.
    x = np.empty(size)
    for a in range(m):
        beta, precision = 0.0, 0.0
        for b in range(a, m):
            total = 1.0 if b == a else 0.0
            for q in range(a, b):
                total -= F[q, pivots[b]] * x[q]
            x[b] = total / F[b, pivots[b]]
            beta += x[b] * F[b, i]
            precision += x[b] ** 2
        r2[pivots[a]] = beta**2 / (beta**2 + precision * left)


def forward_selections(
    Z: np.ndarray, nodes: Indices, most: int, least_gain: float
) -> tuple[Indices, Array]:
    """`forward_selection` for these nodes together, where C = ZZᵀ is not stored.

    Return each one's choices, padded with the node itself, and the variance left.
    """
    chosen, left = np.tile(nodes[:, None], most), np.ones(len(nodes))
    active, basis = np.arange(len(nodes)), np.empty((len(nodes), 0, Z.shape[1]), Z.dtype)
    covariance = Z[nodes] @ Z.T
    variance = np.ones_like(covariance)
    variance[active, nodes] = np.inf  # so that it gains nothing from itself
    for m in range(most):
        gains = np.square(covariance) / np.maximum(variance, _LEAST_SINGLE)
        p = gains.argmax(axis=1)
        gain = gains[np.arange(len(p)), p]
        if not (goes_on := gain >= least_gain * np.maximum(left[active], _LEAST_SINGLE)).all():
            active, p, basis, covariance, variance = (
                each[goes_on] for each in (active, p, basis, covariance, variance)
            )
        if not len(active):
            break
        q = Z[p] - np.einsum("kmn,km->kn", basis, np.einsum("kmn,kn->km", basis, Z[p]))
        q /= np.linalg.norm(q, axis=1, keepdims=True)
        basis, F = np.concatenate((basis, q[:, None]), axis=1), q @ Z.T
        own = F[np.arange(len(active)), nodes[active]]
        covariance -= own[:, None] * F
        variance -= np.square(F, out=F)
        chosen[active, m], left[active] = p, left[active] - own**2
    return chosen, left


@kernel
def forward_selection(
    C: Array, i: int, allowed: Mask, least_gain: float, until: float, chosen: Indices
) -> tuple[int, float]:
    """Fill `chosen`, and return their number and the variance left.

    Once no more than `until` is left, it stops at a step that gains under `least_gain` of that.
    """
    d = len(C)
    F = np.empty((len(chosen), d))
    variance, covariance = np.empty(d), np.empty(d)
    for j in range(d):
        variance[j], covariance[j] = 1.0, C[i, j]
    for m in range(len(chosen)):
        p, gain = -1, 0.0
        for j in range(d):
            if covariance[j] ** 2 > gain * variance[j] and variance[j] > 1e-10:  # noqa: SIM102
                if allowed[j] and j != i:
                    p, gain = j, covariance[j] ** 2 / variance[j]
        left = variance[i]
        if p < 0 or left < 1e-11 or (left <= until and gain < least_gain * left):
            return m, left
        _condition(C[p], i, p, m, F, variance, covariance)
        chosen[m] = p
    return len(chosen), variance[i]
