"""Proximal Newton whose first steps are primal-dual, as in an interior-point method.

The optimality conditions say that ΨZ = I, for a Z with |Z − C| ≤ L. Newton's method on Ψ alone
takes Z = Ψ⁻¹, and a step can then only about double Ψ. If Z is a variable of its own, and starts
near C, one step can bring Ψ to the size that C⁻¹ has. The number of steps then hardly depends on
the conditioning.

With the scaling of Nesterov and Todd, the only change to the step D is that the Hessian W ⊗ W
becomes G ⊗ G, where G is the matrix with GΨG = Z. The dual step leads to Z = W − GDG.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky, eigh, eigvalsh, solve_triangular

from gnc_cvx.core.linalg.matrices import Array, gram
from gnc_cvx.core.stage import Budget

from .newton import ProximalNewton
from .quadratic_model import Face

# Plain Newton steps are as good once δ, or a step's gain, is under these.
_LEAST_DELTA, _LEAST_GAIN = 1.0, 0.5

# A stage that needs more steps, or a larger Ψ_ii, probably has no solution. Plain Newton steps find
# the proof of that, since they converge to its direction.
_MOST_STEPS, _LARGEST = 30, 1e8

_FIRST_EIGENVALUE = 1e-3  # the least that Z has at the start
_TO_BOUNDARY = 0.9  # A dual step goes at most this share of the way to a singular Z.
_WIDEST = 1e6  # The eigenvalues of ΨZ are kept within this factor of 1, against rounding.


class PrimalDualNewton(ProximalNewton):
    """Each step still lowers f, since its length is chosen as in the base class."""

    Z: Array | None = None  # None before and after the primal-dual steps
    n_steps = 0

    def _step(self, face: Face, delta: float, budget: Budget) -> float:
        if not self.n_steps and delta > _LEAST_DELTA:
            least = eigvalsh(self.C, subset_by_index=(0, 0))[0]
            self.Z = self.C + max(_FIRST_EIGENVALUE - least, 0.0) * np.eye(len(self.C))
        self.n_steps += 1
        if self.Z is not None:
            budget.charge(len(self.C) ** 3)
            self._scale(self.Z)
            gain = super()._step(face, delta, budget)
            is_large = self.psi.diagonal().max() > _LARGEST
            if gain < _LEAST_GAIN or is_large or self.n_steps == _MOST_STEPS:
                self.Z = None
            if gain != 0:
                return gain
        budget.charge(len(self.C) ** 3 / 2)
        return super()._step(face, delta, budget)

    def _scale(self, Z: Array) -> None:
        """Find R and v with RᵀΨR = R⁻¹ZR⁻ᵀ = diag(v), so that G = RRᵀ."""
        U = cholesky(self.psi)
        values, Q = eigh(U @ Z @ U.T, driver="evd")
        self.v = np.sqrt(np.clip(values, 1 / _WIDEST, _WIDEST))
        self.R = solve_triangular(U, Q * np.sqrt(self.v))
        self.G, self.G_inverse = gram(self.R), gram(U.T @ (Q / np.sqrt(self.v)))

    def hessian_factors(self) -> tuple[Array, Array]:
        return super().hessian_factors() if self.Z is None else (self.G, self.G_inverse)

    def line_search(self, D: Array, slope: float) -> float:
        """Move Z too, as far towards W − GDG as keeps it positive definite."""
        if self.Z is not None:
            # In the basis R, Z is diag(v), and W is diag(1 / v).
            move = np.diag(1 / self.v - self.v) - self.R.T @ D @ self.R
            if not np.isfinite(move).all():
                return 0.0
            fall = -eigvalsh(move / np.sqrt(np.outer(self.v, self.v)), subset_by_index=(0, 0))[0]
            length = _TO_BOUNDARY / max(fall, _TO_BOUNDARY)
            self.Z = self.R @ (np.diag(self.v) + length * move) @ self.R.T
        return super().line_search(D, slope)
