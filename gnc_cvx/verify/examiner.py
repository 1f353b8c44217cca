"""Puts problems to a solver: those of the run, of an exploration, and of a diagnosis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from tqdm import tqdm

from gnc_cvx.base.deadline import Deadline

from .answers import SMALL
from .generated import Sampler
from .judge import Assessment, Questions, report_on
from .problem import Problem
from .report import TOO_HARD, Report, smallest_failing
from .rows import SKIPPED, Attempt, Row, Standard, assess, gave_up
from .shrinking import shrink

# An exploration ends early once it has found this many failures, which is enough to diagnose them.
_ENOUGH_FAILURES = 30


class Examiner:
    """It keeps the run's problems and their assessments, and what the solver has given up on."""

    def __init__(self, call: Callable[..., Attempt], standard: Standard) -> None:
        self.call, self.standard = call, standard
        self.problems: list[Problem] = []
        self.assessed: list[Assessment] = []
        # A problem of this size or sensitivity has had no answer in time, so none beyond is asked.
        self.too_large = self.too_sensitive = math.inf

    def ask(self, problem: Problem) -> Assessment:
        """Put one problem to the solver, without making it part of the run."""
        d = len(problem.C)
        is_too_sensitive = problem.is_ill_conditioned and problem.sensitivity >= self.too_sensitive
        if not self.standard.covers(problem):
            attempt = Attempt(SKIPPED)
        elif d >= self.too_large or is_too_sensitive:
            attempt = Attempt(SKIPPED, TOO_HARD)
        else:
            attempt = self.call(*problem.arguments(self.standard.scalar_alpha).values())
        if gave_up(problem, attempt):
            self.too_sensitive = problem.sensitivity
        elif attempt.excused and d > SMALL:
            self.too_large = d
        return assess(problem, attempt, self.standard)

    def record(self, problem: Problem) -> Row:
        """Ask, as part of the run."""
        self.problems.append(problem)
        self.assessed.append(self.ask(problem))
        return self.assessed[-1][0]

    def run(self, problems: Sequence[Problem]) -> None:
        for problem in tqdm(problems, "Verifying", disable=None, delay=1, leave=False):
            self.record(problem)

    def explore(self, sampler: Sampler, seed: int, seconds: float) -> None:
        """Add generated problems to the run for so long, steering towards the largest errors."""
        deadline, failures = Deadline.after(seconds), []

        def error_on(problem: Problem) -> float:
            if (row := self.record(problem)).failed:
                failures.append(row)
            # Dividing by the sensitivity keeps the search from ending up only where it is largest.
            return math.inf if row.failed else (row.distance or 0.0) / problem.sensitivity

        draws = sampler.explore(seed, error_on)
        for _ in tqdm(draws, "Exploring", unit=" draws", disable=None, delay=1, leave=False):
            if deadline.passed or len(failures) >= _ENOUGH_FAILURES:
                break

    def report(self, restart: Callable[[], None]) -> Report:
        """The smallest failure is tried again after `restart`, and shrunk if it recurs."""
        problems, assessed, standard = self.problems, self.assessed, self.standard
        rows = [row for row, _ in assessed]
        k = smallest_failing(rows)
        if k is None or rows[k].verdict == "timeout" or problems[k].solution is None:
            return report_on(problems, assessed, standard)

        def ask_afresh(*sequence: Problem) -> Row:
            restart()
            return [self.ask(problem)[0] for problem in sequence][-1]

        first = ask_afresh(problems[k])
        if first.counts and not first.failed:
            earlier = [problems[m] for m in range(k) if rows[m].verdict != SKIPPED][-1:]
            before = earlier[0] if earlier and ask_afresh(*earlier, problems[k]).failed else None
            return replace(report_on(problems, assessed, standard, stateful=k), _before=before)

        def fails_alike(row: Row) -> bool:
            """In the same way, and not by a hair."""
            least = min(first.distance or 0.0, 10 * standard.tol) / 2
            same = (row.verdict, row.diagnoses) == (first.verdict, first.diagnoses)
            return row.failed and same and (row.distance or 0.0) >= least

        small = shrink(problems[k], lambda problem: fails_alike(self.ask(problem)[0]))
        # The calls that shrank it shared a process, so state may be what made one of them fail.
        if small is problems[k] or not fails_alike(row := ask_afresh(small)):
            return report_on(problems, assessed, standard, Questions(self.ask))
        report = report_on(problems, assessed, standard, Questions(self.ask, (small,)))
        return replace(report, _shrunk=(small, row))
