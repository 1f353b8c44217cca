"""The stage with hidden factors as a function of S alone: given S, the best H has a closed form.

Let S⁻¹ = VVᵀ and C − M = V diag(b) Vᵀ. Each column of V with b_k > 1 is a hidden factor, and
at the best H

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

# An eigenvalue b_k must exceed 1 by this much to be a factor, so that rounding cannot create one.
_LEAST_EXCESS = 1e-12


@dataclass(frozen=True, eq=False)
class Profile:
    """The best low-rank part H for one S, held as S⁻¹ = VVᵀ and C − M = V diag(b) Vᵀ."""

    factor: Array  # upper triangular U, with S = UᵀU
    b: Array  # the eigenvalues of U(C − M)Uᵀ in rising order, so the hidden factors come last
    Q: Array  # their eigenvectors
    rank: int  # the number of hidden factors, which is the rank of H

    @classmethod
    def of(cls, C_minus_M: Array, factor: Array, max_rank: int) -> Profile:
        """Diagonalise U(C − M)Uᵀ, where U is `factor` and S = UᵀU.

        Each eigenvalue over 1 is a hidden factor, but only the largest `max_rank` are kept. Where
        that limit binds, the objective is no longer convex in S.
        """
        whitened = lapack.dsygst(C_minus_M, factor, itype=2)[0]
        b, Q = eigh(whitened, lower=False, driver="evd", overwrite_a=True, check_finite=False)
        rank = min(int(np.count_nonzero(b > 1 + _LEAST_EXCESS)), max_rank)
        return cls(factor, b, Q, rank)

    @property
    def first_factor(self) -> int:
        """The index in `b` of the first hidden factor. All later ones are factors too."""
        return len(self.b) - self.rank

    @property
    def value(self) -> float:
        """Σ (1 − b_k + log b_k) over the factors: what the best H adds to the objective at S."""
        b = self.b[self.first_factor :]
        return float(np.sum(1 - b + np.log(b)))

    @cached_property
    def V(self) -> Array:
        """V = U⁻¹Q, which satisfies S⁻¹ = VVᵀ and C − M = V diag(b) Vᵀ."""
        return blas.dtrsm(1.0, self.factor, self.Q)

    @cached_property
    def W_without_factors(self) -> Array:
        """Σ v_k v_kᵀ over the columns of V that are not factors: W without the factors' terms."""
        return gram(self.V[:, : self.first_factor])

    @property
    def W(self) -> Array:
        """W = (S − H)⁻¹, which adds b_k·v_k v_kᵀ for each factor's column v_k of V."""
        return self.W_without_factors + gram(
            self.V[:, self.first_factor :] * np.sqrt(self.b[self.first_factor :])
        )

    @property
    def A(self) -> Array:
        """The d × rank matrix with H = AAᵀ. Factor k has the column Uᵀq_k·√(1 − 1/b_k)."""
        return (
            self.factor.T
            @ self.Q[:, self.first_factor :]
            * np.sqrt(1 - 1 / self.b[self.first_factor :])
        )

    @property
    def loadings(self) -> Array:
        """The d × rank matrix F with W = S⁻¹ + FFᵀ. Factor k has the column v_k·√(b_k − 1)."""
        return self.V[:, self.first_factor :] * np.sqrt(self.b[self.first_factor :] - 1)

    def kappa(self, damping: float) -> Array:
        """The symmetric κ for which the Hessian in S has the quadratic form Σ_kl κ_kl (VᵀDV)_kl².

        κ_kl is 1 if neither k nor l is a factor, b_k(1 − b_l)/(b_k − b_l) if only k is, and 0 if
        both are, since H absorbs such a change of S. `damping` is added in the last two cases, as
        in Levenberg's method, to make the Hessian definite.
        """
        k = self.first_factor
        kappa = np.ones(self.Q.shape)
        factors, others = self.b[k:, None], self.b[:k]
        kappa[k:, :k] = factors * np.maximum(1 - others, 0) / np.maximum(factors - others, 1e-300)
        kappa[k:, k:] = 0.0
        kappa[k:] += damping
        kappa[:k, k:] = kappa[k:, :k].T
        return kappa


class ProfileHessian(Kronecker):
    """The Hessian in S, with the quadratic form Σ_kl κ_kl (VᵀDV)_kl².

    The terms with no factor add up to the `Kronecker` Hessian of `profile.W_without_factors`,
    which is `self.W`. For the others, `factors` holds the factors' columns of V, and `weights`
    their rows of κ.
    """

    def __init__(self, profile: Profile, damping: float) -> None:
        super().__init__(profile.W_without_factors)
        self.V, self.kappa = profile.V, profile.kappa(damping)
        self.factors = np.array(self.V[:, profile.first_factor :], order="C")
        self.weights = self.kappa[profile.first_factor :].copy()
        self.weights[:, profile.first_factor :] /= 2  # a pair of factors is in two rows

    def block(self, rows: Pairs, cols: Pairs) -> Array:
        """The Hessian between the entries (i, j) in `rows` and those in `cols`.

        To the Kronecker block, each factor's vector v adds Σ_l weights_l·g_l g_lᵀ, where g_l has
        the value v_i·V_jl + v_j·V_il at the entry (i, j).
        """
        H = super().block(rows, cols)
        for v, weights in zip(self.factors.T, self.weights, strict=True):
            left, right = (v[i, None] * self.V[j] + v[j, None] * self.V[i] for i, j in (rows, cols))
            H += (left * weights) @ right.T
        return H

    def spectrum(self) -> tuple[Array, Array]:
        """V and κ such that the quadratic form is Σ_kl κ_kl (VᵀDV)_kl²."""
        return self.V, self.kappa


class ProfileCurvature:
    """The `Curvature` of a `ProfileHessian`: products with it, for conjugate gradients."""

    def __init__(self, face: Face, S: Array, hessian: ProfileHessian) -> None:
        self.face, self.S, self.terms = face, S, hessian
        self.cost = len(S) * (6.0 * len(face.x) + hessian.factors.size)

    def hessian(self, D: Array) -> Array:
        """The product of a direction D with the Hessian in S of the objective with hidden factors.

        D is symmetric. It and the result are vectors, with a value for each entry of `self.face`,
        which lists the entries of S that are free to move.
        The product is V(κ ∘ VᵀDV)Vᵀ, for the basis V and the coefficients κ of `Profile.kappa`,
        where ∘ multiplies entry by entry. That would take O(d³) work, so it is split in two:

        - κ is 1 between the columns of V that are not factors. They give W₀DW₀, where W₀ is
          `terms.W`, the sum of their outer products.
        - The factors' columns F give FYᵀ + YFᵀ. Here Y = V(K ∘ FᵀDV)ᵀ, and K is `terms.weights`,
          the factors' rows of κ, halved between two factors, since the sum counts those twice.
        """
        V, F = self.terms.V, self.terms.factors
        i, j = self.face.rows, self.face.cols
        Y = V @ (self.terms.weights * (_multiply(i, j, D, F).T @ V)).T
        low_rank = np.sum(F[i] * Y[j] + F[j] * Y[i], axis=1)
        return self._sandwich(self.terms.W, D) + low_rank

    def precondition(self, R: Array) -> Array:
        """SRS on the face. It would invert the Hessian if there were no factors and no zeros."""
        return self._sandwich(self.S, R)

    def _sandwich(self, M: Array, D: Array) -> Array:
        """MDM on the face, in O(d) work for each entry: row i of M times column j of DM."""
        i, j = self.face.rows, self.face.cols
        return inner_products(np.vstack((M, _multiply(i, j, D, M).T)), i, len(M) + j)


@kernel
def _multiply(rows: Indices, cols: Indices, values: Array, M: Array) -> Array:
    """The new matrix DM, where D is symmetric with `values` at (rows, cols), and rows ≤ cols."""
    product = np.zeros(M.shape)
    for e in range(len(rows)):
        i, j = rows[e], cols[e]
        value = values[e] / 2 if i == j else values[e]  # both loops add a diagonal entry
        for k in range(M.shape[1]):
            product[i, k] += value * M[j, k]
        for k in range(M.shape[1]):
            product[j, k] += value * M[i, k]
    return product
