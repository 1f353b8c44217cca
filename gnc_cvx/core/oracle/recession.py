"""The oracle's search for a direction along which a stage is unbounded."""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy.optimize import least_squares

from gnc_cvx.core.certificate import Unbounded, proof_from
from gnc_cvx.core.certificate.cones import Constraint
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from . import conic
from .constraints import to_cvxpy

# If C's least eigenvalue exceeds this, C is definite beyond rounding, and a solution exists.
DEFINITE_EIGENVALUE = 1e-9

# `_make_flat` solves a dense least-squares problem, which grows too slow past this many unknowns.
_MAX_UNKNOWNS = 500


def rule_out_unbounded(
    C: Array,
    L: Array,
    units: Array,
    backend: str,
    budget: Budget,
    constraints: Sequence[Constraint] = (),
) -> None:
    """Raise `Unbounded` if a direction is found along which the stage falls without limit.

    Such a direction is a V ⪰ 0 with trace 1 whose slope <C, V> + Σ L_ij |V_ij| is at most 0, and
    which the `constraints` allow. A conic solver minimises the slope, and `proof_from` checks its
    answer. C and L are scaled by `units`; the direction that is raised is in the original units.
    """
    if np.linalg.eigvalsh(C)[0] > DEFINITE_EIGENVALUE:
        return
    V = cp.Variable(C.shape, PSD=True)
    forbidden = np.isinf(L)
    slope = cp.sum(cp.multiply(C, V) + cp.multiply(np.where(forbidden, 0.0, L), cp.abs(V)))
    zeros = [V[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []
    allowed = to_cvxpy(constraints, V, offset=0.0)
    problem = cp.Problem(cp.Minimize(slope), [cp.trace(V) == 1, *zeros, *allowed])
    solved = conic.run(problem, len(C), backend, conic.PROOF_ACCURACY, budget)
    if not solved or np.asarray(problem.value) > 1e-3:
        return  # such a slope is too far above 0 to be the solver's error
    guess = np.asarray(V.value)

    def is_allowed(V: Array) -> bool:
        return all(constraint.allows_direction(V) for constraint in constraints)

    proof = proof_from(C, L, guess, is_allowed)
    for cut in (1e-2, 1e-4, 1e-6):  # the rank of the exact V is unknown, so several are tried
        if proof is None:
            budget.check_time()
            proof = proof_from(C, L, _make_flat(C, L, guess, cut), is_allowed)
    if proof is not None:
        raise Unbounded(proof).in_units(units)


def _make_flat(C: Array, L: Array, V: Array, cut: float) -> Array:
    """Correct an approximate direction V so that its slope is 0 to rounding, or else return V.

    Where the least slope is exactly 0, a conic solver's V misses it by the solver's own error. The
    exact V = BBᵀ has CB = 0, and is zero wherever L is positive. So B is sought in C's null space,
    by nonlinear least squares from V. Rows and eigenvalues of V that are small, as set by the
    relative threshold `cut`, are taken to be noise and dropped.
    """
    used = np.flatnonzero(V.diagonal() > cut**2 * V.diagonal().max())
    block = np.ix_(used, used)
    spectrum, basis = np.linalg.eigh(C[block])
    null = basis[:, np.abs(spectrum) < 1e-11]
    if null.size == 0:
        return V
    values, vectors = np.linalg.eigh(null.T @ V[block] @ null)
    significant = values > cut * abs(values[-1])
    start = vectors[:, significant] * np.sqrt(values[significant])
    i, j = np.nonzero(np.triu(L[block] > 0))

    def violations(x: Array) -> Array:
        """The penalised entries of BBᵀ, and its trace minus 1. All should be zero."""
        B = null @ x.reshape(start.shape)
        return np.append((B[i] * B[j]).sum(axis=1), x @ x - 1)

    if not 0 < start.size <= _MAX_UNKNOWNS:
        return V
    x = least_squares(violations, start.ravel(), ftol=None, xtol=1e-15, gtol=None, max_nfev=60).x
    B = null @ x.reshape(start.shape)
    flat = np.zeros_like(V)
    flat[block] = np.where(L[block] > 0, 0.0, B @ B.T)
    return flat
