"""The inverse of a small dense matrix, and how it changes when one pair of entries does.

Below, Ψ = Z⁻¹, and Z(y) is Z with y added to its entries (i, j) and (j, i).
"""

from __future__ import annotations

import math

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.linalg.simd import WIDTH, load, store

EPS = 2.0**-52


@subroutine
def invert_in_place(A: Array) -> float:
    """Overwrite the symmetric A with its inverse, and return log det A; −∞ if A is not definite.

    This is Gauss–Jordan elimination. Its pivots are the squared pivots of Cholesky's method.
    """
    d, log_det = len(A), 0.0
    for k in range(d):
        pivot = A[k, k]
        if not pivot > 0:
            return -math.inf
        log_det += math.log(pivot)
        A[k, k] = 1.0
        for b in range(0, d, WIDTH):
            store(A, (k, b), load(A, (k, b)) * (1 / pivot))
        for a in range(d):
            if a != k:
                multiple, A[a, k] = A[a, k], 0.0
                for b in range(0, d, WIDTH):
                    store(A, (a, b), load(A, (a, b)) - load(A, (k, b)) * multiple)
    return log_det


@step
def rounding_error(psi: Array) -> float:
    """An allowance for the error in log det Z, and in each Ψ_ij relative to √(Ψ_ii·Ψ_jj).

    Elimination errs as if each entry of Z, whose diagonal is 1, had changed by up to about d·ε.
    Such a change E moves log det Z by <Ψ, E>, and Σ_ij |Ψ_ij| ≤ (Σ_i √Ψ_ii)².
    """
    total = 0.0
    for i in range(len(psi)):
        total += math.sqrt(psi[i, i])
    return 2 * len(psi) * EPS * total * total


@step
def determinant_ratio(psi: Array, i: int, j: int, y: float) -> float:
    """det Z(y) / det Z, which is positive exactly if Z(y) is positive definite."""
    return (1 + y * psi[i, j]) ** 2 - y * y * psi[i, i] * psi[j, j]


@step
def step_to(psi: Array, i: int, j: int, t: float) -> float:
    """The y for which entry (i, j) of the inverse of Z(y) is t. It falls as t rises.

    That y maximises log det Z(y) − 2yt, and is a root of a quadratic equation.
    """
    entry, product = psi[i, j], psi[i, i] * psi[j, j]
    minor = product - entry * entry
    return 2 * (entry - t) / (minor + 2 * t * entry + math.sqrt(minor**2 + 4 * t * t * product))


@step
def update_inverse(psi: Array, i: int, j: int, y: float, columns: Array) -> None:
    """Replace Ψ by the inverse of Z(y), which differs from it by a matrix of rank two.

    With u and v as columns i and j of Ψ, Woodbury's formula adds a·uuᵀ + b·(uvᵀ + vuᵀ) + c·vvᵀ.
    `columns` is scratch space.
    """
    scale = y / determinant_ratio(psi, i, j, y)
    a, b, c = scale * y * psi[j, j], -scale * (1 + y * psi[i, j]), scale * y * psi[i, i]
    for left in range(0, len(psi), WIDTH):
        store(columns, (0, left), load(psi, (i, left)))
        store(columns, (1, left), load(psi, (j, left)))
    for left in range(0, len(psi), WIDTH):
        u, v = load(columns, (0, left)), load(columns, (1, left))
        with_u, with_v = u * a + v * b, u * b + v * c
        for row in range(len(psi)):
            change = with_u * columns[0, row] + with_v * columns[1, row]
            store(psi, (row, left), load(psi, (row, left)) + change)
