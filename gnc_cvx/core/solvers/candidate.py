"""`certify`: the certificate of a candidate that came from elsewhere."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.core.certificate import Certificate, Unbounded
from gnc_cvx.core.certificate.bounds import empty_certificate
from gnc_cvx.core.linalg.matrices import Weights, unit_scale
from gnc_cvx.core.stage import Budget

from .options import ConstraintFunction, SolverOptions


def certify(
    C: ArrayLike,
    weights: ArrayLike,
    candidate: Any,
    *,
    constraints: ConstraintFunction | None = None,
    hidden_weight: ArrayLike | None = None,
    rescale: bool = False,
    max_oracle_size: float | None = None,
) -> Certificate:
    """Judge a candidate answer to one stage, whichever solver it came from.

    Parameters
    ----------
    C : symmetric array of shape (d, d)
    weights : float, or symmetric array of shape (d, d)
        A number goes on the off-diagonal entries; a matrix's diagonal is honoured.
    candidate : symmetric array of shape (d, d)
        With `hidden_weight`, the pair (S, H) of its sparse and low-rank parts.
    constraints, hidden_weight, max_oracle_size : optional
        As in `solve_stage`. The oracle finds the multipliers of the constraints.
    rescale : bool
        Certify the same problem with each variable scaled so that C_ii + L_ii = 1. Then nothing
        depends on the variables' units. Otherwise `kkt`, and so `is_optimal`, are in those of C.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> certificate = gnc.certify([[1, 0.5], [0.5, 1]], 0.2, [[1, 0], [0, 1]])
    >>> round(certificate.kkt, 6), certificate.is_optimal()
    (0.3, False)
    """
    C, base = checks.stage_problem(C, weights)
    d = len(C)
    solver = SolverOptions(
        "fast" if constraints is None else "cvxpy",
        max_oracle_size=max_oracle_size,
        constraints=constraints,
        hidden_weight=hidden_weight,
    ).solver_for(d)
    model, L = solver.model, Weights.of(d, base)
    matrices = model.check_candidate(candidate, d)
    if rescale:
        units = unit_scale(C.diagonal() + L.diagonal)
        C, L, matrices = C * units, Weights.of(d, L.dense() * units), matrices / units
        model = model.in_units(units)
    answer = model.read_candidate(matrices)
    if answer is None:
        return empty_certificate(d)
    L = model.complete(L)
    if solver.backend and model.has_multipliers:
        multipliers = tuple(np.zeros(shape) for shape in model.multiplier_shapes)
        with suppress(Unbounded):  # any multipliers, even zeros, give a valid certificate
            multipliers = model.oracle(C, solver.backend).solve(L, Budget(solver.tol)).multipliers
        answer = answer._replace(multipliers=multipliers)
    return model.certify(C, L, answer)
