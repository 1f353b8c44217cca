"""The branch and bound: it hands out the open nodes, and keeps the incumbent and the lower bound.

The incumbent is the best matrix found so far. Work goes on in rounds. In each, a fixed number of
dives run side by side and learn nothing from each other until the round ends, so the result does
not depend on the number of threads.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from gnc_cvx.base.deadline import Deadline
from gnc_cvx.base.parallel import in_threads
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.certificate.bounds import log_det_if_definite
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.nonconvex import Objective

from .dive import CUTOFF, GIVEN_UP, dive
from .node import BOUND, HIGH, LOW, G, Problem, Scratch

_DIVES = 8  # in each round, which is also the most threads that can be used

# A dive may solve this many nodes over d⁴, as a node's work grows like d⁴. That takes some
# milliseconds: long enough to hide the cost of Python, and short enough to keep a time limit.
_WORK_OF_A_DIVE = 4e6

# The queue of open nodes takes about this much memory at most. When it is full the dives keep
# their nodes, and a depth-first search needs only one node for each level of the tree.
QUEUE_BYTES = 2**27


class Incumbent(NamedTuple):
    psi: Array
    objective: float


class Dive(NamedTuple):
    """What one dive left."""

    stack: Array  # its open nodes, the deepest last
    n_nodes: int
    state: Array
    psi: Array  # the best matrix that it found, if it lowered the cutoff


class Search:
    """At every moment, `lower_bound` ≤ min F ≤ `incumbent.objective`. So `run` may be interrupted.

    Z is a positive definite matrix that equals C on the diagonal and on each pair that may be an
    edge. `polish` takes a matrix to one that is no worse. Nodes are closed once they cannot beat
    the incumbent by half of `tol`, which leaves the other half for rounding.
    """

    def __init__(
        self,
        F: Objective,
        Z: Array,
        incumbent: Incumbent,
        polish: Callable[[Array], Incumbent],
        tol: float,
    ) -> None:
        self.problem, self.polish, self.margin = Problem.of(F), polish, tol / 2
        self.incumbent, self.lower_bound, self.n_nodes = incumbent, -math.inf, 0
        self.cutoff, self.given_up = incumbent.objective - self.margin, math.inf
        root = _root(F, Z, incumbent.objective)
        self.stacks = [root[None], *[np.empty((0, *root.shape))] * (_DIVES - 1)]
        self.scratch = [Scratch.of(len(Z), root.shape[1]) for _ in range(_DIVES)]
        # A heap of (bound, ticket, node). The tickets break ties in the order of arrival.
        self.queue: list[tuple[float, int, Array]] = []
        self.tickets = count()
        self.capacity = QUEUE_BYTES // (root.nbytes + 300)  # Python's objects take the 300

    @property
    def is_finished(self) -> bool:
        return not self.queue and not any(len(stack) for stack in self.stacks)

    def run(self, deadline: Deadline, max_nodes: float = math.inf) -> None:
        """Search until no node is open, or a limit is passed. The root is solved in any case."""
        longest = max(int(_WORK_OF_A_DIVE / len(self.problem.C) ** 4), 1)
        with progress_bar("Searching for the global minimum", " nodes") as bar:
            for round_number in count():
                # The first dives are short, so that all of them soon have a node to start from.
                n_nodes = self._round(min(2 ** min(round_number, 20), longest), deadline)
                gap = self.incumbent.objective - self.lower_bound
                bar.set_postfix_str(f"F {self.incumbent.objective:.6f}, gap {gap:.1e}", False)
                bar.update(n_nodes)
                if self.is_finished or deadline.passed or self.n_nodes >= max_nodes:
                    return

    def _round(self, most_nodes: int, deadline: Deadline) -> int:
        """Run one dive on each stack, and gather the results. Return the nodes solved."""
        for k, stack in enumerate(self.stacks):
            if not len(stack) and self.queue:
                self.stacks[k] = heapq.heappop(self.queue)[2][None]
        busy = [k for k, stack in enumerate(self.stacks) if len(stack)]
        dives = in_threads(self._dive, [(k, most_nodes, deadline) for k in busy])

        best = min(dives, key=lambda each: each.state[CUTOFF])
        if best.state[CUTOFF] < self.cutoff:
            self.incumbent = min(self.incumbent, self.polish(best.psi), key=lambda x: x.objective)
            self.cutoff = min(best.state[CUTOFF], self.incumbent.objective - self.margin)
        for k, each in zip(busy, dives, strict=True):
            self.given_up = min(self.given_up, each.state[GIVEN_UP])
            # The first stack keeps its deepest node, so one dive gets down to whole matrices even
            # where the tree is deep. The others start anew from the least bounds, and raise them.
            self.stacks[k] = self._release(each.stack, n_kept=1 if k == 0 else 0)
        if self.queue and self.queue[0][0] >= self.cutoff:
            self.queue.clear()

        in_stacks = [stack[:, BOUND, 0].min(initial=math.inf) for stack in self.stacks]
        in_queue = self.queue[0][0] if self.queue else math.inf
        self.lower_bound = float(min(self.cutoff, self.given_up, in_queue, *in_stacks))
        n_nodes = sum(each.n_nodes for each in dives)
        self.n_nodes += n_nodes
        return n_nodes

    def _dive(self, k: int, most_nodes: int, deadline: Deadline) -> Dive:
        """Search below the nodes of stack k. This may run in a thread, and changes only scratch."""
        if self.n_nodes and deadline.passed:
            most_nodes = 0
        given = self.stacks[k]
        stack = np.empty((len(given) + most_nodes, *given.shape[1:]))
        stack[: len(given)] = given
        state, psi = np.array([self.cutoff, math.inf]), np.empty_like(self.problem.C)
        height, n_nodes = dive(
            self.problem, stack, len(given), most_nodes, state, self.margin, psi, self.scratch[k]
        )
        return Dive(stack[:height].copy(), n_nodes, state, psi)

    def _release(self, stack: Array, n_kept: int) -> Array:
        """Move all but the deepest `n_kept` nodes to the queue, if it has room. Return the rest."""
        n_released = max(min(len(stack) - n_kept, self.capacity - len(self.queue)), 0)
        for node in stack[:n_released]:
            if (bound := float(node[BOUND, 0])) < self.cutoff:
                heapq.heappush(self.queue, (bound, next(self.tickets), node.copy()))
        return stack[n_released:]


def _root(F: Objective, Z: Array, incumbent: float) -> Array:
    """The first node, whose intervals hold every matrix with F under `incumbent`.

    The penalty is not negative, so F ≥ log det Z + d. Let s² = Ψ_ii·Ψ_jj for Ψ = Z⁻¹. Adding
    ∓1/(4s) to Z_ij and Z_ji leaves at least half of det Z, and so raises that bound by at least
    |t|/(2s) − log 2 for a matrix whose entry (i, j) is t. Using 1 for log 2 allows for rounding.
    """
    i, j = np.triu_indices(len(Z), 1)
    gap = incumbent - (log_det_if_definite(Z.copy()) + len(Z))
    deviations = np.sqrt(np.linalg.inv(Z).diagonal())
    reach = 2 * deviations[i] * deviations[j] * (gap + 1)
    node = np.full((BOUND + 1, len(i)), -math.inf)
    node[G] = (F.C - Z)[i, j]
    node[HIGH] = np.where(np.isinf(F.factor[i, j]), 0.0, reach)
    node[LOW] = -node[HIGH]
    return node
