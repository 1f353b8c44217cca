"""Closed forms on chordal graphs: a start for Newton's method, and a test that a solution exists.

A pair is free if its weight is zero. Reweighting frees whole cliques of collinear variables, and
their entries of Ψ then grow by many orders of magnitude. A Newton step can only about double them,
but on a chordal graph the fit has a closed form.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.core.certificate import Unbounded, proof_from
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

# Each variable costs the cube of its clique's size, so a clique stops growing here.
_LARGEST_CLIQUE = 100

# A smaller residual variance has too few correct digits to be inverted.
_LEAST_VARIANCE = 1e-10

# A matrix whose least eigenvalue exceeds this is positive definite by far more than rounding.
_LEAST_EIGENVALUE = 1e-9


def chordal_fit(C: Array, L: Array) -> Array:
    """The positive definite Ψ = Σ_j v_j v_jᵀ / σ_j², which is zero on every penalised pair.

    Here v_j = e_j − β_j, where β_j regresses variable j on a clique of free pairs that includes
    it, and σ_j² is the residual variance. C + L must have a unit diagonal. If some σ_j² is not
    positive, then v_j v_jᵀ proves that the stage has no solution, and `Unbounded` is raised.
    """
    psi, S = np.zeros(C.shape), C + np.diag(L.diagonal())
    for j, parents in _chordal_subgraph(L == 0):
        beta = np.zeros(len(parents))
        if len(parents):
            _, solution, failed = lapack.dposv(S[np.ix_(parents, parents)], S[parents, j])
            beta = beta if failed else solution
        variance, v = 1 - beta @ S[parents, j], np.append(-beta, 1.0)
        clique = np.ix_(*[np.append(parents, j)] * 2)
        if variance > _LEAST_VARIANCE:
            psi[clique] += np.outer(v, v) / variance
        elif (V := proof_from(C[clique], L[clique], np.outer(v, v))) is not None:
            direction = np.zeros(C.shape)
            direction[clique] = V
            raise Unbounded(direction)
        else:
            psi[j, j] += 1.0
    return psi


def _chordal_subgraph(is_edge: Mask) -> Iterator[tuple[int, Indices]]:
    """Each vertex in turn, with the clique of earlier vertices to which it is joined.

    The next vertex is the one whose clique is largest. Each later neighbour may then take that
    vertex, with as much of its clique as it is joined to, if that beats the clique that it has.
    """
    d = len(is_edge)
    cliques, sizes = [np.empty(0, np.intp)] * d, np.zeros(d, int)
    is_waiting = np.ones(d, bool)
    for _ in range(d):
        j = int(np.where(is_waiting, sizes, -1).argmax())
        is_waiting[j] = False
        yield j, cliques[j]
        offered = np.append(cliques[j], j)[-_LARGEST_CLIQUE:]
        later = np.flatnonzero(is_edge[j] & is_waiting)
        is_joined = is_edge[np.ix_(later, offered)]
        for k in np.flatnonzero(is_joined.sum(axis=1) > sizes[later]):
            cliques[later[k]] = offered[is_joined[k]]
            sizes[later[k]] = len(cliques[later[k]])


def has_definite_completion(C: Array, is_edge: Mask) -> bool:
    """True only if some positive definite matrix equals C on the diagonal and on these edges.

    It tests the cliques of a chordal graph that contains the edges. By the theorem of Grone,
    Johnson, Sá and Wolkowicz (1984), it is enough that C is positive definite on each of them.
    """
    is_edge = is_edge | np.eye(len(C), dtype=bool)
    degrees = is_edge.sum(axis=1).astype(float)
    for _ in range(len(C)):
        j = int(degrees.argmin())  # Eliminating the least degree first keeps the cliques small.
        members = np.flatnonzero(is_edge[j])
        clique = np.ix_(members, members)
        if lapack.dpotrf(C[clique] - _LEAST_EIGENVALUE * np.eye(len(members)))[1]:
            return False
        if len(members) == np.isfinite(degrees).sum():  # Every later clique is a part of this one.
            break
        is_edge[clique], is_edge[:, j] = True, False
        degrees[members], degrees[j] = is_edge[members].sum(axis=1), np.inf
    return True
