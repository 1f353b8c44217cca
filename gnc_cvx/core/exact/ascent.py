"""Raises a node's bound, by improving its dual point Z = C − G.

The best Z is the inverse of the answer to a convex problem: (1.1) on the node's intervals, with
each penalty replaced by its convex envelope. That is a stage of Algorithm 1 with bounds on the
entries. As a function of G_k, the bound has kinks at −slope_above and −slope_below. Between them
the pair's entry of the answer is at the envelope's vertex, beyond them it is at an end of its
interval, and on a kink it may be anywhere on that side of the vertex.
"""

from __future__ import annotations

import math

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array

from .inverse import determinant_ratio, step_to, update_inverse
from .node import HIGH, LOW, G, Problem, Scratch, clamp, penalty

# A step that would gain less than this share of the accuracy asked of a sweep is not worth the
# update of Ψ.
_NEGLIGIBLE = 0.01


@subroutine
def set_envelopes(problem: Problem, node: Array, scratch: Scratch) -> None:
    """Each envelope is the two chords of the penalty from the interval's point nearest to 0."""
    for k in range(len(problem.rows)):
        low, high = node[LOW, k], node[HIGH, k]
        vertex = scratch.vertex[k] = clamp(0.0, low, high)
        scratch.slope_below[k], scratch.slope_above[k] = -math.inf, math.inf
        if low < vertex:
            scratch.slope_below[k] = chord_slope(problem, k, low, vertex)
        if vertex < high:
            scratch.slope_above[k] = chord_slope(problem, k, vertex, high)


@step
def chord_slope(problem: Problem, k: int, a: float, b: float) -> float:
    """The slope of the chord of pair k's penalty between t = a and t = b."""
    return (penalty(problem, k, b) - penalty(problem, k, a)) / (b - a)


@step
def relaxed_entry(problem: Problem, node: Array, scratch: Scratch, k: int) -> float:
    """Pair k's entry of the convex problem's answer, as far as the present Z shows it."""
    is_at_vertex = scratch.slope_below[k] < -node[G, k] < scratch.slope_above[k]
    entry = scratch.vertex[k] if is_at_vertex else scratch.psi[problem.rows[k], problem.cols[k]]
    return clamp(entry, node[LOW, k], node[HIGH, k])


@subroutine
def sweep(problem: Problem, node: Array, scratch: Scratch, accuracy: float) -> float:
    """Maximise the bound over each G_k in turn, and keep `scratch.psi` equal to Z⁻¹.

    Return Σ y²·Ψ_ii·Ψ_jj over the steps y, which estimates the gain from steps of that size.
    """
    psi, total = scratch.psi, 0.0
    for k in range(len(problem.rows)):
        i, j = problem.rows[k], problem.cols[k]
        old, entry, vertex = node[G, k], psi[i, j], scratch.vertex[k]
        low_kink, high_kink = -scratch.slope_above[k], -scratch.slope_below[k]
        if old == low_kink and vertex <= entry <= node[HIGH, k]:
            continue
        if old == high_kink and node[LOW, k] <= entry <= vertex:
            continue
        new = old - step_to(psi, i, j, vertex)
        if new < low_kink:
            new = min(low_kink, old - step_to(psi, i, j, node[HIGH, k]))
        elif new > high_kink:
            new = max(high_kink, old - step_to(psi, i, j, node[LOW, k]))
        y = old - new
        size = y * y * psi[i, i] * psi[j, j]
        # A step onto a kink is always taken, since `relaxed_entry` reads the pair's state from G.
        is_needed = size > _NEGLIGIBLE * accuracy or new in (low_kink, high_kink)
        if is_needed and determinant_ratio(psi, i, j, y) > 0:
            update_inverse(psi, i, j, y, scratch.columns)
            node[G, k] = new
            total += size
    return total
