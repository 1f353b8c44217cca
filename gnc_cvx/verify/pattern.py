"""Does a solver fail only on problems with some trait? The solver is asked before that is said."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.linalg.matrices import unit_scale

from .answers import units
from .neighbours import neighbour
from .problem import Problem

_WIDTHS = (256, 128, 64, 32, 16, 8)  # of vectors and tiles

# The usual sizes of buffers and words. Smaller ones are left out, because many faults that have
# nothing to do with size are merely rare on small problems.
_LIMITS = (256, 128, 100, 64, 32)

# The experiment asks at most this many problems, and takes at most this long.
_MOST_ASKED, _MOST_SECONDS = 500, 10.0

# Of the problems that it makes from the failures, the solver must solve this many that lack the
# trait, and fail this many that have it. With fewer failures, the changes may be curing it for
# some other reason than the trait.
_SOLVED_WITHOUT, _FAILED_WITH = 20, 10


def tested_pattern(
    failures: Sequence[Problem], solved: Sequence[Problem], fails: Callable[[Problem], bool | None]
) -> str | None:
    """The narrowest trait that every failure has, even after an attempt to find one without it.

    The attempt is a random walk from the known failures. A problem that `fails` rules out every
    trait that it lacks, and the walk may go on from it. `fails` gives None if it cannot tell.
    """
    candidates = traits_of(failures[0])
    for traits in map(traits_of, failures):
        if not (candidates := [name for name in candidates if name in traits]):
            return None
    random, deadline = np.random.default_rng(0), Deadline.after(_MOST_SECONDS)
    starts, solved_without = sorted(failures, key=lambda p: len(p.C)), Counter[str]()
    for _ in range(_MOST_ASKED):
        if not candidates or deadline.passed:
            break
        # Squaring favours the small problems, which are the quickest and have the fewest traits.
        problem = neighbour(starts[int(len(starts) * random.random() ** 2)], random)
        if problem is None or (has_failed := fails(problem)) is None:
            continue
        traits = traits_of(problem)
        if has_failed:
            candidates = [name for name in candidates if name in traits]
            starts = sorted([*starts, problem], key=lambda p: len(p.C))
        else:
            solved_without.update(name for name in candidates if name not in traits)
    if len(starts) - len(failures) < _FAILED_WITH:
        return None
    tested = [name for name in candidates if solved_without[name] >= _SOLVED_WITHOUT]
    frequency = Counter(name for problem in solved[:_MOST_ASKED] for name in traits_of(problem))
    return min(tested, key=frequency.__getitem__, default=None)


def traits_of(problem: Problem) -> list[str]:
    """The traits of a problem that has a solution. Of two as narrow, the earlier is named."""
    C, L, psi, d = problem.C, problem.weights, problem.solution, len(problem.C)
    assert psi is not None
    off = ~np.eye(d, dtype=bool)
    edges = (psi != 0) & off
    least_eigenvalue = np.linalg.eigvalsh(C * unit_scale(C.diagonal()))[0]
    traits = {
        "with zero weights": (L[off] == 0).any(),
        "with infinite weights": np.isinf(L).any(),
        "with weights on the diagonal": L.diagonal().any(),
        "with uneven weights": np.unique(L[off]).size > 1,
        "where C's diagonal is not 1": not np.allclose(C.diagonal(), 1),
        "where C is indefinite": least_eigenvalue < -1e-9,
        "where C is not positive definite": least_eigenvalue < 1e-9,
        "with negative correlations": (C < 0).any(),
        "where an edge has |C_ij| ≤ L_ij": (edges & (np.abs(C) <= L)).any(),
        "where the graph is in pieces": connected_components(edges)[0] > 1,
        "where an entry is over 10 on the correlation scale": (psi * units(C)).max() > 10,
    }
    for width in _LIMITS:
        traits[f"where d > {width}"] = d > width
    for width in _LIMITS:
        traits[f"where a variable has over {width} neighbours"] = edges.sum(axis=0).max() > width
    for width in _WIDTHS:
        traits[f"where d is a multiple of {width}"] = d % width == 0
        traits[f"where d is over {width} and no multiple of it"] = d > width and d % width > 0
    traits["where d is odd"] = d % 2 == 1
    return [name for name, has in traits.items() if has]
