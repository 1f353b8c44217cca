"""The proof: a lower bound on F over a node, and the tightening of the node's intervals.

For every Z ≻ 0, −log det Ψ ≥ log det Z + d − <Z, Ψ>. Let G = C − Z be zero on the diagonal. Then

    F(Ψ)  ≥  log det Z + d + Σ_k h_k(t_k),    where h_k(t) = 2·(G_k·t + factor_k·p(|t|)).

That holds for any such Z, however it was found. So only this file and `inverse.py` have to be right
for a bound to hold; the rest of the search decides only how soon it ends.
"""

from __future__ import annotations

import math

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array

from .inverse import EPS, determinant_ratio, invert_in_place, rounding_error, step_to
from .node import HIGH, LOW, TINY, G, Problem, clamp, copy_matrix, penalty

# An end of an interval is moved again while its last move cut off more than this share of the
# interval. A smaller share costs more time in each node than it saves in nodes.
_USEFUL_CUT = 0.5
_MOST_CUTS = 8


@step
def pair_term(problem: Problem, node: Array, k: int, t: float) -> float:
    """h_k(t)."""
    return 2 * (node[G, k] * t + penalty(problem, k, t))


@step
def least_pair_term(problem: Problem, node: Array, k: int) -> float:
    """The least h_k on the pair's interval. As h_k is concave on each side of 0, that is at an end
    of the interval or at 0."""
    low, high = node[LOW, k], node[HIGH, k]
    at_ends = min(pair_term(problem, node, k, low), pair_term(problem, node, k, high))
    return min(at_ends, pair_term(problem, node, k, clamp(0.0, low, high)))


@subroutine
def invert_dual_point(problem: Problem, node: Array, psi: Array) -> float:
    """Set `psi` to Z⁻¹ for the node's Z = C − G. Return log det Z, or −∞ if Z is not definite."""
    copy_matrix(problem.C, psi)
    for k in range(len(problem.rows)):
        i, j = problem.rows[k], problem.cols[k]
        psi[i, j] = psi[j, i] = problem.C[i, j] - node[G, k]
    return invert_in_place(psi)


@subroutine
def dual_bound(problem: Problem, node: Array, psi: Array) -> float:
    """log det Z + d + Σ_k min h_k, less an allowance for rounding. It sets `psi` to Z⁻¹ afresh."""
    log_det = invert_dual_point(problem, node, psi)
    if log_det == -math.inf:
        return -math.inf
    total, magnitude = log_det + len(psi), abs(log_det) + len(psi)
    for k in range(len(problem.rows)):
        term = least_pair_term(problem, node, k)
        total += term
        magnitude += abs(term) + 2 * abs(node[G, k]) * max(-node[LOW, k], node[HIGH, k])
    return total - rounding_error(psi) - (len(problem.rows) + 8) * EPS * magnitude


@subroutine
def tighten(problem: Problem, node: Array, psi: Array, gap: float) -> bool:
    """Cut from each interval the ends on which F is at least `dual_bound` + `gap`.

    `psi` must be as `dual_bound` left it. Return False if nothing is left of some interval.
    """
    rounding = rounding_error(psi)
    for k in range(len(problem.rows)):
        if node[LOW, k] < node[HIGH, k]:
            ceiling = least_pair_term(problem, node, k) + gap
            for end in (LOW, HIGH):
                for _ in range(_MOST_CUTS):
                    old, other = node[end, k], node[LOW + HIGH - end, k]
                    new = _cut(problem, node, psi, k, old, other, ceiling, rounding)
                    if math.isnan(new):
                        return False
                    node[end, k] = new
                    if abs(new - old) <= _USEFUL_CUT * abs(other - old):
                        break
    return True


@step
def _cut(
    problem: Problem, node: Array, psi: Array, k: int,
    end: float, other_end: float, ceiling: float, rounding: float,
) -> float:  # fmt: skip
    """Move one `end` of pair k's interval towards the other, past values of t that are ruled out.

    Adding y to Z_ij and Z_ji gives another dual point. In its bound, the term h_k(t) becomes

        g(t) = log(det Z(y) / det Z) − 2yt + h_k(t),

    and t is ruled out if g(t) ≥ `ceiling`. We take the y that is best at t = `end`. Between two
    knots g is concave, so it lies above its chord: every t is ruled out up to where the chord meets
    the ceiling, and not only the points at which g is evaluated.

    Return the new end, or NaN if the whole interval is ruled out.
    """
    i, j = problem.rows[k], problem.cols[k]
    y = step_to(psi, i, j, end)
    ratio = determinant_ratio(psi, i, j, y)
    # This bounds the error of `ratio` that comes from the errors in the three entries of Ψ.
    ratio -= 4 * rounding * (1 + 2 * y * y * psi[i, i] * psi[j, j])
    if not ratio > 0:
        return end
    offset = math.log(ratio) - ceiling
    excess = offset - 2 * y * end + pair_term(problem, node, k, end)  # g(end) − ceiling
    if not excess > 0:
        return end
    while end != other_end:
        t = _next_knot(problem.knots, end, other_end)
        excess_at_t = offset - 2 * y * t + pair_term(problem, node, k, t)
        if not excess_at_t > 0:
            # The factor keeps rounding from moving the end past the chord's crossing.
            crossing = end + (t - end) * (1 - 1e-9) * excess / (excess - excess_at_t)
            if abs(crossing) < TINY:  # the knots ±TINY and 0 have no numbers between them
                return 0.0
            return clamp(crossing, min(end, t), max(end, t))
        end, excess = t, excess_at_t
    return math.nan


@step
def _next_knot(knots: Array, start: float, stop: float) -> float:
    """The first knot after `start` on the way to `stop`, or else `stop`."""
    nearest = stop
    for knot in knots:
        if min(start, nearest) < knot < max(start, nearest):
            nearest = knot
    return nearest
