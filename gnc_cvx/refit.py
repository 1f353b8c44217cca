"""The unpenalised fit on a graph."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .base.errors import NoSolutionError, listing
from .correlation import Moments
from .linalg.entries import Entries
from .linalg.matrices import Indices, Weights
from .options import Options
from .solvers import SolverOptions, solve_by_components
from .stage import Stage


def work_limit(d: int) -> float:
    """The work after which a refit that only serves to compare graphs is given up.

    A graph that the data can barely determine may take hours. This allows some seconds at a
    small d, and some hundreds of sweeps at a large one.
    """
    return 1e10 + 5000.0 * d * d


def fit_on_edges(
    C: Entries,
    i: Indices,
    j: Indices,
    options: SolverOptions,
    names: Sequence[str] | None = None,
    max_work: float = math.inf,
) -> Stage:
    """Maximum likelihood on a graph: weight 0 on its edges, and infinity elsewhere."""
    order = np.lexsort((j, i))
    weights = Weights(len(C), np.inf, i[order], j[order], np.zeros(len(i)))
    return solve_by_components(C, weights, options, names, max_work=max_work)[0]


def unpenalised_fit(
    moments: Moments, stages: tuple[Stage, ...], options: Options, max_work: float = math.inf
) -> Stage:
    """The fit on the last stage's graph."""
    psi = stages[-1].psi
    try:
        return fit_on_edges(moments.C, psi.rows, psi.cols, options, moments.names, max_work)
    except NoSolutionError as error:
        message = (
            f"The unpenalised refit has no solution: the edges among {listing(error.variables)} "
            "are more than the data can determine. Use a larger alpha, refit=False, or "
            "min_eigenvalue=0.01."
        )
        raise error.retold(message, stages) from None
