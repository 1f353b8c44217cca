"""Makes a failing problem smaller and rounder for as long as it still fails."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..linalg.matrices import Array, Indices
from .problem import Problem, make_problem, quick_answer, round_to_figures, units

Pair = tuple[Array, Array]

_MOST_CALLS, _MOST_SECONDS = 600, 10.0


def shrink(problem: Problem, fails: Callable[[Problem], bool]) -> Problem:
    """Every candidate has a certified answer, and a definite C if `problem` has."""
    deadline, calls = time.monotonic() + _MOST_SECONDS, 0
    definite = np.linalg.eigvalsh(problem.C)[0] > 1e-9

    def accepts(C: Array, L: Array) -> bool:
        nonlocal problem, calls
        if np.array_equal(C, problem.C) and np.array_equal(L, problem.weights):
            return False
        if calls >= _MOST_CALLS or time.monotonic() > deadline:
            raise TimeoutError
        if C.diagonal().min() <= 0 or (definite and np.linalg.eigvalsh(C)[0] <= 1e-9):
            return False
        if (answer := quick_answer(C, L)) is None:
            return False
        candidate, calls = make_problem(problem.name, problem.group, C, L, answer), calls + 1
        if not fails(candidate):
            return False
        problem = candidate
        return True

    def by_halves(change: Callable[[Problem, Indices], Pair]) -> None:
        """From the end, so that dropping some variables leaves the next ones where they were."""
        size = len(problem.C) // 2
        while size:
            for end in range(len(problem.C), 0, -size):
                some = np.arange(max(end - size, 0), end)
                if len(some) <= len(problem.C) - 2:
                    accepts(*change(problem, some))
            size //= 2

    with suppress(TimeoutError):
        # A fault of size needs its many variables, but not that they be correlated.
        for change in (_drop, _decorrelate, _drop):
            by_halves(change)
            any(accepts(*pair) for pair in _roundings(problem))
    return problem


def _drop(problem: Problem, some: Indices) -> Pair:
    kept = np.ix_(*[np.delete(np.arange(len(problem.C)), some)] * 2)
    return problem.C[kept], problem.weights[kept]


def _decorrelate(problem: Problem, some: Indices) -> Pair:
    C = np.array(problem.C)
    C[some] = C[:, some] = 0.0
    C[some, some] = problem.C[some, some]
    return C, problem.weights


def _roundings(problem: Problem) -> Iterator[Pair]:
    """The roundest first; correlations that round to nothing go altogether."""
    C, L = problem.C, problem.weights
    sizes = np.abs(C) / units(C)
    for digits in (1, 2, 3, 4, 6):
        kept = np.where(sizes < 0.5 * 0.1**digits, 0, C)
        yield round_to_figures(kept, digits), round_to_figures(L, digits)
