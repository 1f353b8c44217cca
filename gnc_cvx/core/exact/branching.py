"""Chooses the pair whose interval to split, and the point at which to split it."""

from __future__ import annotations

import math

from gnc_cvx.base.compiled import step, subroutine
from gnc_cvx.core.linalg.matrices import Array

from .ascent import chord_slope, relaxed_entry
from .node import HIGH, LOW, TINY, Problem, Scratch, clamp, penalty


@subroutine
def choose_split(problem: Problem, node: Array, scratch: Scratch) -> tuple[int, float, bool, float]:
    """Return the pair, the point, whether the part nearer 0 is the likelier, and the total excess.

    A pair's excess is the amount by which its penalty exceeds its envelope at the node's answer.
    The total is about F at that answer less the node's bound, and is all that splitting can remove.
    The pair chosen has the largest product of the two parts' estimated gains in the bound, which
    favours a split that makes progress on both sides. It is −1 if no pair has any excess.
    """
    best, best_point, is_inner_first = -1, 0.0, True
    best_score = -1.0
    total = 0.0
    for k in range(len(problem.rows)):
        entry = relaxed_entry(problem, node, scratch, k)
        # Work with sizes, on the side of 0 that holds the entry.
        size, inner = abs(entry), abs(clamp(0.0, node[LOW, k], node[HIGH, k]))
        outer = node[HIGH, k] if entry > 0 else -node[LOW, k]
        if not inner < size < outer:
            continue
        envelope = _chord(problem, k, inner, outer, size)
        excess = 2 * (penalty(problem, k, size) - envelope)
        if not excess > 0:
            continue
        total += excess
        point = problem.corner
        if not inner < point < outer:
            point = clamp(size, 0.75 * inner + 0.25 * outer, 0.25 * inner + 0.75 * outer)
        i, j = problem.rows[k], problem.cols[k]
        curvature = 1 / (scratch.psi[i, i] * scratch.psi[j, j] + entry * entry)
        slope = chord_slope(problem, k, inner, outer)
        inner_end = inner if point == TINY else point
        inner_gain = _gain(problem, k, inner, inner_end, size, envelope, slope, curvature)
        outer_gain = _gain(problem, k, point, outer, size, envelope, slope, curvature)
        score = inner_gain * outer_gain
        if score > best_score:
            best, best_point, best_score = k, math.copysign(point, entry), score
            is_inner_first = inner_gain < outer_gain
    return best, best_point, is_inner_first, total


@step
def _chord(problem: Problem, k: int, a: float, b: float, t: float) -> float:
    """The value at t of the chord of pair k's penalty between a and b."""
    return penalty(problem, k, a) + chord_slope(problem, k, a, b) * (t - a)


@step
def _gain(
    problem: Problem, k: int, a: float, b: float,
    size: float, envelope: float, slope: float, curvature: float,
) -> float:  # fmt: skip
    """An estimate of the rise in the bound if pair k's |t| is confined to [a, b].

    The entry now has this `size`, where the old envelope has the value `envelope` and this `slope`.
    Moving it to t costs about curvature·(t − size)², and the new chord adds twice its height above
    the old envelope. The estimate is the least sum of the two.
    """
    new_slope = chord_slope(problem, k, a, b) if a < b else 0.0
    t = clamp(size - (new_slope - slope) / curvature, a, b)
    height = penalty(problem, k, a) + new_slope * (t - a) - envelope - slope * (t - size)
    return curvature * (t - size) ** 2 + 2 * height
