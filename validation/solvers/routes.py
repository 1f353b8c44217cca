"""Forces the methods that small problems would never take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.core.fast import ascent, block, route
from gnc_cvx.core.linalg import supernodes


@contextmanager
def sparse_route(supernodal: bool = False) -> Iterator[mock.Mock]:
    """Yields a spy that is called whenever the sparse route hands over to the dense one."""
    spy = mock.Mock(wraps=route._dense_solver)
    with (
        mock.patch.multiple(
            route,
            SMALL_TO=0,
            SPARSE_FROM=0,
            MAX_PAIRS_PER_VARIABLE=math.inf,
            MAX_STEPS_PER_ENTRY=math.inf,
            MAX_STEPS_PER_VARIABLE=-1 if supernodal else math.inf,
            SUPERNODES_FROM=0,
            MAX_SUPERNODAL_STEPS_PER_ENTRY=math.inf,
            _dense_solver=spy,
        ),
        # Otherwise a small problem would be a single supernode.
        mock.patch.object(supernodes, "_SUPERNODE_OVERHEAD", 20),
    ):
        yield spy


@contextmanager
def stalled_sweeps(groups: bool) -> Iterator[mock.Mock]:
    """As if the sweeps had stalled, so that Newton's method runs: on groups, or on all of Ψ.

    The groups are the variables in threes, without the last two. It yields a spy that is called
    with whether each run of the sweeps over groups converged.
    """
    spy, converge = mock.Mock(), ascent.DualAscent.converge

    def with_groups_only(self: ascent.DualAscent, *arguments: Any) -> bool:
        if not self.skipped.any():
            return False
        spy(converged := converge(self, *arguments))
        return converged

    def in_threes(psi: np.ndarray, *_: np.ndarray) -> list[np.ndarray]:
        return [np.arange(k, k + 3) for k in range(0, len(psi) - 4, 3)] if groups else []

    with (
        mock.patch.object(route, "SMALL_TO", 0),
        mock.patch.object(ascent.DualAscent, "converge", with_groups_only),
        mock.patch.multiple(block, collinear_groups=in_threes, expected_work=lambda *_: 0.0),
    ):
        yield spy


def solve_by_sparse_route(
    C: np.ndarray, weights: np.ndarray, *, supernodal: bool = False
) -> np.ndarray:
    """For `verify_solver`."""
    with sparse_route(supernodal):
        return gnc.solve_stage(C, weights).solution
