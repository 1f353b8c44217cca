"""Newton's method on a node's dual point, for ill-conditioned nodes on which the sweeps crawl."""

from __future__ import annotations

import math

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array

from .bound import invert_dual_point
from .node import HIGH, LOW, G, Problem, Scratch, clamp


@subroutine
def newton_step(problem: Problem, node: Array, scratch: Scratch) -> float:
    """Move together all the G_k that are not on a kink, and set `scratch.psi` to the new Z⁻¹.

    Between its kinks the bound is log det(C − G) + 2·Σ t_k·G_k plus a constant, where t_k is the
    vertex or an end of the interval. Half of its gradient is t_k − Ψ_ij, and half of its negated
    Hessian is Ψ_ia·Ψ_jb + Ψ_ib·Ψ_ja between the pairs (i, j) and (a, b). The step is damped as
    for any self-concordant function, and it stops at the first kink that it meets.

    Return the gain that the full step promised, or 0 if no step was taken.
    """
    psi, moving, direction = scratch.psi, scratch.moving, scratch.direction
    n = 0
    for k in range(len(problem.rows)):
        if -node[G, k] != scratch.slope_above[k] and -node[G, k] != scratch.slope_below[k]:
            moving[n] = k
            n += 1
    if n > len(direction):
        return 0.0
    for p in range(n):
        i, j = problem.rows[moving[p]], problem.cols[moving[p]]
        direction[p] = _piece(node, scratch, moving[p])[2] - psi[i, j]
        for q in range(p + 1):
            a, b = problem.rows[moving[q]], problem.cols[moving[q]]
            scratch.hessian[p, q] = psi[i, a] * psi[j, b] + psi[i, b] * psi[j, a]
    gain = _solve(scratch.hessian, direction, n)
    if not 0 < gain < math.inf:
        return 0.0

    length, blocked = 1 / (1 + math.sqrt(2 * gain)), -1
    for p in range(n):
        start, stop, _ = _piece(node, scratch, moving[p])
        room = ((stop if direction[p] > 0 else start) - node[G, moving[p]]) / direction[p]
        if 0 <= room < length:
            length, blocked = room, p
    for p in range(n):
        start, stop, _ = _piece(node, scratch, moving[p])
        change = math.inf * direction[p] if p == blocked else length * direction[p]
        node[G, moving[p]] = clamp(node[G, moving[p]] + change, start, stop)
    invert_dual_point(problem, node, psi)
    return gain


@step
def _piece(node: Array, scratch: Scratch, k: int) -> tuple[float, float, float]:
    """The range of G_k between kinks that holds its present value, and the entry t_k there."""
    low_kink, high_kink = -scratch.slope_above[k], -scratch.slope_below[k]
    if node[G, k] < low_kink:
        return -math.inf, low_kink, node[HIGH, k]
    if node[G, k] > high_kink:
        return high_kink, math.inf, node[LOW, k]
    return low_kink, high_kink, scratch.vertex[k]


@subroutine
def _solve(H: Array, x: Array, n: int) -> float:
    """Overwrite the first n entries of x with H⁻¹x, and return xᵀH⁻¹x.

    The lower triangle of H is overwritten with its Cholesky factor. The small ridge lets that
    succeed where rounding has made H singular.
    """
    squares = 0.0
    for p in range(n):
        ridge = 1e-14 * H[p, p]
        for q in range(p + 1):
            rest = H[p, q]
            for r in range(q):
                rest -= H[p, r] * H[q, r]
            H[p, q] = rest / H[q, q] if q < p else math.sqrt(max(rest, ridge))
        for q in range(p):
            x[p] -= H[p, q] * x[q]
        x[p] /= H[p, p]
        squares += x[p] * x[p]
    for p in range(n - 1, -1, -1):
        x[p] /= H[p, p]
        for q in range(p):
            x[q] -= H[p, q] * x[p]
    return squares
