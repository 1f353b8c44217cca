"""Forces the sparse route, which small problems would never take."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import numpy as np

import gnc_cvx as gnc
from gnc_cvx.core.fast import route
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


def solve_by_sparse_route(
    C: np.ndarray, weights: np.ndarray, *, supernodal: bool = False
) -> np.ndarray:
    """For `verify_solver`."""
    with sparse_route(supernodal):
        return gnc.solve_stage(C, weights).solution
