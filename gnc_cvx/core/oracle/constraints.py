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

# For each type of CVXPY constraint, the cone and the sign for which sign·expr lies in the cone.
_KINDS = {
    cp.constraints.Equality: (ZERO, 1),
    cp.constraints.Zero: (ZERO, 1),
    cp.constraints.Inequality: (NONNEGATIVE, -1),
    cp.constraints.NonPos: (NONNEGATIVE, -1),
    cp.constraints.NonNeg: (NONNEGATIVE, 1),
    cp.constraints.PSD: (SEMIDEFINITE, 1),
}


def read_constraints(function: Callable[[Any], Any], d: int) -> tuple[Constraint, ...]:
    """Call the user's `function` on a symmetric d × d variable, and convert what it returns."""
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
    """Convert one CVXPY constraint to the form "A·vec(Ψ) + b lies in a cone".

    Raise `InputError`, which calls it `name`, unless it is real, finite and affine in `Psi` alone.
    """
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
        # CVXPY's >> constrains only the symmetric part of its expression.
        A, b = (A + A[_transposition(len(b))]) / 2, (b + b.T) / 2
    A.eliminate_zeros()
    A.sort_indices()
    return Constraint(cone, A, np.asarray(b))


def _coefficients(g: cp.Expression, Psi: cp.Variable, name: str) -> tuple[sparse.csr_array, Array]:
    """A and b with g = A·vec(Ψ) + b, for an affine expression g.

    They are read from the data that CVXPY compiles for SCS, since evaluating g through CVXPY's
    `value` broadcasts some atoms wrongly. That data describes an expression as s·(b − A·x), where x
    lists Ψ's distinct entries and s is +1 or −1. CVXPY chooses the order of x and the sign s, and
    compiling vec(Ψ) along with g reveals both. `name` is the constraint's, for the error message.
    """
    both = cp.hstack([cp.vec(Psi, order="C"), cp.vec(g, order="C")])
    data = cp.Problem(cp.Minimize(0), [both == 0]).get_problem_data("SCS", ignore_dpp=True)[0]
    rows = sparse.csr_array(data["A"])
    if rows.shape[0] != both.size:
        raise InputError(
            f"{name} has an atom that needs variables of its own. Use matrix products."
        )
    # Up to the common sign, vec(Ψ) = E·x and g's linear part is on_x·x. Each x_k is the mean of the
    # one or two entries of Ψ that equal it, so x = diag(1 / their number)·Eᵀ·vec(Ψ).
    E, on_x = rows[: Psi.size], rows[Psi.size :]
    A = on_x @ sparse.diags_array(1 / abs(E).sum(axis=0)) @ E.T
    b = -np.sign(E.sum()) * data["b"][Psi.size :].reshape(g.shape)
    return sparse.csr_array(A), b


def _transposition(d: int) -> np.ndarray:
    """The permutation p with vec(Xᵀ) = vec(X)[p], for a d × d matrix X."""
    return np.arange(d * d).reshape(d, d).T.ravel()


def to_cvxpy(
    constraints: Sequence[Constraint], Psi: cp.Expression, offset: float = 1.0
) -> list[Any]:
    """The CVXPY constraints that each g = A·vec(`Psi`) + `offset`·b lies in its cone.

    With `offset` 0, they describe the directions V along which Ψ + t·V stays feasible for all t >
    0.
    """
    result: list[Any] = []
    for each in constraints:
        g = each.A @ cp.vec(Psi, order="C") + offset * each.b.ravel()
        if each.cone == SEMIDEFINITE:
            result.append(cp.reshape(g, each.b.shape, order="C") >> 0)
        else:
            # The minus gives an equality's multiplier y the sign that it has in f − <y, g>.
            result.append(-g == 0 if each.cone == ZERO else g >= 0)
    return result


def rule_out_infeasible(
    constraints: Sequence[Constraint], L: Array, backend: str, budget: Budget
) -> None:
    """Raise `InputError` if no positive definite Ψ meets the constraints.

    Ψ must also be zero wherever L is infinite. The test maximises Ψ's least eigenvalue, which is
    capped at 1 to keep that problem bounded.
    """
    d = len(L)
    forbidden = np.isinf(L)
    Psi = cp.Variable((d, d), symmetric=True)
    least = cp.Variable()
    zeros = [Psi[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []
    conditions = [Psi >> least * np.eye(d), least <= 1, *to_cvxpy(constraints, Psi), *zeros]
    problem = cp.Problem(cp.Maximize(least), conditions)
    solved = conic.run(problem, d, backend, conic.PROOF_ACCURACY, budget)
    if problem.status == cp.INFEASIBLE or (solved and np.asarray(problem.value) < 1e-8):
        others = ", with the entries that infinite weights force to zero" if zeros else ""
        raise InputError(
            f"The constraints are infeasible: no matrix with eigenvalues over 1e-8 meets them "
            f"all{others}. "
            "Loosen or drop one. Psi is the inverse of the correlation matrix, not of the "
            "covariance."
        )
