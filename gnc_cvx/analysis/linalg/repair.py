"""`min_eigenvalue=`: a nearby correlation matrix that is safely positive definite."""

from __future__ import annotations

import numpy as np

from gnc_cvx.core.linalg.matrices import Array

_ROUNDS = 25


def nearby_definite(C: Array, least: float) -> Array:
    """Project in turn on "eigenvalues ≥ least" and "unit diagonal", with Dykstra's correction."""
    if np.linalg.eigvalsh(C)[0] >= least:
        return C
    Y, correction = C, np.zeros_like(C)
    for _ in range(_ROUNDS):
        shifted = Y - correction
        values, vectors = np.linalg.eigh(shifted)
        Y = (vectors * np.maximum(values, least)) @ vectors.T
        correction = Y - shifted
        done = np.abs(Y.diagonal() - 1).max() < 0.01 * least
        Y = (Y + Y.T) / 2
        np.fill_diagonal(Y, 1.0)
        if done:
            break
    # The projections converge only in the limit; shrinking towards I closes what is left.
    reached = np.linalg.eigvalsh(Y)[0]
    if reached < least:
        Y *= (1 - least) / (1 - reached)
        np.fill_diagonal(Y, 1.0)
    return Y
