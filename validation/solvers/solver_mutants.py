"""Scores the verifier on bugs that no person chose: mutants of short solvers, made by machine.

A mutant is wrong if `long_test` rejects it. A hash of each mutant puts it in one of two halves. The
verifier was developed on the first, and the second is the one that is reported. It needs os.fork.
"""

from __future__ import annotations

import inspect
import signal
import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import takewhile
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from gnc_cvx import textbook
from gnc_cvx.verify import child
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.diagnosis import CAUSES
from gnc_cvx.verify.examiner import Examiner
from gnc_cvx.verify.problem import Problem
from gnc_cvx.verify.report import APART
from gnc_cvx.verify.rows import Attempt, Standard
from gnc_cvx.verify.run import problems_for

from ..output import Run
from ..peers import in_child
from . import classical, long_test, plain, shortcuts, splitting
from .mutants import Mutant, mutants

DEVELOPMENT, UNTOUCHED = 0, 1

# The long test has this many problems. A mutant that is right but slow is cut off after so long.
LONG_PROBLEMS, LONG_SECONDS = 2000, 10.0

TIMEOUT = 2.0  # for each call. These limits count processor time, so other work does not move them.


class Subject(NamedTuple):
    """A correct solver, and the module whose mutants may break it."""

    module: ModuleType
    solver: Callable[[Any], Callable[..., Any]]  # from that module, or a mutant of it
    kind: str = "stage"


def _textbook_until_stationary(module: Any) -> Callable[..., Any]:
    def solver(C: np.ndarray, alpha: float) -> np.ndarray:
        psi = np.zeros_like(C)
        for _ in range(1000):
            psi, before = shortcuts.solve(C, module.scad_weights(psi, alpha)), psi
            if np.abs(psi - before).max() < 1e-7:
                break
        return psi

    return solver


# A mutant belongs to the first subject that runs its line.
SUBJECTS = {
    "The textbook's solver": Subject(textbook, lambda m: m.solve_stage),
    "The textbook's SCAD": Subject(textbook, _textbook_until_stationary, "nonconvex"),
    "Proximal Newton": Subject(plain, lambda m: m.Plain()),
    "ADMM": Subject(splitting, lambda m: m.admm),
    "ADMM with hidden factors": Subject(
        splitting, lambda m: lambda C, L, M: m.admm(C, L, M=M), "hidden"
    ),
    "Block descent": Subject(classical, lambda m: m.block_descent),
    "Proximal gradient": Subject(classical, lambda m: m.proximal_gradient),
    "The strong rule": Subject(shortcuts, lambda m: m.strong_rule),
    "Reweighting": Subject(shortcuts, lambda m: m.reweighted, "nonconvex"),
}


def loaded(module: ModuleType, source: str) -> ModuleType:
    """The source as a module. A compiled function that the mutation left alone is reused."""
    copy = ModuleType(module.__name__)
    copy.__package__ = module.__package__
    exec(compile(source.replace("cache=True", "boundscheck=True"), "mutant", "exec"), vars(copy))
    for name, value in vars(module).items():
        if hasattr(value, "py_func") and _code(value) == _code(getattr(copy, name)):
            setattr(copy, name, value)
    return copy


def _code(compiled: Any) -> tuple:
    code = compiled.py_func.__code__
    return code.co_code, code.co_consts, code.co_names


def lines_run(subject: Subject) -> set[int]:
    """The lines of its module that the solver runs, and those of the compiled code it calls."""
    file, lines = subject.module.__file__, set()

    def trace(frame: Any, event: str, _: Any) -> Any:
        if frame.f_code.co_filename != file:
            return None
        lines.add(frame.f_lineno)
        lines.update(
            _compiled_lines(subject.module, frame.f_code.co_names) if event == "call" else ()
        )
        return trace

    solver = subject.solver(subject.module)
    sys.settrace(trace)
    try:
        for arguments in long_test.problems(subject.kind, 20):
            solver(*arguments)
    finally:
        sys.settrace(None)
    return lines


def _compiled_lines(module: ModuleType, names: tuple[str, ...]) -> set[int]:
    lines: set[int] = set()
    for function in (getattr(getattr(module, name, None), "py_func", None) for name in names):
        if function is not None:
            source, first = inspect.getsourcelines(function)
            lines.update(range(first, first + len(source)))
    return lines


def planned(half: int) -> list[tuple[str, Mutant]]:
    """The mutants of this half, each with the name of its subject."""
    tasks, taken = [], set()
    for name, subject in SUBJECTS.items():
        lines = {(subject.module, line) for line in lines_run(subject)} - taken
        taken |= lines
        for mutant in mutants(inspect.getsource(subject.module)):
            is_in_half = zlib.crc32(f"{name} {mutant}".encode()) % 2 == half
            if (subject.module, mutant.line) in lines and is_in_half:
                tasks.append((name, mutant))
    return tasks


class OutOfTime(BaseException):
    """It is no `Exception`, so that neither a solver nor `child.call` catches it."""


def _ring(*_: object) -> None:
    raise OutOfTime


class _PauseForCompiling(event.Listener):
    """A mutant may pass new types to a compiled function. Compiling it must not use up its time."""

    def __init__(self) -> None:
        self.left: list[float] = []  # a stack, since one compilation may start another

    def on_start(self, _: Any) -> None:
        self.left.append(signal.setitimer(signal.ITIMER_PROF, 0)[0])

    def on_end(self, _: Any) -> None:
        signal.setitimer(signal.ITIMER_PROF, self.left.pop())


def attempt(solver: Callable[..., Any], *arguments: Any) -> Attempt:
    """One call in this process, as the verifier's child would report it."""
    signal.signal(signal.SIGPROF, _ring)
    signal.setitimer(signal.ITIMER_PROF, TIMEOUT)
    try:
        with event.install_listener("numba:compile", _PauseForCompiling()):
            return Attempt(*child.call(solver, *arguments))
    except OutOfTime:
        return Attempt("timeout", None, TIMEOUT, excused=True)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _ready(subject: Subject, source: str) -> Callable[..., Any]:
    """The mutant's solver, with its compiled functions compiled."""
    module = loaded(subject.module, source)
    for name, value in vars(subject.module).items():
        for signature in getattr(value, "signatures", ()):
            with suppress(Exception):  # then every call will fail in the same way
                getattr(module, name).compile(signature)
    return subject.solver(module)


@cache
def questions(name: str) -> tuple[list[tuple], tuple[Problem, ...]]:
    """The problems of the long test and of the default run. It also compiles the subject."""
    subject = SUBJECTS[name]
    long = list(long_test.problems(subject.kind, LONG_PROBLEMS))
    subject.solver(subject.module)(*long[0])
    default = problems_for(Choice(subject.kind), Standard(), None, 0)
    return long, tuple(problem for problem in default if problem.solution is not None)


def outcome(name: str, source: str) -> str:
    """The mutant is "right", or it is wrong and "caught" or "missed".

    In both tests, a failure counts only if the unmutated solver passes that problem in good time.
    """
    subject, (long, default) = SUBJECTS[name], questions(name)
    original, mutant = subject.solver(subject.module), _ready(subject, source)

    def is_rejected(arguments: tuple) -> bool:
        if long_test.is_right(subject.kind, arguments, attempt(mutant, *arguments).result):
            return False
        _, result, seconds, _ = attempt(original, *arguments)
        return seconds < TIMEOUT / 10 and long_test.is_right(subject.kind, arguments, result)

    def is_caught(problem: Problem) -> bool:
        if not examiner.record(problem).failed:
            return False
        row = Examiner(partial(attempt, original), Standard()).record(problem)
        return row.verdict == "pass" and row.seconds < TIMEOUT / 3

    deadline = time.process_time() + LONG_SECONDS
    if not any(map(is_rejected, takewhile(lambda _: time.process_time() < deadline, long))):
        return "right"
    examiner = Examiner(partial(attempt, mutant), Standard())
    return "caught" if any(map(is_caught, default)) else "missed"


def guarded(name: str, mutant: Mutant) -> str:
    """A mutant that hangs in compiled code, or that cannot be loaded, is left out of the score."""
    questions(name)  # so that every fork inherits them
    try:
        result = in_child(partial(outcome, name, mutant.source), 200)
    except (TimeoutError, RuntimeError):
        result = "left out"
    if result in ("missed", "left out"):
        print(f"{result}: {name}: {mutant}", flush=True)
    return result


def claims(name: str, source: str) -> list[str]:
    """The causes and the patterns that are claimed of a mutant, on an eighth of the default run."""
    examiner = Examiner(partial(attempt, _ready(SUBJECTS[name], source)), Standard())
    examiner.run([problem for problem in questions(name)[1] if len(problem.C) <= 30][::8])
    texts = (text.removeprefix(APART) for text in examiner.report(lambda: None).diagnoses)
    return [text for text in texts if text in CAUSES or text.startswith("it fails only")]


def diagnosed(name: str, mutant: Mutant) -> list[str] | None:
    """It prints each claim beside the mutation, for a reader to judge. None if it is too slow."""
    try:
        questions(name)
        found = in_child(partial(claims, name, mutant.source), 30)
    except (TimeoutError, RuntimeError):
        return None
    if found:
        print(f"diagnosed: {name}: {mutant}: {'; '.join(found)}", flush=True)
    return found


def main(run: Run, half: int = UNTOUCHED) -> None:
    tasks = planned(half)[:: run.size(1, 100)]
    outcomes = run.map("Mutants", guarded, tasks)
    by_subject = {name: Counter[str]() for name in (*SUBJECTS, "All")}
    for (name, _), result in zip(tasks, outcomes, strict=True):
        by_subject[name][result] += 1
        by_subject["All"][result] += 1
    rows = [
        {
            "Solver": name,
            "Mutants": tally.total(),
            "Left out": tally["left out"],
            "Wrong": tally["caught"] + tally["missed"],
            "Caught": tally["caught"],
        }
        for name, tally in by_subject.items()
    ]
    run.table("solver-mutants", rows)

    caught = [task for task, result in zip(tasks, outcomes, strict=True) if result == "caught"]
    found = [each for each in run.map("Diagnoses", diagnosed, caught[::6]) if each is not None]
    run.text(
        "mutant-diagnoses",
        f"Of {len(found)} caught mutants that were diagnosed within 30 s each, "
        f"{sum(map(bool, found))} were given a cause or a pattern.",
    )
