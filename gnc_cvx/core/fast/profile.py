"""The stage with hidden factors as a function of S alone: given S, the best H has a closed form.

Let S⁻¹ = VVᵀ and C − M = V diag(b) Vᵀ. Each b_k > 1 is a factor, and at the best H

    <C, Ψ> − log det Ψ + <M, H>  =  <C, S> − log det S + Σ_factors (1 − b_k + log b_k).

That is convex in S, with the gradient C − W, where W = Ψ⁻¹ = V diag(max(b, 1)) Vᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, eigh, lapack

from gnc_cvx.base.compiled import kernel
from gnc_cvx.core.linalg.matrices import Array, Indices, gram
from gnc_cvx.core.linalg.products import inner_products

from .hessian import Kronecker, Pairs
from .quadratic_model import Face

# An eigenvalue this close to 1 is rounding, and no factor.
_LEAST_EXCESS = 1e-12


@dataclass(frozen=True, eq=False)
class Profile:
    factor: Array  # upper triangular U, with S = UᵀU
    b: Array  # rising, so the factors come last
    Q: Array  # the eigenvectors of U(C − M)Uᵀ
    rank: int

    @classmethod
    def of(cls, C_less_M: Array, factor: Array, most: int) -> Profile:
        """With at most so many factors. That limit makes the function nonconvex where it binds."""
        whitened = lapack.dsygst(C_less_M, factor, itype=2)[0]
        b, Q = eigh(whitened, lower=False, driver="evd", overwrite_a=True, check_finite=False)
        return cls(factor, b, Q, min(int(np.count_nonzero(b > 1 + _LEAST_EXCESS)), most))

    @property
    def first(self) -> int:
        """The place of the first factor."""
        return len(self.b) - self.rank

    @property
    def value(self) -> float:
        """What the factors add to −log det S."""
        b = self.b[self.first :]
        return float(np.sum(1 - b + np.log(b)))

    @cached_property
    def V(self) -> Array:
        return blas.dtrsm(1.0, self.factor, self.Q)

    @cached_property
    def rest(self) -> Array:
        """The part of W that lies outside the factors' directions."""
        return gram(self.V[:, : self.first])

    @property
    def W(self) -> Array:
        return self.rest + gram(self.V[:, self.first :] * np.sqrt(self.b[self.first :]))

    @property
    def A(self) -> Array:
        """H = AAᵀ."""
        return self.factor.T @ self.Q[:, self.first :] * np.sqrt(1 - 1 / self.b[self.first :])

    @property
    def loadings(self) -> Array:
        """F, with W = S⁻¹ + FFᵀ."""
        return self.V[:, self.first :] * np.sqrt(self.b[self.first :] - 1)

    def kappa(self, damping: float) -> Array:
        """The Hessian's quadratic form is Σ_kl κ_kl (VᵀDV)_kl².

        κ is 1 between two eigenvalues that are not factors, and 0 between two factors, since H
        absorbs such a change. `damping` is added there and between the two kinds, as in
        Levenberg's method.
        """
        k, kappa = self.first, np.ones(self.Q.shape)
        factors, others = self.b[k:, None], self.b[:k]
        kappa[k:, :k] = factors * np.maximum(1 - others, 0) / np.maximum(factors - others, 1e-300)
        kappa[k:, k:] = 0.0
        kappa[k:] += damping
        kappa[:k, k:] = kappa[k:, :k].T
        return kappa


class ProfileHessian(Kronecker):
    """That of the plain stage at the `rest` of W, plus a term for each factor."""

    def __init__(self, profile: Profile, damping: float) -> None:
        super().__init__(profile.rest)
        self.V, self.kappa = profile.V, profile.kappa(damping)
        self.factors = np.array(self.V[:, profile.first :], order="C")
        self.weights = self.kappa[profile.first :].copy()
        self.weights[:, profile.first :] /= 2  # two factors meet once in the row of each

    def block(self, rows: Pairs, cols: Pairs) -> Array:
        H = super().block(rows, cols)
        for v, weights in zip(self.factors.T, self.weights, strict=True):
            left, right = (v[i, None] * self.V[j] + v[j, None] * self.V[i] for i, j in (rows, cols))
            H += (left * weights) @ right.T
        return H

    def spectrum(self) -> tuple[Array, Array]:
        return self.V, self.kappa


class ProfileCurvature:
    """The same Hessian as a product, for conjugate gradients."""

    def __init__(self, face: Face, S: Array, hessian: ProfileHessian) -> None:
        self.face, self.S, self.parts = face, S, hessian
        self.cost = len(S) * (6.0 * len(face.x) + hessian.factors.size)

    def hessian(self, D: Array) -> Array:
        V, factors, (i, j) = self.parts.V, self.parts.factors, (self.face.rows, self.face.cols)
        turned = V @ (self.parts.weights * (_multiply(i, j, D, factors).T @ V)).T
        low_rank = np.sum(factors[i] * turned[j] + factors[j] * turned[i], axis=1)
        return self._sandwich(self.parts.W, D) + low_rank

    def precondition(self, R: Array) -> Array:
        """S ⊗ S, which would invert the Hessian if there were no factors."""
        return self._sandwich(self.S, R)

    def _sandwich(self, M: Array, D: Array) -> Array:
        """MDM at the face's entries, at a cost that follows their number."""
        i, j = self.face.rows, self.face.cols
        return inner_products(np.vstack((M, _multiply(i, j, D, M).T)), i, len(M) + j)


@kernel
def _multiply(rows: Indices, cols: Indices, values: Array, M: Array) -> Array:
    """DM, for the symmetric D with these entries on and above its diagonal."""
    product = np.zeros(M.shape)
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        value = values[e] / 2 if i == j else values[e]
        for k in range(M.shape[1]):
            product[i, k] += value * M[j, k]
        for k in range(M.shape[1]):
            product[j, k] += value * M[i, k]
    return product
