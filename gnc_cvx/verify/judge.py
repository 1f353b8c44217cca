"""From what a solver did on each problem to a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array

from .diagnosis import CAUSES, STATE, Explanation, inaccuracy, name_faults, symptoms
from .faults import ELASTIC_NET, Answer
from .pattern import Pattern, common_pattern
from .problem import Problem
from .report import APART, Report
from .rows import Attempt, Row, Standard, assess

UNKNOWN = "there is an error that no known fault explains"


def judge(
    problems: Sequence[Problem],
    attempts: Sequence[Attempt],
    standard: Standard,
    stateful: int | None = None,
) -> Report:
    """`stateful` is the place of a failure that did not recur in a fresh process."""
    assessed = [assess(*pair, standard) for pair in zip(problems, attempts, strict=True)]
    rows = [row for row, _ in assessed]
    answers = {
        k: answer
        for k, (row, answer) in enumerate(assessed)
        if answer is not None and not row.diagnoses and k != stateful
    }
    if stateful is not None:
        rows[stateful] = replace(rows[stateful], diagnoses=(STATE,))
    if any(row.failed for row in rows):
        rows = _diagnosed(problems, rows, answers, standard.tol, stateful is not None)
    return Report(
        tuple(rows), standard.tol, standard.strict, tuple(problems), _scalar=standard.scalar_alpha
    )


def diagnose_one(problem: Problem, candidate: Array, tol: float) -> tuple[str, ...]:
    """Why a candidate that could not be certified is wrong, if that can be told."""
    try:
        if problem.solution is None:
            return ("the problem has no solution",)
    except InputError:  # nor could any other answer be certified
        return ()
    report = judge([problem], [Attempt("returned", candidate)], Standard(tol))
    close = "it is close to the answer: round near-zeros to 0, write more digits, or raise tol"
    return (close,) if report.passed else report.diagnoses


def _diagnosed(
    problems: Sequence[Problem],
    rows: Sequence[Row],
    answers: dict[int, Answer],
    tol: float,
    has_state: bool,
) -> list[Row]:
    """The known faults first; then, of what they leave, how it looks and where it happens."""
    # A solver that mixes up its calls answers neighbouring problems by accident.
    named, answers = found = Explanation({}, answers) if has_state else name_faults(answers, tol)
    wrong = {k: answer for k, answer in answers.items() if answer.error > tol}
    left = {k: symptoms(answer, tol) for k, answer in wrong.items()}
    if not has_state:
        # A fault may cause errors and crashes too, so after one is named they are no evidence.
        failed = {k: k in wrong for k in answers} if named else _failures(problems, rows)
        pattern = common_pattern([problems[k] for k in failed], np.array([*failed.values()], bool))
        errors = [answers[k].error if k in answers else 0.0 for k in failed]
        # What is left of a squared term, where it was not well fitted, looks like an early stop.
        may_be_early = _fades(errors, pattern, tol) and ELASTIC_NET not in found.names
        short = inaccuracy(answers, tol, may_be_early)
        for k, text in short.items():
            left[k] = left[k] or [text]
        if pattern is not None and not CAUSES.intersection(short.values()):
            for k in filter(failed.get, failed):
                left.setdefault(k, []).append(f"it fails only {pattern.words}")

    def diagnosed(k: int, row: Row) -> Row:
        rest = left.get(k, [])
        if named and k in wrong:
            row = replace(row, unexplained=wrong[k].error)
            rest = [APART + text for text in rest or [UNKNOWN]]
        return replace(row, diagnoses=(*row.diagnoses, *named.get(k, ()), *rest))

    return [diagnosed(k, row) for k, row in enumerate(rows)]


def _failures(problems: Sequence[Problem], rows: Sequence[Row]) -> dict[int, bool]:
    """Whether it failed, for each problem that counts and has a solution."""
    judged = (k for k, row in enumerate(rows) if row.counts and problems[k].solution is not None)
    return {k: rows[k].failed for k in judged}


def _fades(errors: Sequence[float], pattern: Pattern | None, tol: float) -> bool:
    """A fault's errors end sharply where its trait does; an early stop's fade with difficulty."""
    return pattern is None or sum(e > tol / 100 for e in compress(errors, ~pattern.members)) >= 2
