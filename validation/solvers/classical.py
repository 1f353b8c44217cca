"""Two classical methods for a stage, each run until its KKT residual is under `tol`."""

from __future__ import annotations

import numba
import numpy as np

Matrix = np.ndarray


def kkt_residual(C: Matrix, L: Matrix, psi: Matrix) -> float:
    G = C - np.linalg.inv(psi)
    on_support = np.abs(G + np.copysign(L, psi))
    return np.where(psi != 0, on_support, np.abs(G) - L).max()


@numba.njit(cache=True)
def lasso(W: Matrix, c: Matrix, weights: Matrix, beta: Matrix, j: int, tol: float) -> None:
    """Coordinate descent on ½βᵀWβ − cᵀβ + Σ weights_k·|β_k|, in place, with β_j held at zero."""
    for _ in range(10_000):
        largest = 0.0
        for k in range(len(c)):
            if k != j:
                z = c[k] + W[k, k] * beta[k]
                for m in range(len(c)):
                    z -= W[k, m] * beta[m]
                new = np.sign(z) * max(abs(z) - weights[k], 0.0) / W[k, k]
                largest = max(largest, abs(new - beta[k]))
                beta[k] = new
        if largest < tol:
            break


def block_descent(C: Matrix, L: Matrix, tol: float = 1e-8, sweeps: int = 2000) -> Matrix:
    """Friedman, Hastie and Tibshirani's graphical lasso, which updates W = Ψ⁻¹ by columns.

    It starts from W = C, so it is sure to work only where C is positive definite.
    """
    scale = np.sqrt(C.diagonal() + L.diagonal())
    units = np.outer(scale, scale)
    C, L = C / units, L / units
    W, B = C + np.diag(L.diagonal()), np.zeros_like(C)
    for _ in range(sweeps):
        for j in range(len(C)):
            lasso(W, C[j], L[j], B[j], j, 1e-14)
            column = W @ B[j]
            column[j] = W[j, j]
            W[j] = W[:, j] = column
        diagonal = 1 / (W.diagonal() - np.sum(W * B, axis=1))
        psi = (np.eye(len(C)) - B) * diagonal[:, None]
        psi = (psi + psi.T) / 2
        if kkt_residual(C, L, psi) < tol:
            return psi / units
    raise ArithmeticError("It did not converge.")


def proximal_gradient(C: Matrix, L: Matrix, tol: float = 1e-8, steps: int = 100_000) -> Matrix:
    """G-ISTA, with Barzilai and Borwein's step, which is halved until the quadratic bound holds."""
    scale = np.sqrt(C.diagonal() + L.diagonal())
    units = np.outer(scale, scale)
    C, L = C / units, L / units
    psi, step = np.eye(len(C)), 1.0
    G = C - np.linalg.inv(psi)
    for _ in range(steps):
        if kkt_residual(C, L, psi) < tol:
            return psi / units
        while True:
            target = psi - step * G
            new = np.sign(target) * np.maximum(np.abs(target) - step * L, 0)
            if np.linalg.eigvalsh(new)[0] > 0:
                W = np.linalg.inv(new)
                change, new_G = new - psi, C - (W + W.T) / 2
                curvature = np.vdot(change, new_G - G)
                if curvature <= np.vdot(change, change) / step:
                    break
            step /= 2
        if curvature > 0:
            step = np.vdot(change, change) / curvature
        psi, G = new, new_G
    raise ArithmeticError("It did not converge.")
