"""The proofs once more in a few lines of dense NumPy, sharing nothing with the package."""

from __future__ import annotations

import numpy as np


def residual(C: np.ndarray, L: np.ndarray, psi: np.ndarray) -> tuple[float, float]:
    """`kkt` and δ of a positive definite Ψ."""
    np.linalg.cholesky(psi)
    G = C - np.linalg.inv(psi)
    on_support = G + np.where(psi != 0, L, 0) * np.sign(psi)
    R = np.where(psi != 0, on_support, np.sign(G) * np.maximum(np.abs(G) - L, 0))
    return float(np.abs(R).max()), float(np.sqrt(abs(np.trace(psi @ R @ psi @ R))))


def proves_unbounded(C: np.ndarray, L: np.ndarray, V: np.ndarray) -> bool:
    slope = np.vdot(C, V) + L[V != 0] @ np.abs(V[V != 0])
    semidefinite = np.array_equal(V, V.T) and np.linalg.eigvalsh(V)[0] >= -1e-14
    return bool(
        semidefinite and V.trace() > 0.5 and slope <= 1.01e-12 * C.diagonal() @ V.diagonal()
    )
