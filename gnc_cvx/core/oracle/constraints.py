"""From the user's CVXPY constraints to plain data, and from that back to CVXPY."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.certificate.cones import NONNEGATIVE, SEMIDEFINITE, ZERO, Constraint
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Budget

from . import conic

_FORM = "Write constraints=lambda Psi: [...], with ==, <=, >=, << or >> between affine expressions."

# Each kind's cone, and the sign with which its expression lies there.
_KINDS = {
    cp.constraints.Equality: (ZERO, 1),
    cp.constraints.Zero: (ZERO, 1),
    cp.constraints.Inequality: (NONNEGATIVE, -1),
    cp.constraints.NonPos: (NONNEGATIVE, -1),
    cp.constraints.NonNeg: (NONNEGATIVE, 1),
    cp.constraints.PSD: (SEMIDEFINITE, 1),
}


def read_constraints(function: Callable[[Any], Any], d: int) -> tuple[Constraint, ...]:
    Psi = cp.Variable((d, d), symmetric=True, name="Psi")
    try:
        listed = function(Psi)
        listed = [listed] if isinstance(listed, cp.Constraint) else list(listed)
    except Exception as error:
        raise InputError(
            f"The constraints could not be stated for a {d} × {d} Psi "
            f"({type(error).__name__}: {error}). {_FORM}"
        ) from error
    return tuple(_read(each, Psi, f"constraints[{k}]") for k, each in enumerate(listed))


def _read(given: Any, Psi: cp.Variable, name: str) -> Constraint:
    if not isinstance(given, cp.Constraint):
        raise InputError(f"{name} is not a CVXPY constraint, but {type(given).__name__}. {_FORM}")
    if not given.is_dcp():
        raise InputError(
            f"{name} is not convex by CVXPY's rules, so no answer could be certified. {_FORM}"
        )
    if type(given) not in _KINDS or not given.expr.is_affine() or given.expr.is_complex():
        raise InputError(
            f"{name} is not real and affine in Psi, and only such constraints are supported. "
            "Restate it: abs(x) <= c is x <= c and x >= -c, and lambda_max(Psi) <= R is "
            "Psi << R * np.eye(d)."
        )
    if any(variable is not Psi for variable in given.variables()):
        raise InputError(f"{name} has a variable other than Psi. State it in Psi alone.")
    if any(parameter.value is None for parameter in given.parameters()):
        raise InputError(f"{name} has a Parameter with no value. Give it one.")
    cone, sign = _KINDS[type(given)]
    for leaf in (*given.constants(), *given.parameters()):
        if not np.isfinite(leaf.value.data if sparse.issparse(leaf.value) else leaf.value).all():
            raise InputError(f"{name} holds NaN or infinity. Leave out the entries with no bound.")
    A, b = _coefficients(sign * given.expr, Psi, name)
    if cone == SEMIDEFINITE:
        if b.ndim != 2:
            raise InputError(f"{name} is not about one square matrix. {_FORM}")
        A, b = (A + A[_transposition(len(b))]) / 2, (b + b.T) / 2
    A.eliminate_zeros()
    A.sort_indices()
    return Constraint(cone, A, np.asarray(b))


def _coefficients(g: cp.Expression, Psi: cp.Variable, name: str) -> tuple[sparse.csr_array, Array]:
    """A and b with g = A·vec(Ψ) + b, as a conic solver would be given them.

    CVXPY's own `value` broadcasts some atoms wrongly. Ψ is stated beside g, which shows how its
    entries were numbered.
    """
    both = cp.hstack([cp.vec(Psi, order="C"), cp.vec(g, order="C")])
    data = cp.Problem(cp.Minimize(0), [both == 0]).get_problem_data("SCS", ignore_dpp=True)[0]
    rows = sparse.csr_array(data["A"])
    if rows.shape[0] != both.size:
        raise InputError(
            f"{name} has an atom that needs variables of its own. Use matrix products."
        )
    E, A = rows[: Psi.size], rows[Psi.size :]
    A = A @ sparse.diags_array(1 / abs(E).sum(axis=0)) @ E.T
    return sparse.csr_array(A), -np.sign(E.sum()) * data["b"][Psi.size :].reshape(g.shape)


def _transposition(d: int) -> np.ndarray:
    return np.arange(d * d).reshape(d, d).T.ravel()


def to_cvxpy(
    constraints: Sequence[Constraint], Psi: cp.Expression, offset: float = 1.0
) -> list[Any]:
    """With `offset` 0, they hold for the directions in which Ψ may go on for ever."""
    result: list[Any] = []
    for each in constraints:
        g = each.A @ cp.vec(Psi, order="C") + offset * each.b.ravel()
        if each.cone == SEMIDEFINITE:
            result.append(cp.reshape(g, each.b.shape, order="C") >> 0)
        else:
            result.append(-g == 0 if each.cone == ZERO else g >= 0)
    return result


def rule_out_infeasible(
    constraints: Sequence[Constraint], L: Array, backend: str, budget: Budget
) -> None:
    """Maximise Ψ's least eigenvalue, up to 1, under the constraints and the forbidden entries."""
    d, forbidden = len(L), np.isinf(L)
    Psi, least = cp.Variable((d, d), symmetric=True), cp.Variable()
    zeros = [Psi[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []
    conditions = [Psi >> least * np.eye(d), least <= 1, *to_cvxpy(constraints, Psi), *zeros]
    problem = cp.Problem(cp.Maximize(least), conditions)
    solved = conic.run(problem, d, backend, 1e-9, budget)
    if problem.status == cp.INFEASIBLE or (solved and problem.value < 1e-8):
        others = ", with the entries that infinite weights force to zero" if zeros else ""
        raise InputError(
            f"The constraints are infeasible: no matrix with eigenvalues over 1e-8 meets them "
            f"all{others}. "
            "Loosen or drop one. Psi is the inverse of the correlation matrix, not of the "
            "covariance."
        )
