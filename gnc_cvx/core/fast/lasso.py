"""One column's lasso on its `a` active variables:  min ½ βᵀVβ − C_jᵀβ + Σ weight_i |β_i|."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.linalg.simd import (
    WIDTH,
    allocate,
    higher,
    largest,
    load,
    magnitude,
    store,
    total,
    zeros_for,
)


class Lasso(NamedTuple):
    """One column's problem on its active variables, and scratch for solving it."""

    active: np.ndarray
    V: Array  # W among them; each row is padded with zeros to whole vectors
    F: Array  # its factor
    b: Array  # β
    r: Array  # C_j − Vβ
    weight: Array
    free: Array  # 1 on the face, where β keeps its sign, and 0 off it
    g: Array  # the steepest descent on the face
    step: Array
    V_step: Array
    direction: Array  # of conjugate gradients; or else the factor's inverse pivots
    image: Array  # V·direction

    @classmethod
    def with_capacity(cls, capacity: int) -> Lasso:
        """Vectors also have space for the variables that would enter beyond `capacity`."""
        length = 2 * capacity + 4 * WIDTH
        matrices = allocate((2, capacity * (capacity + WIDTH)))
        return cls(np.zeros(length, np.uint32), *matrices, *allocate((9, length)))


@step
def row_length(a: int) -> int:
    """Of V with `a` variables: `a`, rounded up to whole vectors."""
    return (a + WIDTH - 1) & -WIDTH


@subroutine
def solve_lasso(lasso: Lasso, a: int, accuracy: float) -> float:
    """From β and r = C_j, to the answer and r = C_j − Vβ. Return the work; −1 if V is indefinite.

    Coordinate descent finds the signs. With those held, conjugate gradients find the values, or
    else a Cholesky factor does.
    """
    b, r, n = lasso.b, lasso.r, row_length(a)
    store(b, a, 0.0)
    store(r, a, 0.0)
    _multiply(lasso.V, b, lasso.image, a)
    for q in range(0, n, WIDTH):
        store(r, q, load(r, q) - load(lasso.image, q))
    products, exact = 2.0, False
    for _ in range(60):
        inside, outside = _gradient(lasso, a)
        if not max(inside, outside) > accuracy:
            break
        if outside > accuracy or a < 4:
            _descend(lasso, a)
            products += 2
            if outside > 0.1 * inside or a < 4:
                continue
            _gradient(lasso, a)
        if not exact:
            used = _conjugate_gradients(lasso, a, accuracy)
            products, exact = products + abs(used), used < 0
        if exact:
            products += a / 3
            if not _cholesky_step(lasso, a):
                return -1.0
        _advance(lasso, a)
    return products * a * a


@subroutine
def _multiply(V: Array, x: Array, image: Array, a: int) -> None:
    """image = Vx; x is zero just past its end."""
    n = row_length(a)
    for q in range(0, n, WIDTH):
        even = odd = zeros_for(V)
        for p in range(0, a, 2):
            even = even + load(V, p * n + q) * x[p]
            odd = odd + load(V, min(p + 1, a - 1) * n + q) * x[p + 1]
        store(image, q, even + odd)


@step
def _gradient(lasso: Lasso, a: int) -> tuple[float, float]:
    """Mark the face and set `g` on it. Return the largest violation on it and off it."""
    b, r, weight = lasso.b, lasso.r, lasso.weight
    inside = outside = 0.0
    for p in range(a):
        if b[p] != 0.0 or weight[p] == 0.0:
            lasso.free[p], lasso.g[p] = 1.0, r[p] - math.copysign(weight[p], b[p])
            inside = max(inside, abs(lasso.g[p]))
        else:
            lasso.free[p] = lasso.g[p] = 0.0
            outside = max(outside, abs(r[p]) - weight[p])
    store(lasso.free, a, 0.0)
    store(lasso.g, a, 0.0)
    return inside, outside


@step
def _descend(lasso: Lasso, a: int) -> None:
    """One pass of coordinate descent."""
    b, r, V, n = lasso.b, lasso.r, lasso.V, row_length(a)
    for p in range(a):
        curvature = V[np.uint64(p * n + p)]
        z = b[p] * curvature + r[p]
        new = math.copysign(max(abs(z) - lasso.weight[p], 0.0), z) * (1.0 / curvature)
        move = new - b[p]
        if move != 0.0:
            b[p] = new
            for q in range(0, n, WIDTH):
                store(r, q, load(r, q) - load(V, p * n + q) * move)


@step
def _conjugate_gradients(lasso: Lasso, a: int, accuracy: float) -> int:
    """Set `step` and `V_step`. Return the products used; negative if they fell short."""
    g, direction, image, n = lasso.g, lasso.direction, lasso.image, row_length(a)
    squares = zeros_for(g)
    for q in range(0, n, WIDTH):
        store(direction, q, load(g, q))
        store(lasso.step, q, 0.0)
        store(lasso.V_step, q, 0.0)
        squares = squares + load(direction, q) * load(direction, q)
    size, most = total(squares), 6 + a // 2
    for used in range(1, most + 1):
        _multiply(lasso.V, direction, image, a)
        curvature = squares = worst = zeros_for(g)
        for q in range(0, n, WIDTH):
            curvature = curvature + load(direction, q) * load(image, q)
        length = size / total(curvature)
        if not length > 0.0:
            break
        for q in range(0, n, WIDTH):
            store(lasso.step, q, load(lasso.step, q) + load(direction, q) * length)
            store(lasso.V_step, q, load(lasso.V_step, q) + load(image, q) * length)
            rest = (load(g, q) - load(lasso.V_step, q)) * load(lasso.free, q)
            squares, worst = squares + rest * rest, higher(magnitude(rest), worst)
            store(image, q, rest)
        if largest(worst) <= accuracy:
            return used
        size, before = total(squares), size
        for q in range(0, n, WIDTH):
            store(direction, q, load(image, q) + load(direction, q) * (size / before))
    return -most


@subroutine
def _cholesky_step(lasso: Lasso, a: int) -> bool:
    """The same, exactly. False if V is not positive definite."""
    V, F, x, n = lasso.V, lasso.F, lasso.step, row_length(a)
    for q in range(0, n, WIDTH):
        store(x, q, load(lasso.g, q))
    # Row p of F is that of U in V = UᵀDU; off the face it is zero.
    for p in range(a):
        for q in range(p & -WIDTH, n, WIDTH):
            row = load(V, p * n + q) * load(lasso.free, q)
            for k in range(p):
                row = row - load(F, k * n + q) * (F[np.uint64(k * n + p)] * lasso.direction[k])
            store(F, p * n + q, row * lasso.free[p])
        if lasso.free[p] and not F[p * n + p] > 1e-14:
            return False
        lasso.direction[p] = 1.0 / F[p * n + p] if lasso.free[p] else 0.0
        for k in range(p):
            x[p] -= F[np.uint64(k * n + p)] * lasso.direction[k] * x[k]
    for p in range(a - 1, -1, -1):
        rest = x[p]
        for k in range(np.uint64(p + 1), np.uint64(a)):
            rest -= F[np.uint64(p * n) + k] * x[k]
        x[p] = rest * lasso.direction[p]
    _multiply(V, x, lasso.V_step, a)
    return True


@step
def _advance(lasso: Lasso, a: int) -> None:
    """Follow `step` until it ends, or a penalised coefficient reaches zero."""
    b, x = lasso.b, lasso.step
    length, blocked = 1.0, -1
    for p in range(a):
        if b[p] * (b[p] + length * x[p]) < 0.0 and lasso.weight[p] > 0.0:
            length, blocked = -b[p] / x[p], p
    for q in range(0, a, WIDTH):
        store(b, q, load(b, q) + load(x, q) * length)
        store(lasso.r, q, load(lasso.r, q) - load(lasso.V_step, q) * length)
    if blocked >= 0:
        b[blocked] = 0.0
