"""Puts the problems to a solver, and then looks into its failures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol

from tqdm import tqdm

from .judge import Attempt, Standard, judge, row_for
from .problem import SMALL, Problem
from .report import SKIPPED, TOO_LARGE, Report, Row, smallest_failing, with_example
from .shrinking import shrunk

_SECONDS_TO_SHRINK = 10.0


class Process(Protocol):
    def __call__(self, C: Any, weights: Any) -> tuple[str, Any, float]: ...

    def close(self) -> None:
        """Forget everything; the next call starts afresh."""


def examine(process: Process, problems: Sequence[Problem], standard: Standard) -> Report:
    def ask(problem: Problem) -> Attempt:
        return Attempt(
            *process(problem.C, problem.alpha if standard.scalar_alpha else problem.weights)
        )

    def afresh(*sequence: Problem) -> Row:
        process.close()
        return row_for(sequence[-1], [ask(problem) for problem in sequence][-1], standard)

    attempts, too_large = [], math.inf
    for problem in tqdm(problems, "Verifying", disable=None, delay=1, leave=False):
        d = len(problem.C)
        if not standard.covers(problem):
            attempts.append(Attempt(SKIPPED))
        elif d >= too_large:
            attempts.append(Attempt(SKIPPED, TOO_LARGE))
        else:
            attempts.append(ask(problem))
            too_large = d if attempts[-1].ending == "timeout" and d > SMALL else too_large

    rows = [row_for(*pair, standard) for pair in zip(problems, attempts, strict=True)]
    k = smallest_failing(rows)
    if k is None or rows[k].verdict == "timeout" or problems[k].solution is None:
        return judge(problems, attempts, standard)

    if not (first := afresh(problems[k])).failed:
        earlier = [problems[m] for m in range(k) if rows[m].verdict != SKIPPED][-1:]
        before = earlier[0] if earlier and afresh(*earlier, problems[k]).failed else None
        return with_example(judge(problems, attempts, standard, [k]), None, before)

    def fails(row: Row) -> bool:
        """In the same way, and not by a hair."""
        least = min(first.distance or 0.0, 10 * standard.tol) / 2
        same = (row.verdict, row.diagnoses) == (first.verdict, first.diagnoses)
        return same and (row.distance or 0.0) >= least

    small = shrunk(problems[k], lambda p: fails(row_for(p, ask(p), standard)), _SECONDS_TO_SHRINK)
    # The calls that shrank it shared a process, so state may be what made one of them fail.
    confirmed = small is not problems[k] and fails(afresh(small))
    return with_example(judge(problems, attempts, standard), small if confirmed else None, None)
