"""Makes a failing problem smaller and rounder for as long as it still fails."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, Indices, unit_scale

from .problem import Problem
from .source import round_to_figures

# New values for some of a problem's matrices, by name.
Change = dict[str, Array]

_MOST_CALLS, _MOST_SECONDS = 600, 10.0


def shrink(problem: Problem, fails: Callable[[Problem], bool]) -> Problem:
    """Every candidate has a certified answer, and keeps definite what `problem` has so."""
    deadline, calls = time.monotonic() + _MOST_SECONDS, 0
    definite = [name for name, matrix in problem.matrices.items() if _is_definite(matrix)]

    def accepts(change: Change) -> bool:
        nonlocal problem, calls
        if all(np.array_equal(change[name], problem.matrices[name]) for name in change):
            return False
        if calls >= _MOST_CALLS or time.monotonic() > deadline:
            raise TimeoutError
        if not all(_is_definite(change[name]) for name in definite if name in change):
            return False
        if (candidate := problem.changed(**change)) is None:
            return False
        calls += 1
        if not fails(candidate):
            return False
        problem = candidate
        return True

    def by_halves(change: Callable[[Problem, Indices], Change]) -> None:
        """From the end, so that dropping some variables leaves the next ones where they were."""
        size = len(problem.C) // 2
        while size:
            for end in range(len(problem.C), 0, -size):
                some = np.arange(max(end - size, 0), end)
                if len(some) <= len(problem.C) - 2:
                    accepts(change(problem, some))
            size //= 2

    with suppress(TimeoutError):
        # A fault of size needs its many variables, but not that they be correlated.
        for change in (_drop, _decorrelate, _drop):
            by_halves(change)
            any(map(accepts, _roundings(problem)))
    return problem


def _is_definite(matrix: Array) -> bool:
    if matrix.ndim > 2 or not np.isfinite(matrix).all():
        return False
    return bool(np.linalg.eigvalsh(matrix * unit_scale(matrix.diagonal()))[0] > 1e-9)


def _drop(problem: Problem, some: Indices) -> Change:
    kept = np.delete(np.arange(len(problem.C)), some)
    return {name: M[..., kept, :][..., kept] for name, M in problem.matrices.items()}


def _decorrelate(problem: Problem, some: Indices) -> Change:
    C = np.array(problem.C)
    C[some] = C[:, some] = 0.0
    C[some, some] = problem.C[some, some]
    return {"C": C}


def _roundings(problem: Problem) -> Iterator[Change]:
    """The roundest first; correlations that round to nothing go altogether."""
    C = problem.C
    sizes = np.abs(C) * unit_scale(C.diagonal())
    for digits in (1, 2, 3, 4, 6):
        kept = problem.matrices | {"C": np.where(sizes < 0.5 * 0.1**digits, 0, C)}
        yield {name: round_to_figures(matrix, digits) for name, matrix in kept.items()}
