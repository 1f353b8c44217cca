"""The compiled node loop: a depth-first search below some nodes, for a limited number of steps."""

from __future__ import annotations

import math

from gnc_cvx.base.compiled import lean_kernel, step, subroutine
from gnc_cvx.core.linalg.matrices import Array

from .ascent import relaxed_entry, set_envelopes, sweep
from .bound import dual_bound, invert_dual_point, tighten
from .branching import choose_split
from .inverse import invert_in_place, rounding_error
from .newton import newton_step
from .node import BOUND, HIGH, LOW, TINY, Problem, Scratch, copy_matrix, penalty

# The entries of a dive's `state`. Only a matrix with F under CUTOFF is still of interest. GIVEN_UP
# is the least bound of any node that rounding kept from being either closed or split.
CUTOFF, GIVEN_UP = range(2)

# The first three were tried on simulated and real tables, where they hardly affect the total time.
_ACCURACY = 0.02  # a node is solved to this share of its gap, or of one edge's penalty if less
_USEFUL_GAIN = 0.3  # it is tightened and solved again while its bound gains this share of the gap
_SWEEPS_BEFORE_NEWTON = 6
_MOST_SWEEPS = 60
_MOST_REFINEMENTS = 20

_CLOSED, _STUCK = -1, -2  # what `_solve_node` returns in place of a pair to split


@lean_kernel
def dive(
    problem: Problem, stack: Array, height: int, most_nodes: int,
    state: Array, margin: float, incumbent: Array, scratch: Scratch,
) -> tuple[int, int]:  # fmt: skip
    """Solve up to `most_nodes` nodes, always the top one of the first `height` in `stack`.

    A node is closed, or replaced by its two children, so `stack` needs room for `most_nodes` more.
    A matrix with F below the cutoff + `margin` is written to `incumbent`, and the cutoff becomes
    F − `margin`. Return the new height, and the number of nodes that were solved.
    """
    n_nodes = 0
    while height > 0 and n_nodes < most_nodes:
        node = stack[height - 1]
        if node[BOUND, 0] >= state[CUTOFF]:
            height -= 1
            continue
        n_nodes += 1
        k, point, is_inner_first = _solve_node(problem, node, state, margin, incumbent, scratch)
        if k == _STUCK:
            state[GIVEN_UP] = min(state[GIVEN_UP], node[BOUND, 0])
        if k < 0:
            height -= 1
            continue
        top = stack[height]
        copy_matrix(node, top)
        height += 1
        inner, outer = (top, node) if is_inner_first else (node, top)
        inner[HIGH if point > 0 else LOW, k] = 0.0 if abs(point) == TINY else point
        outer[LOW if point > 0 else HIGH, k] = point
    return height, n_nodes


@step
def _solve_node(
    problem: Problem, node: Array, state: Array, margin: float, incumbent: Array, scratch: Scratch
) -> tuple[int, float, bool]:
    """Raise the node's bound and tighten its intervals in turn, until it can be closed or split.

    Return what `choose_split` chose, or `_CLOSED` or `_STUCK` in place of the pair.
    """
    if invert_dual_point(problem, node, scratch.psi) == -math.inf:
        return _STUCK, 0.0, False
    n_refinements = 0
    while n_refinements <= _MOST_REFINEMENTS:
        share = _ACCURACY * 0.25**n_refinements
        accuracy = share * min(state[CUTOFF] - node[BOUND, 0], problem.edge_cost)
        _ascend(problem, node, scratch, accuracy, n_refinements > 0)
        bound = dual_bound(problem, node, scratch.psi)
        if not bound > -math.inf:
            break
        gain, gap = bound - node[BOUND, 0], state[CUTOFF] - bound
        node[BOUND, 0] = max(node[BOUND, 0], bound)
        if node[BOUND, 0] >= state[CUTOFF] or not tighten(problem, node, scratch.psi, gap):
            return _CLOSED, 0.0, False
        if gain > _USEFUL_GAIN * gap:
            continue
        k, point, is_inner_first, excess = choose_split(problem, node, scratch)
        if k >= 0 and excess >= gap / 2:
            return k, point, is_inner_first
        # Splitting could not close the gap. So either the node's answer beats the incumbent, or
        # the node has not been solved accurately enough.
        value = _objective_at_answer(problem, node, scratch)
        if value - margin < state[CUTOFF]:
            state[CUTOFF] = value - margin
            _write_answer(problem, node, scratch, incumbent)
        if node[BOUND, 0] >= state[CUTOFF]:
            return _CLOSED, 0.0, False
        n_refinements += 1
    return _STUCK, 0.0, False


@step
def _ascend(
    problem: Problem, node: Array, scratch: Scratch, accuracy: float, needs_newton: bool
) -> None:
    """Improve the dual point until a step gains less than `accuracy`."""
    set_envelopes(problem, node, scratch)
    for count in range(_MOST_SWEEPS):
        gain = sweep(problem, node, scratch, accuracy)
        if needs_newton or count >= _SWEEPS_BEFORE_NEWTON:
            gain += newton_step(problem, node, scratch)
        if not gain > accuracy:
            break


@subroutine
def _write_answer(problem: Problem, node: Array, scratch: Scratch, matrix: Array) -> None:
    """Set `matrix` to the node's answer: the diagonal of Z⁻¹, and the entries with exact zeros."""
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            matrix[a, b] = scratch.psi[a, a] if a == b else 0.0
    for k in range(len(problem.rows)):
        i, j = problem.rows[k], problem.cols[k]
        matrix[i, j] = matrix[j, i] = relaxed_entry(problem, node, scratch, k)


@subroutine
def _objective_at_answer(problem: Problem, node: Array, scratch: Scratch) -> float:
    """F at the node's answer, rounded up; infinite if that matrix is not positive definite."""
    matrix, value = scratch.candidate, 0.0
    _write_answer(problem, node, scratch, matrix)
    for i in range(len(matrix)):
        value += matrix[i, i]
    for k in range(len(problem.rows)):
        i, j = problem.rows[k], problem.cols[k]
        value += 2 * (problem.C[i, j] * matrix[i, j] + penalty(problem, k, matrix[i, j]))
    return value + rounding_error(scratch.psi) - invert_in_place(matrix)
