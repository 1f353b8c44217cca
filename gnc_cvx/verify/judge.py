"""From what a solver did on each problem to a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..base import checks
from ..solvers import certify
from .diagnosis import CAUSES, STATE, WrongAnswer, diagnose
from .pattern import Pattern, common_pattern
from .problem import SMALL, Problem, distance, units
from .report import PASS, SKIPPED, Report, Row

DEFAULT_TOL = 1e-4

# The verdicts on calls that gave no answer, and their diagnoses.
_MISHAPS = {
    "error": "it raised an error on a problem that has a solution",
    "timeout": "it did not finish in time",
    "crash": "it crashed the interpreter",
    "overwrote_input": "it overwrote its input",
    "missing": "no answer was written",
}


class Attempt(NamedTuple):
    ending: str  # "returned", "skipped", or a key of _MISHAPS
    result: Any = None  # the matrix, or the error's text
    seconds: float | None = None


@dataclass(frozen=True)
class Standard:
    """What is asked of a solver; `verify_solver` describes the fields."""

    tol: float = DEFAULT_TOL
    strict: bool = False
    scalar_alpha: bool = False
    finite_weights: bool = False

    def __post_init__(self) -> None:
        checks.number("tol", self.tol)

    def covers(self, problem: Problem) -> bool:
        if self.scalar_alpha:
            return problem.alpha is not None
        return not self.finite_weights or bool(np.isfinite(problem.weights).all())


def judge(
    problems: Sequence[Problem],
    attempts: Sequence[Attempt],
    standard: Standard,
    stateful: int | None = None,
) -> Report:
    """`stateful` is the place of a failure that did not recur in a fresh process."""
    rows = [row_for(*pair, standard) for pair in zip(problems, attempts, strict=True)]
    judged = [k for k, row in enumerate(rows) if row.counts and problems[k].solution is not None]
    failed = np.array([rows[k].failed for k in judged], bool)
    if stateful is None:
        pattern = common_pattern([problems[k] for k in judged], failed)
        may_be_early = _fades([rows[k] for k in judged], pattern, standard.tol)
    else:
        rows[stateful] = replace(rows[stateful], diagnoses=(STATE,))
        pattern, may_be_early = None, False

    def add(k: int, *diagnoses: str) -> None:
        rows[k] = replace(rows[k], diagnoses=rows[k].diagnoses + diagnoses)

    wrong = {
        k: WrongAnswer(problems[k], attempts[k].result, np.asarray(problems[k].solution))
        for k, row in enumerate(rows)
        if row.verdict == "wrong" and not row.diagnoses
    }
    solved = [problems[k] for k in compress(judged, ~failed) if rows[k].d <= SMALL]
    found = diagnose(list(wrong.values()), standard.tol, solved, may_be_early)
    for k, diagnoses in zip(wrong, found, strict=True):
        add(k, *diagnoses)
    if pattern is not None and not any(CAUSES.intersection(row.diagnoses) for row in rows):
        for k in compress(judged, failed):
            add(k, f"it fails only {pattern.words}")
    return Report(
        tuple(rows), standard.tol, standard.strict, tuple(problems), _scalar=standard.scalar_alpha
    )


def _fades(rows: Sequence[Row], pattern: Pattern | None, tol: float) -> bool:
    """A fault's errors end sharply where its trait does; an early stop's fade with difficulty."""
    if pattern is None:
        return True
    outside = (row.distance or 0.0 for row in compress(rows, ~pattern.members))
    return sum(error > tol / 100 for error in outside) >= 2


def row_for(problem: Problem, attempt: Attempt, standard: Standard) -> Row:
    ending, answer, seconds = attempt
    row = Row(problem.name, problem.group, len(problem.C), SKIPPED, False, seconds=seconds)
    if ending == SKIPPED:
        return replace(row, detail=answer or "")
    if ending in ("timeout", "missing") and row.d > SMALL:
        return replace(row, verdict=ending)
    truth = problem.solution
    detail = " ".join(answer.split())[:300] if isinstance(answer, str) else ""
    row = replace(row, verdict="wrong", counts=standard.strict or truth is not None, detail=detail)
    if truth is None and ending == "error":
        return replace(row, verdict=PASS)
    if ending in _MISHAPS:
        return replace(row, verdict=ending, diagnoses=(_MISHAPS[ending],))
    if truth is None:
        return replace(row, diagnoses=("it raised no error on a problem with no solution",))
    if not isinstance(answer, np.ndarray) or answer.shape != truth.shape:
        return replace(row, diagnoses=("the result is not one d × d matrix",))
    if not (np.abs(answer) < 1e150).all():
        return replace(row, diagnoses=("the result holds NaN or infinity",))

    error, noise = distance(answer, truth), standard.tol * units(truth)
    symmetric = (answer + answer.T) / 2
    # An entry under the noise level is a zero that the solver did not round.
    false = (truth == 0) & (np.abs(symmetric) > noise)
    missed = (np.abs(truth) > 2 * noise) & (np.abs(symmetric) <= noise)
    symmetric[np.isinf(problem.weights) & ~false] = 0.0
    return replace(
        row,
        verdict=PASS if error <= standard.tol else "wrong",
        distance=error,
        gap=certify(problem.C, problem.weights, symmetric).gap,
        wrong_edges=int(np.triu(false | missed, 1).sum()),
    )
