"""The objective F of the paper's problem (1.1), which is minimised over Ψ ≻ 0:

    F(Ψ) = <C, Ψ> − log det Ψ + Σ_{i≠j} factor_ij·p(|Ψ_ij|)

The penalty p has the derivative λ·w, where λ is `alpha` and w is a weight function such as SCAD's.
Each factor is 1 unless the user gives a `penalty_factor`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.certificate.bounds import log_det_if_definite
from gnc_cvx.core.certificate.direction import SLOPE_ROUNDING, proof_from
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, unit_scale
from gnc_cvx.core.penalties import (
    PENALTIES,
    WITH_L0,
    Derivative,
    Penalty,
    check_gamma,
    total_penalty,
)

# A penalty's behaviour at infinity is read from its derivative here, which is far past every kink.
_FAR = np.array(1e30)


@dataclass(frozen=True, eq=False)
class Objective:
    """F for a correlation matrix C. `factor` is symmetric, and zero on the diagonal."""

    C: Array
    derivative: Derivative
    factor: Array

    @classmethod
    def of(cls, C: Array, derivative: Derivative, factor: ArrayLike | None = None) -> Objective:
        """Check `factor`, which is 1 off the diagonal by default."""
        if factor is None:
            return cls(C, derivative, 1 - np.eye(len(C)))
        matrix = checks.nonnegative("penalty_factor", factor, len(C))
        np.fill_diagonal(matrix, 0.0)
        return cls(C, derivative, matrix)

    def __call__(self, psi: Array) -> float:
        """F(Ψ), which is infinite if Ψ is not positive definite or has a forbidden edge."""
        loss = float(np.vdot(self.C, psi)) - log_det_if_definite(psi.copy())
        return loss + total_penalty(SparseSymmetric.from_dense(psi), self.derivative, self.factor)

    def weights(self, psi: Array) -> Array:
        """The weights L_ij = factor_ij·p′(|Ψ_ij|) of the stage that would follow Ψ."""
        return self.derivative.times(self.factor, np.abs(psi))

    @property
    def final_weights(self) -> Array:
        """The weights factor_ij·p′(∞), which are 0 on the allowed pairs for all but ℓ1."""
        vanishes = self.derivative(_FAR) < self.derivative.alpha / np.sqrt(_FAR)
        return np.where(vanishes & np.isfinite(self.factor), 0.0, self.weights(_FAR))

    def unbounded_direction(self, guess: Array | None = None) -> Array | None:
        """A V ⪰ 0 along which F(Ψ + tV) falls without limit as t grows, or None if none is found.

        V is made from `guess`, by default from the eigenvector of C's least eigenvalue. With the
        weights L = factor·p′(∞), F's slope in t tends to <C, V> + Σ L_ij |V_ij|, which must not be
        positive. If it is zero, −log det still falls like rank(V)·log t. That wins unless the
        penalty rises as fast, as the log penalty can.
        """
        if guess is None:
            if log_det_if_definite(self.C.copy()) > -math.inf:
                return None
            least = np.linalg.eigh(self.C)[1][:, 0]
            guess = np.outer(least, least)
        L = self.final_weights
        if (V := proof_from(self.C, L, guess)) is None:
            return None
        used = V != 0
        slope = np.vdot(self.C, V) + L[used] @ np.abs(V[used])
        # A penalty that grows like c·log t has t·p′(t) = c far out.
        penalty_growth = _FAR * self.weights(_FAR)[used].sum()
        rank = np.count_nonzero(np.linalg.eigvalsh(V) > math.sqrt(SLOPE_ROUNDING))
        return V if slope < -SLOPE_ROUNDING or penalty_growth < rank else None


def checked_objective(
    S: ArrayLike, alpha: float, penalty: str, gamma: float | None, factor: ArrayLike | None
) -> tuple[Objective, Array, list[str] | None]:
    """F for a user's arguments, the units that `as_correlation` gives, and the variables' names."""
    derivative = built_in_derivative(penalty, alpha, gamma, WITH_L0)
    S, names = checks.with_names(S)
    C, units = as_correlation(S)
    if names is not None and factor is not None:
        from gnc_cvx.base.frames import in_order  # S is a data frame, so pandas is loaded

        factor = in_order("penalty_factor", factor, names)
    return Objective.of(C, derivative, factor), units, names


def built_in_derivative(
    penalty: str, alpha: float, gamma: float | None, known: Mapping[str, Penalty] = PENALTIES
) -> Derivative:
    """Check the arguments, and return t ↦ λ·w(t) for a penalty whose value p(t) is known too."""
    checks.choice("penalty", penalty, [name for name in known if known[name].value])
    alpha = checks.number("alpha", alpha, closed=True)
    return Derivative(penalty, alpha, check_gamma(penalty, gamma, known))


def as_correlation(S: ArrayLike) -> tuple[Array, Array]:
    """The correlation matrix of a covariance matrix S, and the factors 1/√(S_ii S_jj) used."""
    C = checks.symmetric("C", S)
    if C.diagonal().min() <= 0:
        i = int(C.diagonal().argmin())
        raise InputError(f"C[{i}, {i}] is not a positive variance. Leave that variable out.")
    units = unit_scale(C.diagonal())
    return np.where(np.eye(len(C)), 1.0, C * units), units
