"""The paper's problem (1.1), which is not convex: is a matrix a local minimum of it?

    minimise  <C, Ψ> − log det Ψ + Σ_{i≠j} p(|Ψ_ij|)

The penalty p has the derivative λ·w, where λ is `alpha` and w is a weight function such as SCAD's.
docs/method.md derives the conditions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.memory import check_memory

from .certificate import certificate_of
from .linalg.matrices import Array, Mask, SparseSymmetric, Weights, unit_scale
from .penalties import PENALTIES, Derivative, check_gamma

# The margins μ of the second-order test, which are tried in turn. A large margin tolerates a
# larger error in Ψ, and a small one can decide a case in which the curvature is nearly zero.
_MARGINS = (0.3, 3e-2, 3e-3, 3e-4, 3e-5)

_SECOND_ORDER = {
    True: "A strict local minimum: it is stationary, and the second-order conditions hold.",
    False: "Not a local minimum: it is stationary, but in some direction the objective falls.",
    None: "Stationary, but the second-order conditions leave open whether it is a local minimum: "
    "an entry lies on a kink of the penalty, or the objective is flat in some direction.",
}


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
) -> Stationarity:
    """Judge a matrix as an answer to the nonconvex problem (1.1), whichever solver it came from.

    Parameters
    ----------
    C, candidate : symmetric arrays of shape (d, d)
        If C is a covariance matrix, both are first put on the correlation scale. The candidate's
        zeros must be exact.
    alpha, penalty, gamma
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
    derivative = built_in_derivative(penalty, alpha, gamma)
    C, units = as_correlation(C)
    d = len(C)
    psi = checks.symmetric("candidate", candidate, d) / units
    checks.number("tol", tol)

    # Ψ is stationary exactly if it solves the weighted graphical lasso with L_ij = p′(|Ψ_ij|).
    L = own_weights(psi, derivative)
    proof = certificate_of(C, Weights.of(d, L), SparseSymmetric.from_dense(psi))
    if math.isinf(proof.objective):
        return Stationarity(math.inf, math.inf, False, "It is not positive definite.")
    objective = proof.objective - float(np.vdot(L, np.abs(psi))) + _penalty(psi, derivative)
    if not proof.is_optimal(tol):
        return Stationarity(objective, proof.kkt, False, _not_stationary(psi, proof.kkt, tol))
    is_minimum = _second_order(C, psi, derivative, proof.delta)
    return Stationarity(objective, proof.kkt, is_minimum, _SECOND_ORDER[is_minimum])


def built_in_derivative(penalty: str, alpha: float, gamma: float | None) -> Derivative:
    """Check the arguments, and return t ↦ λ·w(t) for a penalty whose value p(t) is known too."""
    checks.choice("penalty", penalty, [name for name in PENALTIES if PENALTIES[name].value])
    alpha = checks.number("alpha", alpha, closed=True)
    return Derivative(penalty, alpha, check_gamma(penalty, gamma))


def as_correlation(S: ArrayLike) -> tuple[Array, Array]:
    """The correlation matrix of a covariance matrix S, and the factors 1/√(S_ii S_jj) used."""
    C = checks.symmetric("C", S)
    if C.diagonal().min() <= 0:
        i = int(C.diagonal().argmin())
        raise InputError(f"C[{i}, {i}] is not a positive variance. Leave that variable out.")
    units = unit_scale(C.diagonal())
    return np.where(np.eye(len(C)), 1.0, C * units), units


def own_weights(psi: Array, derivative: Derivative) -> Array:
    """The weights that Ψ would give the next stage: λ·w(|Ψ_ij|), and 0 on the diagonal."""
    return derivative(np.abs(psi)) * (1 - np.eye(len(psi)))


def _penalty(psi: Array, derivative: Derivative) -> float:
    """Σ p(|Ψ_ij|) over i ≠ j, where p is the built-in penalty that has this derivative."""
    p = PENALTIES[str(derivative.penalty)].value
    if p is None or derivative.alpha == 0:
        return 0.0
    t = np.abs(psi[np.triu_indices(len(psi), 1)])
    return 2 * float(p(t, derivative.alpha, derivative.gamma or 0.0).sum())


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


def _second_order(C: Array, psi: Array, derivative: Derivative, delta: float) -> bool | None:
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
    slack = (derivative.alpha - np.abs(C - W)) * unit_scale(W.diagonal())
    for margin in _MARGINS:
        radius = max(2 * delta / margin, 1e-9)  # the floor keeps the differences below accurate
        if radius > margin / 4:  # W itself could change by as much as the margin
            break
        error = radius / unit_scale(psi.diagonal())  # how far each entry may be from the exact one
        # Estimate −p″ by finite differences of p′ on three intervals around each entry. A jump in
        # p′ shows as a huge value.
        knots = np.maximum(t + np.multiply.outer([-2, -1, 1, 2], error), 0)
        widths = np.diff(knots, axis=0)
        concavity = -np.diff(derivative(knots), axis=0) / np.where(widths > 0, widths, np.inf)
        concavity = np.where(np.eye(len(C), dtype=bool), 0.0, concavity)  # p is off the diagonal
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
