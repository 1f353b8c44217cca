"""From what a solver did on each problem to a report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array

from .diagnosis import STATE, Explanation, name_faults, symptoms
from .faults import Answer
from .inaccuracy import EARLY, SINGLE, is_single_precision, stops_early
from .pattern import tested_pattern
from .problem import Problem
from .report import APART, Report
from .rows import Attempt, Row, Standard, assess

UNKNOWN = "there is an error that no known fault explains"

Assessment = tuple[Row, Answer | None]


class Questions(NamedTuple):
    """The means to test a diagnosis, which a solver that answers through files does not give."""

    ask: Callable[[Problem], Assessment]  # puts a further problem to the solver
    failures: tuple[Problem, ...] = ()  # those that are known besides the report's, as by shrinking


def judge(problems: Sequence[Problem], attempts: Sequence[Attempt], standard: Standard) -> Report:
    """The report on a solver that cannot be asked anything more."""
    assessed = [assess(*pair, standard) for pair in zip(problems, attempts, strict=True)]
    return report_on(problems, assessed, standard)


def report_on(
    problems: Sequence[Problem],
    assessed: Sequence[Assessment],
    standard: Standard,
    questions: Questions | None = None,
    stateful: int | None = None,
) -> Report:
    """`stateful` is the place of a failure that did not recur in a fresh process."""
    rows = [row for row, _ in assessed]
    if stateful is not None:
        # A solver that mixes up its calls answers neighbouring problems by accident, so no other
        # diagnosis could be trusted.
        rows[stateful] = replace(rows[stateful], diagnoses=(STATE,))
    elif any(row.failed for row in rows):
        answers = {k: a for k, (row, a) in enumerate(assessed) if a and not row.diagnoses}
        rows = _diagnosed(problems, rows, answers, standard.tol, questions)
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
    return (close,) if report.passed else report.diagnoses or (report.rows[0].detail,)


def _diagnosed(
    problems: Sequence[Problem],
    rows: Sequence[Row],
    answers: dict[int, Answer],
    tol: float,
    questions: Questions | None,
) -> list[Row]:
    """The known faults first; then, of what they leave, how it looks and where it happens."""
    found = name_faults(answers, tol)
    wrong = {k: answer for k, answer in found.answers.items() if answer.error > tol}
    left = {k: symptoms(answer, tol) for k, answer in wrong.items()}
    if cause := _inaccuracy(found, list(wrong.values()), tol, questions):
        left = {k: texts or [cause] for k, texts in left.items()}
    elif questions is not None:
        # A fault may cause errors and crashes too, so after one is named they are no evidence.
        solvable = [k for k, problem in enumerate(problems) if problem.solution is not None]
        judged = list(found.answers) if found.faults else [k for k in solvable if rows[k].counts]
        failed = set(wrong) if found.faults else {k for k in judged if rows[k].failed}
        failures = [problems[k] for k in sorted(failed)]
        solved = [problems[k] for k in judged if k not in failed]
        if failures and (trait := _pattern(found, failures, solved, tol, questions)):
            for k in failed:
                left.setdefault(k, []).append(f"it fails only {trait}")

    def diagnosed(k: int, row: Row) -> Row:
        rest = left.get(k, [])
        if found.faults and k in wrong:
            row = replace(row, unexplained=wrong[k].error)
            rest = [APART + text for text in rest or [UNKNOWN]]
        return replace(row, diagnoses=(*row.diagnoses, *found.named.get(k, ()), *rest))

    return [diagnosed(k, row) if row.failed else row for k, row in enumerate(rows)]


def _inaccuracy(
    found: Explanation, wrong: Sequence[Answer], tol: float, questions: Questions | None
) -> str | None:
    """The cause, if what the named faults leave is only a lack of digits."""
    if is_single_precision(wrong):
        return SINGLE
    if questions is None:
        return None

    def ask(problem: Problem) -> Answer | None:
        answer = questions.ask(problem)[1]
        return answer and found.allow_for(answer, tol)

    return EARLY if stops_early(wrong, ask, tol) else None


def _pattern(
    found: Explanation,
    failures: list[Problem],
    solved: list[Problem],
    tol: float,
    questions: Questions,
) -> str | None:
    """The trait to which the failures are confined, once the named faults are allowed for."""

    def fails(problem: Problem) -> bool | None:
        row, answer = questions.ask(problem)
        if not found.faults:
            return row.failed if row.counts else None
        answer = answer and found.allow_for(answer, tol)
        return None if answer is None else answer.error > tol

    return tested_pattern([*failures, *filter(fails, questions.failures)], solved, fails)
