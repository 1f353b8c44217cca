"""Correlations from a table with missing values, by EM under a sparse model.

Correlations of different rows do not fit together: their errors fail to cancel in a partial
correlation, and pass for edges. EM gives one consistent matrix, even where a pair shares no rows.

EM works on normal scores if the correlation is by ranks. Each rank correlation is then moved by as
much as EM moves that of the scores.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnc_cvx.analysis.correlation import Data, Moments
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.moments import shared_rows
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.search.edge_penalty import EdgePenalty
from gnc_cvx.analysis.search.likelihood import GraphFit
from gnc_cvx.analysis.search.neighbourhoods import climb
from gnc_cvx.analysis.search.space import Space
from gnc_cvx.base.compiled import kernel
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.linalg.anderson import Anderson
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

_GRAPHS, _STEPS = 5, 30

# The model fills in missing values, so a false edge costs it less than a missed one.
_LENIENCE = 2.0

# EM stops when a step moves no correlation by this many standard errors.
_SETTLED = 0.02


class _Table(NamedTuple):
    """Rows with the same missing values lie together."""

    Z: Array  # standardised, with 0 where a value is missing
    absent: Mask
    weights: Array


def estimate_by_em(data: Data, moments: Moments, centred: bool, deadline: Deadline) -> Moments:
    """`moments` with EM's correlations and scale, and the rows behind each pair."""
    X, (n, d) = data.values, data.values.shape
    Z, _, scale = standardise(X, centred, data.study.weights)
    absent, shared = np.isnan(X), shared_rows(X)
    order = np.lexsort(np.packbits(absent, axis=1).T[::-1])
    Z, absent = np.ascontiguousarray(Z[order]), np.ascontiguousarray(absent[order])
    table = _Table(Z, absent, data.study.row_weights[order])

    # Row 0 is the means, and the rest the covariances.
    state = _expect(table, np.zeros(d), np.eye(d), centred)
    graph = Graph.empty(d)
    for _ in range(_GRAPHS):
        # Filled-in values pull a pair outside the model towards zero, so its score is scaled up.
        rows = _rows_behind(shared, graph)
        rows = np.where(graph.adjacency, rows, n * n / np.maximum(rows, 1)) * (
            rows >= min(10, n / 2)
        )
        space = Space.of(replace(moments, C=Stored(_split(state)[0]), pair_rows=rows), None)
        start = Graph.empty(d).flip(*space.free_among(*graph.edges))
        found = climb(space, start, EdgePenalty(space, math.comb(d, 2), -_LENIENCE), deadline)
        if found == graph:
            break
        before, state = state, _run_em(table, state, graph := found, centred, deadline)
        if np.abs(state - before).max() < 10 * _SETTLED / math.sqrt(n):
            break
    if deadline.passed:  # the start has no correlation among the missing values
        raise TimeoutError
    C, deviations = _split(state)
    return replace(
        moments, C=Stored(C), scale=scale * deviations, pair_rows=_rows_behind(shared, graph)
    )


def _rows_behind(shared: Array, graph: Graph) -> Array:
    """A pair is no better known than its ties to the common neighbours that it is judged given."""
    rows = shared.copy()
    for k, linked in enumerate(graph.adjacency):
        block = np.ix_(linked, linked)
        rows[block] = np.minimum(rows[block], np.minimum.outer(*[shared[k, linked]] * 2))
    return rows


def _run_em(table: _Table, state: Array, graph: Graph, centred: bool, deadline: Deadline) -> Array:
    """EM on one graph. Only its plain steps are kept, for they are always semidefinite."""
    anderson, point = Anderson(state, 5), state
    for _ in range(_STEPS):
        fit = None
        if point[1:].diagonal().min() > 0 and not deadline.passed:
            C, deviations = _split(point)
            fit = GraphFit.of(Stored(C), graph, deadline) if np.abs(C).max() <= 1 else None
        if fit is None and point is state:
            break
        if fit is None:
            anderson, point = Anderson(state, 5), state
            continue
        state = _expect(table, point[0], fit.psi / np.outer(deviations, deviations), centred)
        if np.abs(state - point).max() < _SETTLED / math.sqrt(len(table.Z)):
            break
        anderson.extrapolate(point := state.copy())
    return state


def _split(state: Array) -> tuple[Array, Array]:
    """The correlations and the deviations."""
    deviations = np.sqrt(np.where(state[1:].diagonal() > 0, state[1:].diagonal(), 1.0))
    C = (state[1:] + state[1:].T) / 2 / np.outer(deviations, deviations)
    np.fill_diagonal(C, 1.0)
    return C, deviations


def _expect(table: _Table, mean: Array, psi: Array, centred: bool) -> Array:
    """The means and covariances that the complete table is expected to have."""
    Z, absent, weights = table
    filled, S = np.where(absent, 0.0, Z - mean), np.zeros(psi.shape)
    starts = np.flatnonzero(np.append(True, (absent[1:] != absent[:-1]).any(axis=1)))
    _fill(filled, filled @ psi, absent, weights, np.append(starts, len(Z)), psi, S)
    shift = np.zeros(len(mean)) if centred else weights @ filled / len(Z)
    filled *= np.sqrt(weights)[:, None]
    return np.vstack((mean + shift, (S + filled.T @ filled) / len(Z) - np.outer(shift, shift)))


@kernel
def _fill(
    Z: Array, pull: Array, absent: Mask, weights: Array, starts: Indices, psi: Array, S: Array
) -> None:
    """Given the rest of a row, its missing part m has mean −Ψ_mm⁻¹ (Ψz)_m and variance Ψ_mm⁻¹."""
    gaps = np.empty(len(psi), np.int64)
    for group in range(len(starts) - 1):
        first, last, m = starts[group], starts[group + 1], 0
        for j in range(len(psi)):
            gaps[m] = j
            m += absent[first, j]
        V, weight = np.empty((m, m)), weights[first:last].sum()
        for a in range(m):
            for b in range(m):
                V[a, b] = psi[gaps[a], gaps[b]]
        for k in range(m):  # Gauss–Jordan in place; a definite matrix needs no pivoting
            pivot, V[k, k] = 1 / V[k, k], 1.0
            for b in range(m):
                V[k, b] *= pivot
            for a in range(m):
                if a != k and V[a, k] != 0.0:
                    multiplier, V[a, k] = V[a, k], 0.0
                    for b in range(m):
                        V[a, b] -= multiplier * V[k, b]
        for a in range(m):
            for b in range(m):
                S[gaps[a], gaps[b]] += weight * V[a, b]
                for row in range(first, last):
                    Z[row, gaps[a]] -= V[a, b] * pull[row, gaps[b]]
