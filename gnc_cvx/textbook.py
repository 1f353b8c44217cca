"""The whole method in plain NumPy, to be read from top to bottom beside the paper.

Equation numbers are those of Sun, Tan, Liu and Zhang, "Graphical Nonconvex Optimization for
Optimal Estimation in Gaussian Graphical Models".

Two Gaussian variables are independent given all the others exactly if their entry of the inverse
correlation matrix Ψ is zero. So the graph is the pattern of nonzero entries of Ψ. The paper
estimates Ψ from the sample correlation matrix C. It adds a concave penalty p to the Gaussian
negative log-likelihood, and minimises over the positive definite matrices:

    <C, Ψ> − log det Ψ + Σ_{i≠j} p(|Ψ_ij|),    where <C, Ψ> = Σ_ij C_ij Ψ_ij.             (1.1)

That problem is not convex. Algorithm 1 replaces p by its tangent at the latest estimate, which
leaves a convex problem with a weight L_ij on each entry. We call that problem a stage:

    f(Ψ) = <C, Ψ> − log det Ψ + Σ_ij L_ij |Ψ_ij|.                                          (2.1)

This file suits a few dozen variables, and does not check its input. `gnc_cvx.fit` computes the
same estimate quickly, and the tests require the two to agree.

>>> from gnc_cvx import textbook
>>> C = [[1.0, 0.6, 0.36], [0.6, 1.0, 0.6], [0.36, 0.6, 1.0]]  # the chain x0 – x1 – x2
>>> lasso, *_, last = textbook.algorithm_1(C, alpha=0.25)
>>> print(lasso[0].round(3))  # the graphical lasso shrinks the edge between x0 and x1
[ 1.14  -0.399  0.   ]
>>> print(last[0].round(2))  # the later stages remove that bias: this is a row of C⁻¹
[ 1.56 -0.94  0.  ]
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "Certificate",
    "algorithm_1",
    "certify",
    "correlation",
    "precision",
    "scad_weights",
    "solve_stage",
]

Array = NDArray[np.float64]

GAMMA = 2.1  # SCAD's shape, as in the paper's Section 5
GAP_TOLERANCE = 1e-12  # this leaves a relative error of about √(2·gap) ≈ 1e-6 in Ψ
MAX_SWEEPS = 20_000  # most stages take under 100, and nearly collinear ones take thousands


def correlation(X: ArrayLike) -> tuple[Array, Array]:
    """Step 1 of Algorithm 1: C_ij = Σ_ij / (σ_i σ_j), where Σ is the sample covariance matrix.

    X has a row for each observation. The result is C and the standard deviations σ.
    """
    X = np.asarray(X, dtype=float)
    centred = X - X.mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    sigma = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sigma, sigma), sigma


def scad_weights(psi: Array, alpha: float) -> Array:
    """The weights in (2.1): L_ij = λ·w(|Ψ_ij|) = p′(|Ψ_ij|) for SCAD's p, where λ is `alpha`.

    As in Section 5, p′(t) is λ up to t = λ, falls linearly to 0 at t = γλ, and stays there. So a
    small entry keeps the lasso's penalty, and a large one is no longer shrunk at all.
    """
    L = np.clip((GAMMA * alpha - np.abs(psi)) / (GAMMA - 1), 0, alpha)
    np.fill_diagonal(L, 0)  # the paper does not penalise the diagonal
    return L


def algorithm_1(C: ArrayLike, alpha: float, n_stages: int = 4) -> list[Array]:
    """Step 2 of Algorithm 1: solve (2.1) repeatedly, with weights from the estimate before.

    The result has one Ψ for each stage. The estimate before the first stage is taken to be zero,
    so the first weights are all λ, and the first stage is the graphical lasso.
    """
    psi = np.zeros(np.shape(C))
    stages = []
    for _ in range(n_stages):
        psi = solve_stage(C, scad_weights(psi, alpha))
        stages.append(psi)
    return stages


def precision(psi: Array, sigma: Array) -> Array:
    """Step 3 of Algorithm 1: Θ_ij = Ψ_ij / (σ_i σ_j), the precision matrix in the data's units."""
    return psi / np.outer(sigma, sigma)


# Solving one stage


def solve_stage(C: ArrayLike, weights: ArrayLike) -> Array:
    """Minimise the objective f in (2.1) by block coordinate descent, one column of Ψ at a time.

    `weights` is the d × d matrix L. An infinite weight forces its entry to be zero. Every step
    lowers f and keeps Ψ positive definite. The sweeps end when the certificate proves that f is
    minimal. With an indefinite C, f may have no minimum, and the sweeps soon show that. With a
    singular C it may have none either, but then it falls so slowly that they reach their limit.
    """
    C, L = np.asarray(C, dtype=float), np.asarray(weights, dtype=float)
    psi = np.diag(1 / np.diag(C + L))  # the best diagonal matrix
    for _ in range(MAX_SWEEPS):
        if certify(C, L, psi).gap <= GAP_TOLERANCE:
            return psi
        # For t > 0, f(tΨ) = t·(<C, Ψ> + Σ L_ij |Ψ_ij|) − d·log t − log det Ψ.
        if np.sum(C * psi) + weighted_l1_norm(L, psi) <= 0:
            raise ArithmeticError("The stage has no solution: f(tΨ) falls without limit in t.")
        for j in range(len(C)):
            update_column(C, L, psi, j)
    raise ArithmeticError(
        f"No convergence in {MAX_SWEEPS} sweeps. The stage may have no solution; "
        "gnc_cvx.solve_stage can decide that."
    )


def update_column(C: Array, L: Array, psi: Array, j: int) -> None:
    """Lower the objective f in (2.1) by changing only row and column j of Ψ, in place.

    Let b be column j without its diagonal entry, and let Q be the inverse of Ψ without row and
    column j. The Schur complement u = Ψ_jj − bᵀQb is a factor of det Ψ, and Ψ is positive
    definite exactly if u > 0. With s = C_jj + L_jj, the terms of f that depend on b and u are

        s·u − log u  +  s·bᵀQb + 2·Σ_k (C_kj·b_k + L_kj·|b_k|).

    The first two are least at u = 1/s. The others are a lasso problem in b, on which we make one
    pass of coordinate descent.
    """
    others = np.arange(len(C)) != j
    Q = np.linalg.inv(psi[np.ix_(others, others)])
    b, c, weights = psi[others, j], C[others, j], L[others, j]
    s = C[j, j] + L[j, j]
    for k in range(len(b)):
        # As a function of b_k alone, the lasso is s·Q_kk·b_k² + 2·slope·b_k + 2·L_kj·|b_k|.
        b[k] = 0.0
        slope = c[k] + s * (Q[k] @ b)
        b[k] = soft_threshold(-slope, weights[k]) / (s * Q[k, k])
    psi[others, j] = psi[j, others] = b
    psi[j, j] = 1 / s + b @ Q @ b


def soft_threshold(x: Array, threshold: Array) -> Array:
    """sign(x)·max(|x| − threshold, 0), which minimises (z − x)²/2 + threshold·|z| over z."""
    return x - np.minimum(np.maximum(x, -threshold), threshold)


# Proving that a stage is solved


class Certificate(NamedTuple):
    """The evidence on how nearly a matrix Ψ minimises the objective f in (2.1)."""

    objective: float  # f(Ψ)
    kkt: float  # the largest |R_ij| in the KKT residual, which is 0 only at the minimiser
    dual_point: Array  # Z, from which anyone can compute the lower bound log det Z + d
    gap: float  # f(Ψ) is at most this far above the minimum of f, up to rounding


def certify(C: ArrayLike, weights: ArrayLike, psi: ArrayLike) -> Certificate:
    """Bound the error of a positive definite Ψ in (2.1), however that matrix was found.

    Take any positive definite Z with |Z_ij − C_ij| ≤ L_ij. Then, for every candidate Ψ′,

        f(Ψ′) ≥ <Z, Ψ′> − log det Ψ′ ≥ log det Z + d.

    The first inequality holds term by term, and the second because Ψ′ = Z⁻¹ minimises the middle
    expression. So each such dual point Z gives a lower bound on f. We take Z = Ψ⁻¹ + R, which
    meets the condition on its entries. At the minimiser R = 0, and the bound equals f(Ψ).
    """
    C, L, psi = (np.asarray(matrix, dtype=float) for matrix in (C, weights, psi))
    W = np.linalg.inv(psi)
    R = kkt_residual(C - W, L, psi)
    Z = W + R
    objective = float(np.sum(C * psi)) - log_det(psi) + weighted_l1_norm(L, psi)
    lower_bound = log_det(Z) + len(Z)
    return Certificate(objective, float(np.abs(R).max()), Z, objective - lower_bound)


def kkt_residual(G: Array, L: Array, psi: Array) -> Array:
    """The smallest subgradient R of the objective in (2.1). Ψ is optimal exactly if R = 0.

    G = C − Ψ⁻¹ is the gradient of <C, Ψ> − log det Ψ. Where Ψ_ij ≠ 0, the penalty adds its
    derivative L_ij·sign(Ψ_ij). Where Ψ_ij = 0, it may add any number from −L_ij to L_ij, and we
    choose the one that cancels the most of G_ij. R = 0 is the Karush–Kuhn–Tucker (KKT) condition.
    """
    return np.where(psi != 0, G + np.copysign(L, psi), soft_threshold(G, L))


def weighted_l1_norm(L: Array, psi: Array) -> float:
    """Σ L_ij |Ψ_ij|, the penalty in (2.1). A zero entry costs nothing, even at infinite weight."""
    nonzero = psi != 0
    return float(L[nonzero] @ np.abs(psi[nonzero]))


def log_det(A: Array) -> float:
    """log det A, the sum of the logarithms of A's eigenvalues; −∞ unless A is positive definite."""
    try:
        factor = np.linalg.cholesky(A)  # A = factor·factorᵀ, with a triangular factor
    except np.linalg.LinAlgError:
        return -np.inf
    return 2 * float(np.sum(np.log(np.diag(factor))))
