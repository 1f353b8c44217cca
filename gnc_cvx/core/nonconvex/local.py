"""Is a matrix a local minimum of the paper's problem (1.1)? docs/method.md derives the tests."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from gnc_cvx.base import checks
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.certificate import certificate_of
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric, Weights, unit_scale
from gnc_cvx.core.penalties import PENALTIES, total_penalty

from .objective import Objective, checked_objective

# The margins μ of the second-order test, which are tried in turn. A large margin tolerates a
# larger error in Ψ, and a small one can decide a case in which the curvature is nearly zero.
_MARGINS = (0.3, 3e-2, 3e-3, 3e-4, 3e-5)

_SECOND_ORDER = {
    True: "A strict local minimum: it is stationary, and the second-order conditions hold.",
    False: "Not a local minimum: it is stationary, but in some direction the objective falls.",
    None: "Stationary, but the second-order conditions leave open whether it is a local minimum: "
    "an entry lies on a kink of the penalty, or the objective is flat in some direction.",
}

NO_MINIMUM = (
    "The problem has no global minimum: C is singular or indefinite, and the penalty grows too "
    "slowly to keep the objective from falling without limit."
)


@dataclass(frozen=True)
class Stationarity:
    """What `stationarity` found.

    Attributes
    ----------
    objective : float
        Of (1.1), on the correlation scale; infinite if the candidate is not positive definite.
    kkt : float
        The largest entry of the residual of the first-order conditions.
    is_local_minimum : bool or None
        None where the second-order conditions leave it open, as they may at a kink.
    explanation : str
        It also says so if the problem has no global minimum, as when C is singular.
    """

    objective: float
    kkt: float
    is_local_minimum: bool | None
    explanation: str = field(compare=False)


def stationarity(
    C: ArrayLike,
    alpha: float,
    candidate: ArrayLike,
    *,
    penalty: str = "scad",
    gamma: float | None = None,
    tol: float = 1e-6,
    penalty_factor: ArrayLike | None = None,
) -> Stationarity:
    """Judge a matrix as an answer to the nonconvex problem (1.1), whichever solver it came from.

    Parameters
    ----------
    C, candidate : symmetric arrays of shape (d, d)
        If C is a covariance matrix, both are first put on the correlation scale. The candidate's
        zeros must be exact.
    alpha, penalty, gamma, penalty_factor
        As in `fit`, but the penalty is a built-in one.
    tol : float
        The largest `kkt` that counts as stationary.

    Returns
    -------
    Stationarity

    Examples
    --------
    >>> import numpy as np
    >>> import gnc_cvx as gnc
    >>> C = [[1, 0.5], [0.5, 1]]
    >>> found = gnc.stationarity(C, 0.2, np.linalg.inv(C))
    >>> round(found.objective, 4), found.is_local_minimum
    (1.8363, True)
    """
    checks.choice("penalty", penalty, PENALTIES)
    F, units, _ = checked_objective(C, alpha, penalty, gamma, penalty_factor)
    psi = checks.symmetric("candidate", candidate, len(F.C)) / units
    found = local_conditions(F, psi, checks.number("tol", tol))
    if F.unbounded_direction() is None:
        return found
    return replace(found, explanation=f"{found.explanation} {NO_MINIMUM}")


def local_conditions(F: Objective, psi: Array, tol: float) -> Stationarity:
    """Test the first-order conditions at Ψ, and if they hold to `tol`, the second-order ones."""
    if psi[np.isinf(F.factor)].any():
        return Stationarity(math.inf, math.inf, False, "It has an edge that is forbidden.")
    # Ψ is stationary exactly if it solves the weighted graphical lasso with L_ij = p′(|Ψ_ij|).
    L, sparse = F.weights(psi), SparseSymmetric.from_dense(psi)
    proof = certificate_of(F.C, Weights.of(len(psi), L), sparse)
    if math.isinf(proof.objective):
        return Stationarity(math.inf, math.inf, False, "It is not positive definite.")
    loss = proof.objective - float(L[psi != 0] @ np.abs(psi[psi != 0]))
    objective = loss + total_penalty(sparse, F.derivative, F.factor)
    if not proof.is_optimal(tol):
        return Stationarity(objective, proof.kkt, False, _not_stationary(psi, proof.kkt, tol))
    is_minimum = _second_order(F, psi, proof.delta)
    return Stationarity(objective, proof.kkt, is_minimum, _SECOND_ORDER[is_minimum])


def _not_stationary(psi: Array, kkt: float, tol: float) -> str:
    """The explanation for a Ψ whose certificate, under its own weights, is not optimal."""
    if kkt <= tol:
        return (
            "Not shown to be stationary: the residual is small, but the matrix is so large that "
            "the objective may still fall without limit, as it can where C is singular."
        )
    text = f"Not stationary: the residual of the first-order conditions is over {tol:g}."
    if ((psi != 0) & (np.abs(psi) < tol)).any():
        text += " Some entries are nearly zero; make those exactly 0."
    return text


def _second_order(F: Objective, psi: Array, delta: float) -> bool | None:
    """Whether the stationary point near Ψ is a strict local minimum; None if that is undecided.

    Along a direction D, the objective has the curvature tr(WDWD) + Σ p″(|Ψ_ij|)·D_ij², where
    W = Ψ⁻¹. The point is a minimum if that is positive for all D on the entries that may move, and
    is not one if it is negative for some D on the entries that are certainly nonzero.

    If the curvature differs from zero by a margin of μ·tr(WDWD), the exact stationary point is
    within a radius of about δ/μ of Ψ. p″ may change within that radius, so each test takes the
    value of p″ that is least in its favour.
    """
    W = np.asarray(np.linalg.inv(psi), float)
    t = np.abs(psi)
    slack = (F.weights(np.zeros_like(psi)) - np.abs(F.C - W)) * unit_scale(W.diagonal())
    factor = np.where(np.isinf(F.factor), 0.0, F.factor)  # a forbidden entry cannot move
    for margin in _MARGINS:
        radius = max(2 * delta / margin, 1e-9)  # the floor keeps the differences below accurate
        if radius > margin / 4:  # W itself could change by as much as the margin
            break
        error = radius / unit_scale(psi.diagonal())  # how far each entry may be from the exact one
        # Estimate −p″ by finite differences of p′ on three intervals around each entry. A jump in
        # p′ shows as a huge value.
        knots = np.maximum(t + np.multiply.outer([-2, -1, 1, 2], error), 0)
        widths = np.diff(knots, axis=0)
        falls = -np.diff(F.derivative(knots), axis=0)
        concavity = factor * falls / np.where(widths > 0, widths, np.inf)
        may_move = (psi != 0) | (slack <= 2 * radius)
        if _is_definite(W, may_move, concavity.max(axis=0) / (1 - margin)):
            return True
        if not _is_definite(W, t > 2 * error, concavity.min(axis=0) / (1 + margin)):
            return False
    return None


def _is_definite(W: Array, free: Mask, concavity: Array) -> bool:
    """Whether tr(WDWD) > Σ concavity_ij·D_ij² for each symmetric D ≠ 0 that is 0 outside `free`.

    W is positive definite, and `concavity` must be zero on its diagonal.
    The difference is a quadratic form in the entries i ≤ j of D, and a Cholesky factorisation
    tests whether its matrix is positive definite.
    """
    if not concavity[free].any():
        return True
    i, j = np.nonzero(np.triu(free))
    check_memory(len(i), 4)  # the next line holds up to four such matrices
    hessian = W[np.ix_(i, i)] * W[np.ix_(j, j)] + W[np.ix_(i, j)] * W[np.ix_(j, i)]
    hessian[np.diag_indices(len(i))] -= concavity[i, j]
    _, failed = lapack.dpotrf(hessian.T, overwrite_a=True)
    return not failed
