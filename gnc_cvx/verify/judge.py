"""From what a solver did on each problem to a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..base import checks
from ..certificate import certify
from .diagnosis import diagnose
from .problem import Problem, distance, units
from .report import PASS, SKIPPED, Report, Row

DEFAULT_TOL = 1e-4

_MISHAPS = {
    "raised": ("error", "it raised an error on a problem that has a solution"),
    "timeout": ("timeout", "it did not finish in time"),
    "crash": ("crash", "it crashed the interpreter"),
    "overwrote": ("overwrote_input", "it overwrote its input"),
    "missing": ("missing", "no answer was written"),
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


def judge(problems: Sequence[Problem], attempts: Sequence[Attempt], standard: Standard) -> Report:
    rows = [_row(*pair, standard) for pair in zip(problems, attempts, strict=True)]
    wrong = [k for k, row in enumerate(rows) if row.verdict == "wrong" and not row.diagnoses]
    answers = [(problems[k], attempts[k].result) for k in wrong]
    truths = [np.asarray(problems[k].solution) for k in wrong]
    for k, diagnoses in zip(wrong, diagnose(answers, truths, standard.tol), strict=True):
        rows[k] = replace(rows[k], diagnoses=tuple(diagnoses))
    return Report(tuple(rows), standard.tol, standard.strict, tuple(problems))


def _row(problem: Problem, attempt: Attempt, standard: Standard) -> Row:
    ending, answer, seconds = attempt
    row = Row(problem.name, problem.group, len(problem.C), SKIPPED, False, seconds=seconds)
    if ending == SKIPPED:
        return row
    truth = problem.solution
    detail = " ".join(answer.split())[:300] if isinstance(answer, str) else ""
    row = replace(row, verdict="wrong", counts=standard.strict or truth is not None, detail=detail)
    if truth is None and ending == "raised":
        return replace(row, verdict=PASS)
    if ending in _MISHAPS:
        return replace(row, verdict=_MISHAPS[ending][0], diagnoses=_MISHAPS[ending][1:])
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
