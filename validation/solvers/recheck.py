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


def hidden_residual(
    C: np.ndarray, L: np.ndarray, M: np.ndarray, S: np.ndarray, H: np.ndarray
) -> float:
    """The worst of S's residual, of M − G ⪰ 0, and of (M − G)H = 0, for G = C − (S − H)⁻¹."""
    np.linalg.cholesky(S - H)
    G = C - np.linalg.inv(S - H)
    on_support = G + np.where(S != 0, L, 0) * np.sign(S)
    R = np.where(S != 0, on_support, np.maximum(np.abs(G) - L, 0))
    values, size = np.linalg.eigvalsh(H), max(np.abs(H).sum(axis=0).max(), 1.0)
    cones = -np.linalg.eigvalsh(M - G)[0] / len(C), -values[0] / size
    return float(max(np.abs(R).max(), *cones, np.abs((M - G) @ H).max() / size))


def proves_unbounded_with_factors(
    C: np.ndarray, L: np.ndarray, M: np.ndarray, V: np.ndarray, U: np.ndarray
) -> bool:
    D, size = V + U, 1 + U.trace()
    slope = np.vdot(C, V) + L[D != 0] @ np.abs(D[D != 0]) + np.vdot(M, U)
    semidefinite = all(np.linalg.eigvalsh(part)[0] >= -1e-14 * size for part in (V, U))
    return bool(
        semidefinite and V.trace() > 0.5 and slope <= 1.01e-12 * C.diagonal() @ V.diagonal()
    )
