"""One column's lasso on its active variables: minimise ½ βᵀVβ − C_jᵀβ + Σ weight_i |β_i|.

The face is the set of coefficients that are nonzero or unpenalised. While their signs are fixed
and the others stay zero, the objective is quadratic, so one linear system gives its minimum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.linalg.simd import (
    WIDTH,
    absolute,
    allocate,
    load,
    maximum,
    reduce_max,
    reduce_sum,
    store,
    zeros_for,
)

_MAX_ROUNDS = 60  # The value is not critical: the next sweep resumes an unfinished lasso.
_LINEAR_SOLVE_FROM = 4  # With fewer variables, coordinate descent alone is cheap enough.
_MIN_PIVOT = 1e-14  # V's diagonal is about 1, so a smaller pivot may be only rounding error.


class Lasso(NamedTuple):
    """One column's lasso, and workspace for it. Entry p of a vector is for variable `active[p]`."""

    active: np.ndarray
    V: Array  # W[active, active], flattened; each row is padded with zeros to whole SIMD vectors
    F: Array  # V's triangular factor on the face, stored likewise
    beta: Array
    r: Array  # C_j − Vβ, the negative gradient of the smooth part
    weight: Array
    on_face: Array  # a mask: 1 on the face, and 0 off it
    g: Array  # the negative gradient on the face, r − weight·sign(β), and 0 off it
    step: Array  # the proposed change in β
    V_step: Array  # V·step
    direction: Array  # the search direction of conjugate gradients
    product: Array  # V·direction

    @classmethod
    def with_capacity(cls, capacity: int) -> Lasso:
        """Allocate a lasso for up to `capacity` active variables."""
        # Up to `capacity` + WIDTH more may be appended before the capacity is checked, and SIMD
        # stores write past the last of them.
        length = 2 * capacity + 4 * WIDTH
        matrices = allocate((2, capacity * (capacity + WIDTH)))
        return cls(np.zeros(length, np.uint32), *matrices, *allocate((9, length)))


@step
def padded_length(n_active: int) -> int:
    """The stride between the rows of a lasso's V: `n_active`, rounded up to a multiple of WIDTH."""
    return (n_active + WIDTH - 1) & -WIDTH


@subroutine
def solve_lasso(lasso: Lasso, n_active: int, accuracy: float) -> float:
    """Minimise ½ βᵀVβ − C_jᵀβ + Σ weight_i |β_i|, until no KKT violation is over `accuracy`.

    On entry `lasso.beta` is the start and `lasso.r` is C_j. On return they are the solution and
    C_j − Vβ. Coordinate descent finds the signs. With those fixed, conjugate gradients find the
    values, or a Cholesky factorisation does once they have failed.
    Return an estimate of the multiply-adds used, or −1 if V is not positive definite.
    """
    beta, r = lasso.beta, lasso.r
    stride = padded_length(n_active)
    store(beta, n_active, 0.0)
    store(r, n_active, 0.0)
    _multiply(lasso.V, beta, lasso.product, n_active)
    for q in range(0, stride, WIDTH):
        store(r, q, load(r, q) - load(lasso.product, q))
    n_products = 2.0  # the work so far, counted in products of V with a vector
    use_cholesky = False
    for _ in range(_MAX_ROUNDS):
        error_on_face, error_off_face = _update_face(lasso, n_active)
        if not max(error_on_face, error_off_face) > accuracy:
            break
        if error_off_face > accuracy or n_active < _LINEAR_SOLVE_FROM:
            _coordinate_descent(lasso, n_active)
            n_products += 2
            # A linear solve would be wasted on a face that is still changing much.
            if error_off_face > 0.1 * error_on_face or n_active < _LINEAR_SOLVE_FROM:
                continue
            _update_face(lasso, n_active)
        if not use_cholesky:
            n_iterations = _conjugate_gradients(lasso, n_active, accuracy)
            n_products += abs(n_iterations)
            use_cholesky = n_iterations < 0
        if use_cholesky:
            n_products += n_active / 3
            if not _cholesky_step(lasso, n_active):
                return -1.0
        _take_step(lasso, n_active)
    return n_products * n_active * n_active


@subroutine
def _multiply(V: Array, x: Array, product: Array, size: int) -> None:
    """Set product = Vx, for a symmetric V stored flat with padded rows. x[size] must be zero.

    Even and odd rows are summed separately, so that the processor can overlap the two sums.
    """
    stride = padded_length(size)
    for q in range(0, stride, WIDTH):
        even = odd = zeros_for(V)
        for p in range(0, size, 2):
            even = even + load(V, p * stride + q) * x[p]
            odd = odd + load(V, min(p + 1, size - 1) * stride + q) * x[p + 1]
        store(product, q, even + odd)


@step
def _update_face(lasso: Lasso, n_active: int) -> tuple[float, float]:
    """Set the mask `on_face` of nonzero or unpenalised β_p, and there g = r − weight·sign(β).

    r is the negative gradient of the lasso's smooth part. Return the largest KKT violation on the
    face, which is |g_p|, and the largest off it, which is |r_p| − weight_p or 0.
    """
    beta, r, weight = lasso.beta, lasso.r, lasso.weight
    error_on_face = error_off_face = 0.0
    for p in range(n_active):
        if beta[p] != 0.0 or weight[p] == 0.0:
            lasso.on_face[p] = 1.0
            lasso.g[p] = r[p] - math.copysign(weight[p], beta[p])
            error_on_face = max(error_on_face, abs(lasso.g[p]))
        else:
            lasso.on_face[p] = lasso.g[p] = 0.0
            error_off_face = max(error_off_face, abs(r[p]) - weight[p])
    store(lasso.on_face, n_active, 0.0)
    store(lasso.g, n_active, 0.0)
    return error_on_face, error_off_face


@step
def _coordinate_descent(lasso: Lasso, n_active: int) -> None:
    """One pass of β_p ← soft_threshold(V_pp·β_p + r_p, weight_p) / V_pp, keeping r = C_j − Vβ."""
    beta, r, V = lasso.beta, lasso.r, lasso.V
    stride = padded_length(n_active)
    for p in range(n_active):
        curvature = V[np.uint64(p * stride + p)]
        z = beta[p] * curvature + r[p]
        new = math.copysign(max(abs(z) - lasso.weight[p], 0.0), z) * (1.0 / curvature)
        move = new - beta[p]
        if move != 0.0:
            beta[p] = new
            for q in range(0, stride, WIDTH):
                store(r, q, load(r, q) - load(V, p * stride + q) * move)


@step
def _conjugate_gradients(lasso: Lasso, n_active: int, accuracy: float) -> int:
    """Solve V·step = g among the variables `on_face`, and set `lasso.step` and `lasso.V_step`.

    Return the number of iterations once no residual is over `accuracy`. If they run out, or meet
    negative curvature, return minus their limit. This overwrites `direction` and `product`.
    """
    g, direction, product = lasso.g, lasso.direction, lasso.product
    stride = padded_length(n_active)
    squares = zeros_for(g)
    for q in range(0, stride, WIDTH):
        store(direction, q, load(g, q))
        store(lasso.step, q, 0.0)
        store(lasso.V_step, q, 0.0)
        squares = squares + load(direction, q) * load(direction, q)
    squared_norm = reduce_sum(squares)  # of the residual
    max_iterations = 6 + n_active // 2  # More would cost well over a Cholesky factorisation.
    for iteration in range(1, max_iterations + 1):
        _multiply(lasso.V, direction, product, n_active)
        curvature = squares = worst = zeros_for(g)
        for q in range(0, stride, WIDTH):
            curvature = curvature + load(direction, q) * load(product, q)
        length = squared_norm / reduce_sum(curvature)
        if not length > 0.0:
            break
        for q in range(0, stride, WIDTH):
            store(lasso.step, q, load(lasso.step, q) + load(direction, q) * length)
            store(lasso.V_step, q, load(lasso.V_step, q) + load(product, q) * length)
            residual = (load(g, q) - load(lasso.V_step, q)) * load(lasso.on_face, q)
            squares = squares + residual * residual
            worst = maximum(absolute(residual), worst)
            store(product, q, residual)  # From here on, `product` holds the residual.
        if reduce_max(worst) <= accuracy:
            return iteration
        previous = squared_norm
        squared_norm = reduce_sum(squares)
        for q in range(0, stride, WIDTH):
            store(direction, q, load(product, q) + load(direction, q) * (squared_norm / previous))
    return -max_iterations


@subroutine
def _cholesky_step(lasso: Lasso, n_active: int) -> bool:
    """Solve V·step = g exactly among the variables `on_face`; set `lasso.step` and `lasso.V_step`.

    There V = FᵀD⁻¹F, where F is upper triangular and D is its diagonal; off the face F is zero.
    Return False if V is not positive definite on the face. This overwrites F and `direction`.
    """
    V, F, x, on_face = lasso.V, lasso.F, lasso.step, lasso.on_face
    inverse_pivot = lasso.direction
    stride = padded_length(n_active)
    for q in range(0, stride, WIDTH):
        store(x, q, load(lasso.g, q))
    # Each pass computes row p of F, and entry p of the forward substitution x ← (FᵀD⁻¹)⁻¹x.
    for p in range(n_active):
        for q in range(p & -WIDTH, stride, WIDTH):
            row = load(V, p * stride + q) * load(on_face, q)
            for k in range(p):
                multiplier = F[np.uint64(k * stride + p)] * inverse_pivot[k]
                row = row - load(F, k * stride + q) * multiplier
            store(F, p * stride + q, row * on_face[p])
        if on_face[p] and not F[p * stride + p] > _MIN_PIVOT:
            return False
        inverse_pivot[p] = 1.0 / F[p * stride + p] if on_face[p] else 0.0
        for k in range(p):
            x[p] -= F[np.uint64(k * stride + p)] * inverse_pivot[k] * x[k]
    # Back substitution gives x ← F⁻¹x.
    for p in range(n_active - 1, -1, -1):
        remainder = x[p]
        for k in range(np.uint64(p + 1), np.uint64(n_active)):
            remainder -= F[np.uint64(p * stride) + k] * x[k]
        x[p] = remainder * inverse_pivot[p]
    _multiply(V, x, lasso.V_step, n_active)
    return True


@step
def _take_step(lasso: Lasso, n_active: int) -> None:
    """β += t·step and r −= t·V_step, for the largest t ≤ 1 at which no penalised β changes sign."""
    beta, x = lasso.beta, lasso.step
    length = 1.0
    blocking = -1  # the coefficient that reaches zero first, if any does
    for p in range(n_active):
        if beta[p] * (beta[p] + length * x[p]) < 0.0 and lasso.weight[p] > 0.0:
            length = -beta[p] / x[p]
            blocking = p
    for q in range(0, n_active, WIDTH):
        store(beta, q, load(beta, q) + load(x, q) * length)
        store(lasso.r, q, load(lasso.r, q) - load(lasso.V_step, q) * length)
    if blocking >= 0:
        beta[blocking] = 0.0  # Rounding would leave it slightly off zero.
