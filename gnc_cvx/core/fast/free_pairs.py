"""Tests whether the unpenalised pairs alone leave a stage without a solution."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from gnc_cvx.core.certificate import Unbounded, proof_from
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from .chordal import chordal_fit, has_definite_completion
from .primal_dual import PrimalDualNewton


def rule_out_free_directions(C: Array, L: Array, budget: Budget) -> None:
    """Raise `Unbounded` if one pair, or the unpenalised entries alone, leave f unbounded below.

    For a semidefinite C these are the only possible causes, and they are cheaper to test than the
    whole stage. Returning proves nothing for an indefinite C.
    """
    d = len(C)
    # Try V = vvᵀ on the pair whose |C_ij| most exceeds its weight.
    excess = np.abs(C) - L
    excess.flat[:: d + 1] = 0.0
    i, j = divmod(int(excess.argmax()), d)
    v = np.zeros(d)
    v[i], v[j] = 1.0, -np.sign(C[i, j])
    if (V := proof_from(C, L, np.outer(v, v))) is not None:
        raise Unbounded(V)
    # Solve each connected group of unpenalised pairs, with its other pairs forced to be zero.
    n_groups, labels = connected_components(L == 0, directed=False)
    for group in np.flatnonzero(np.bincount(labels, minlength=n_groups) > 2):
        block = np.ix_(labels == group, labels == group)
        if has_definite_completion(C[block], L[block] == 0):  # then <C, V> > 0 for every such V
            continue
        free_only = np.where(L[block] == 0, 0.0, np.inf)
        np.fill_diagonal(free_only, L[block].diagonal())
        try:
            if not free_only.any():
                _rule_out_null_vector(C[block])
            newton = PrimalDualNewton(C[block], free_only, chordal_fit(C[block], free_only))
            newton.converge(0.3, budget)  # δ < 1 proves that there is a solution
        except Unbounded as found:
            V = np.zeros((d, d))
            V[block] = found.direction
            raise Unbounded(V) from None


def _rule_out_null_vector(C: Array) -> None:
    """Raise `Unbounded` with V = vvᵀ if some vᵀCv ≤ 0, for a stage with no penalty at all.

    We try the first singular leading submatrix before all of C, so that V names few variables.
    """
    d = len(C)
    _, failed_order = lapack.dpotrf(C - 1e-13 * np.eye(d))  # 0 if no pivot fails
    for size in (failed_order or d, d):
        v = np.zeros(d)
        v[:size] = np.linalg.eigh(C[:size, :size])[1][:, 0]  # for the least eigenvalue
        if (V := proof_from(C, np.zeros_like(C), np.outer(v, v))) is not None:
            raise Unbounded(V)
