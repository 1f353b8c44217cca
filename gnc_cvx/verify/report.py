"""The verdicts on a solver."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from gnc_cvx.base.atomic import replacing
from gnc_cvx.base.errors import counted
from gnc_cvx.base.terminal import encodable
from gnc_cvx.base.version import __version__

from .answers import SMALL
from .diagnosis import CAUSES, STATE
from .problem import GENERATED, Problem
from .ranges import ranges_of
from .rows import NOT_TRIED, PASS, SKIPPED, Row
from .rule import BACKWARD_SHARE

TOO_HARD = "not asked, since the solver gave no answer to an easier problem"

# It starts each diagnosis of what a named fault leaves unexplained.
APART = "apart from that, "

# Why a large or ill-conditioned problem has no answer, by its verdict.
_UNANSWERED = {
    "timeout": "it ran out of time on {}",
    "missing": "no answer was written on {}",
    NOT_TRIED: "it did not try {}",
    "error": "it gave up with an error on {}",
}

_LONGEST_TEST = 20_000  # characters that are printed
_GENERATED_SHOWN = 10  # of the generated problems, only so many failures are printed


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `verify_solver` found; it prints as a table.

    Attributes
    ----------
    passed : bool
        No problem that counts was failed.
    complete : bool
        False if large or ill-conditioned problems went unanswered, as they may without counting.
    diagnoses : tuple of str
        The faults found, the commonest first.
    rows : tuple of Row
    table, groups : DataFrame
        A row for each problem, and for each group.
    smallest_failure : Problem or None
        `verify_solver` shrinks it while it still fails. Its `as_test()` is ready to paste.
    violation : str
        The optimality conditions that the solver's answer to it violates, and at which entries.
    ranges : dict
        For each measure of the problems that counted, such as their size or their weights, its
        least and its greatest value.
    random_state : int or None
        The seed of the generated problems, if the run had any.
    warm_up_seconds : float or None
        How much longer a first call took than the same call again.
    """

    rows: tuple[Row, ...]
    tol: float
    strict: bool
    _problems: tuple[Problem, ...] = field(repr=False)
    _shrunk: tuple[Problem, Row] | None = None
    _before: Problem | None = None  # the call that must come first, if the solver keeps state
    _scalar: bool = False
    warm_up_seconds: float | None = None
    random_state: int | None = None

    @property
    def passed(self) -> bool:
        return any(row.counts for row in self.rows) and not any(row.failed for row in self.rows)

    @property
    def complete(self) -> bool:
        return not _unanswered(self.rows)

    @property
    def diagnoses(self) -> tuple[str, ...]:
        named = [text for row in self.rows if row.failed for text in row.diagnoses]
        texts = dict.fromkeys(named)
        return tuple(sorted(texts, key=lambda text: (text.startswith(APART), -named.count(text))))

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(asdict(row) for row in self.rows)

    @property
    def groups(self) -> pd.DataFrame:
        table = self.table
        passed, skipped = table.verdict == PASS, table.verdict.isin([SKIPPED, NOT_TRIED])
        tally = pd.DataFrame({"passed": passed, "failed": ~passed & ~skipped, "skipped": skipped})
        return tally.groupby(table.group, sort=False).sum().reset_index()

    @property
    def smallest_failure(self) -> Problem | None:
        return self._smallest[0] if self._smallest else None

    @property
    def violation(self) -> str:
        row = self._smallest[1] if self._smallest else None
        return row.detail if row and row.distance is not None else ""

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return ranges_of(p for p, row in zip(self._problems, self.rows, strict=True) if row.counts)

    @property
    def _smallest(self) -> tuple[Problem, Row] | None:
        k = smallest_failing(self.rows)
        return None if k is None else self._shrunk or (self._problems[k], self.rows[k])

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report as JSON, also written to `path` if given. An infinite number is null."""

        def finite(row: Row) -> dict[str, Any]:
            return {key: None if value == math.inf else value for key, value in asdict(row).items()}

        record = {
            "library_version": __version__,
            "passed": self.passed,
            "complete": self.complete,
            "warm_up_seconds": self.warm_up_seconds,
            "tol": self.tol,
            "strict": self.strict,
            "diagnoses": self.diagnoses,
            "violation": self.violation,
            "random_state": self.random_state,
            "ranges": self.ranges,
            "groups": self.groups.to_dict("records"),
            "rows": [finite(row) for row in self.rows],
        }
        text = json.dumps(record, indent=1, allow_nan=False)
        if path is not None:
            with replacing(path) as draft:
                draft.write_text(text + "\n", encoding="utf-8")
        return text

    def __repr__(self) -> str:
        fixed = [row for row in self.rows if not row.group.startswith(GENERATED)]
        failed = [row for row in self.rows if row.group.startswith(GENERATED) and row.failed]
        rows = fixed + failed[:_GENERATED_SHOWN]
        shown = pd.DataFrame(map(asdict, rows), columns=["name", "d", "verdict"])
        formats = {"distance": ".1e", "gap": ".1e", "wrong_edges": "d", "seconds": ".3f"}
        formats |= {"objective": ".6f", "objective_of_stages": ".6f", "is_local_minimum": ""}
        formats |= {"above_minimum": ".1e"}
        for name, form in formats.items():
            values = [getattr(row, name) for row in rows]
            if any(value is not None for value in values):
                shown[name] = ["" if value is None else format(value, form) for value in values]
        ranges = [(name, f"{low:.3g}", f"{high:.3g}") for name, (low, high) in self.ranges.items()]
        tried = pd.DataFrame(ranges, columns=["ranges tried", "from", "to"])
        tables = (each.to_string(index=False) for each in (shown, self.groups, tried) if len(each))
        return encodable("\n\n".join([*tables, conclusion(self)]))


def smallest_failing(rows: Sequence[Row]) -> int | None:
    return min(
        (k for k, row in enumerate(rows) if row.failed), key=lambda k: rows[k].d, default=None
    )


def conclusion(report: Report) -> str:
    lines = [*_summary(report), *_objectives(report.rows), *_findings(report)]
    if (problem := report.smallest_failure) is not None:
        test = _failing_test(report, problem)
        if report.violation:
            lines.append(f"On the problem below, with indices from 0: {report.violation}")
        lines += ["", f"The smallest failing problem{', shrunk' * bool(report._shrunk)}:", "", test]
    return "\n".join(lines)


def _unanswered(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not row.counts and row.verdict in _UNANSWERED and _is_hard(row)]


def _is_hard(row: Row) -> bool:
    """Of a row that does not count, whether that is because it is large or ill-conditioned."""
    return row.d > SMALL or row.group.startswith(GENERATED)


def _summary(report: Report) -> Iterator[str]:
    rows, unanswered = report.rows, _unanswered(report.rows)
    judged, untried = sum(row.counts for row in rows), sum(row.detail == TOO_HARD for row in rows)
    tally = f"{judged - sum(row.failed for row in rows)} of {judged} within {report.tol:g}"
    verdict = "FAILED" if not report.passed else "PASSED" if report.complete else "PARTLY PASSED"
    more = f"; {len(unanswered) + untried} more went unanswered" * bool(unanswered)
    yield f"{verdict}: {tally}{more}."
    if not judged:
        yield "No problem counts, so nothing was shown. Those with no solution count if strict."
    for ending, words in _UNANSWERED.items():
        sizes = [row.d for row in unanswered if row.verdict == ending]
        if large := [d for d in sizes if d > SMALL]:
            what = words.format(counted(len(large), "large problem"))
            rest = f", and {untried} more were not tried" if untried else ""
            yield f"Not counted: {what}, from d = {min(large)}{rest}."
        if n_others := len(sizes) - len(large):
            yield f"Not counted: {words.format(counted(n_others, 'ill-conditioned problem'))}."
    if errors := [row.detail for row in unanswered if row.verdict == "error"]:
        yield f"The first such error: {errors[0]}"
    if excused := sum(row.verdict == PASS and (row.distance or 0) > report.tol for row in rows):
        yield (
            f"Passed only as the answer for a C within {BACKWARD_SHARE * report.tol:g} of the one "
            f"given: {counted(excused, 'problem')}."
        )
    if report.random_state is not None:
        n_generated = sum(row.group.startswith(GENERATED) for row in rows)
        yield f"Generated from the seed {report.random_state}: {counted(n_generated, 'problem')}."
    if skipped := sum(row.verdict == SKIPPED for row in rows) - untried:
        yield f"Skipped: {counted(skipped, 'problem')} with weights that the solver does not take."
    uncounted = sum(not row.counts and row.verdict not in (PASS, SKIPPED) for row in rows)
    if silent := uncounted - len(unanswered):
        count = counted(silent, "problem")
        yield f"Not counted, unless strict: no error on {count} with no solution."
    if (seconds := report.warm_up_seconds or 0) >= 1:
        yield f"Warming up took {seconds:.1f} s, which does not count against the time limit."


def _objectives(rows: Sequence[Row]) -> Iterator[str]:
    """Of a solver for the nonconvex problem."""
    gains = [
        row.objective_of_stages - row.objective
        for row in rows
        if row.objective is not None and row.objective_of_stages is not None
    ]
    if gains:
        lower, higher = sum(gain > 1e-6 for gain in gains), sum(gain < -1e-6 for gain in gains)
        yield (
            f"Its objective is lower than that of our four stages on {counted(lower, 'problem')}, "
            f"higher on {higher}, and within 1e-6 on {len(gains) - lower - higher}."
        )
    if excesses := [row.above_minimum for row in rows if row.above_minimum is not None]:
        above = [excess for excess in excesses if excess > 1e-6]
        worst = f", by up to {max(above):.2g}" if above else ""
        yield (
            f"Of {counted(len(excesses), 'problem')} whose global minimum is known, it is above "
            f"that on {len(above)}{worst}."
        )
    if saddles := sum(row.verdict == PASS and row.is_local_minimum is False for row in rows):
        yield f"Passed as stationary, but not a local minimum: {counted(saddles, 'answer')}."


def _findings(report: Report) -> Iterator[str]:
    failed = [row for row in report.rows if row.failed]
    for text in report.diagnoses:
        rows = [row for row in failed if text in row.diagnoses]
        more = f", such as {rows[0].detail}" if rows[0].verdict == "error" else ""
        if text.startswith(APART):
            more = f", still off by up to {max(row.unexplained or 0 for row in rows):.1e}"
        yield f"- {text} ({counted(len(rows), 'problem')}{more})"
    if unexplained := sum(not row.diagnoses for row in failed):
        known = CAUSES.intersection(report.diagnoses)
        blamed = "that may also explain" if known else "no known fault explains"
        yield f"- {blamed} {counted(unexplained, 'wrong answer')}"


def _failing_test(report: Report, problem: Problem) -> str:
    test = problem.as_test(report.tol, scalar_alpha=report._scalar)
    if (before := report._before) is not None:
        first = "\n".join([*before.as_inputs(report._scalar), before.as_call()])
        test = f"# first, {before.name}\nimport numpy as np\n{first}\n\n{test}"
    elif STATE in report.diagnoses:
        test = f"# By itself this passes. It failed only after the problems before it.\n{test}"
    if len(test) > _LONGEST_TEST:
        return f"# {problem.name}, with d = {len(problem.C)}; smallest_failure.as_test() gives it."
    return test
