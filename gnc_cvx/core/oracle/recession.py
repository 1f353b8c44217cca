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


def rule_out_unbounded(
    C: Array,
    L: Array,
    units: Array,
    backend: str,
    budget: Budget,
    constraints: Sequence[Constraint] = (),
) -> None:
    """Minimise <C, V> + Σ L_ij |V_ij| over V ⪰ 0 with trace 1, and raise it if it is a proof."""
    if np.linalg.eigvalsh(C)[0] > 1e-9:
        return
    V = cp.Variable(C.shape, PSD=True)
    forbidden = np.isinf(L)
    slope = cp.sum(cp.multiply(C, V) + cp.multiply(np.where(forbidden, 0.0, L), cp.abs(V)))
    zeros = [V[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []
    problem = cp.Problem(
        cp.Minimize(slope), [cp.trace(V) == 1, *zeros, *to_cvxpy(constraints, V, 0.0)]
    )
    if not conic.run(problem, len(C), backend, 1e-9, budget) or problem.value > 1e-3:
        return
    guess = np.asarray(V.value)

    def is_allowed(V: Array) -> bool:
        return all(constraint.allows_direction(V) for constraint in constraints)

    proof = proof_from(C, L, guess, is_allowed)
    for cut in (1e-2, 1e-4, 1e-6):
        if proof is None:
            budget.check_time()
            proof = proof_from(C, L, _make_flat(C, L, guess, cut), is_allowed)
    if proof is not None:
        raise Unbounded(proof).in_units(units)


def _make_flat(C: Array, L: Array, V: Array, cut: float) -> Array:
    """Where the least slope is exactly 0, a conic solver's V misses it by its own accuracy.

    The exact V = BBᵀ has CB = 0 and is zero wherever L is positive: solve that from V.
    """
    used = np.flatnonzero(V.diagonal() > cut**2 * V.diagonal().max())
    block = np.ix_(used, used)
    spectrum, basis = np.linalg.eigh(C[block])
    null = basis[:, np.abs(spectrum) < 1e-11]
    if null.size == 0:
        return V
    values, vectors = np.linalg.eigh(null.T @ V[block] @ null)
    main = values > cut * abs(values[-1])
    start = vectors[:, main] * np.sqrt(values[main])
    i, j = np.nonzero(np.triu(L[block] > 0))

    def violations(x: Array) -> Array:
        B = null @ x.reshape(start.shape)
        return np.append((B[i] * B[j]).sum(axis=1), x @ x - 1)

    if not 0 < start.size <= 500:
        return V
    x = least_squares(violations, start.ravel(), ftol=None, xtol=1e-15, gtol=None, max_nfev=60).x
    B = null @ x.reshape(start.shape)
    flat = np.zeros_like(V)
    flat[block] = np.where(L[block] > 0, 0.0, B @ B.T)
    return flat
