"""The verdicts on a solver."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from ..base.atomic import replacing
from ..base.errors import counted
from ..base.version import __version__
from ..result.display import encodable
from .diagnosis import STATE
from .problem import SMALL, Problem

PASS, SKIPPED = "pass", "skipped"

TOO_LARGE = "it ran out of time on a problem no larger"

_LONGEST_TEST = 20_000  # characters that are printed


@dataclass(frozen=True)
class Row:
    """One problem's result.

    `verdict` is "pass", "wrong", "error", "timeout", "crash", "overwrote_input", "missing" or
    "skipped". `distance` is the largest |Ψ_ij − Ψ*_ij| / √(Ψ*_ii Ψ*_jj). `counts` says whether
    the row has a say in `Report.passed`.
    """

    name: str
    group: str
    d: int
    verdict: str
    counts: bool
    distance: float | None = None
    gap: float | None = None
    wrong_edges: int | None = None
    seconds: float | None = None
    diagnoses: tuple[str, ...] = ()
    detail: str = ""

    @property
    def failed(self) -> bool:
        return self.counts and self.verdict != PASS


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `verify_solver` found; it prints as a table.

    Attributes
    ----------
    passed : bool
    diagnoses : tuple of str
        The faults found, the commonest first.
    rows : tuple of Row
    table, groups : DataFrame
        A row for each problem, and for each group.
    smallest_failure : Problem or None
        `verify_solver` shrinks it while it still fails. Its `as_test()` is ready to paste.
    """

    rows: tuple[Row, ...]
    tol: float
    strict: bool
    _problems: tuple[Problem, ...] = field(repr=False)
    _shrunk: Problem | None = None
    _before: Problem | None = None  # the call that must come first, if the solver keeps state
    _scalar: bool = False

    @property
    def passed(self) -> bool:
        return any(row.counts for row in self.rows) and not any(row.failed for row in self.rows)

    @property
    def diagnoses(self) -> tuple[str, ...]:
        named = [text for row in self.rows if row.failed for text in row.diagnoses]
        return tuple(sorted(dict.fromkeys(named), key=named.count, reverse=True))

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(asdict(row) for row in self.rows)

    @property
    def groups(self) -> pd.DataFrame:
        table = self.table
        passed, skipped = table.verdict == PASS, table.verdict == SKIPPED
        tally = pd.DataFrame({"passed": passed, "failed": ~passed & ~skipped, "skipped": skipped})
        return tally.groupby(table.group, sort=False).sum().reset_index()

    @property
    def smallest_failure(self) -> Problem | None:
        k = smallest_failing(self.rows)
        return None if k is None else self._shrunk or self._problems[k]

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report as JSON, also written to `path` if given. An infinite number is null."""

        def finite(row: Row) -> dict[str, Any]:
            return {key: None if value == math.inf else value for key, value in asdict(row).items()}

        record = {
            "library_version": __version__,
            "passed": self.passed,
            "tol": self.tol,
            "strict": self.strict,
            "diagnoses": self.diagnoses,
            "groups": self.groups.to_dict("records"),
            "rows": [finite(row) for row in self.rows],
        }
        text = json.dumps(record, indent=1, allow_nan=False)
        if path is not None:
            with replacing(path) as draft:
                draft.write_text(text + "\n", encoding="utf-8")
        return text

    def __repr__(self) -> str:
        shown = self.table[["name", "d", "verdict"]].copy()
        formats = {"distance": ".1e", "gap": ".1e", "wrong_edges": "d", "seconds": ".3f"}
        for name, form in formats.items():
            values = (getattr(row, name) for row in self.rows)
            shown[name] = ["" if value is None else format(value, form) for value in values]
        tables = (table.to_string(index=False) for table in (shown, self.groups))
        return encodable("\n\n".join([*tables, conclusion(self)]))


def smallest_failing(rows: Sequence[Row]) -> int | None:
    return min(
        (k for k, row in enumerate(rows) if row.failed), key=lambda k: rows[k].d, default=None
    )


def conclusion(report: Report) -> str:
    judged = [row for row in report.rows if row.counts]
    good = sum(not row.failed for row in judged)
    verdict = "PASSED" if report.passed else "FAILED"
    lines = [f"{verdict}: {good} of {len(judged)} within {report.tol:g}."]
    uncounted = [
        row for row in report.rows if not row.counts and row.verdict not in (PASS, SKIPPED)
    ]
    if late := [row for row in uncounted if row.d > SMALL]:
        untried = sum(row.detail == TOO_LARGE for row in report.rows)
        what = "it ran out of time" if late[0].verdict == "timeout" else "no answer was written"
        lines.append(
            f"Not counted: {what} on {counted(len(late), 'large problem')}, from d = "
            f"{min(row.d for row in late)}"
            + (f", and {untried} more were not tried." if untried else ".")
        )
    if excused := len(uncounted) - len(late):
        lines.append(
            f"Not counted, unless strict: no error on {counted(excused, 'problem')} "
            "with no solution."
        )
    for text in report.diagnoses:
        rows = [row for row in judged if text in row.diagnoses]
        example = f", such as {rows[0].detail}" if rows[0].detail else ""
        lines.append(f"- {text} ({counted(len(rows), 'problem')}{example})")
    if unexplained := sum(row.failed and not row.diagnoses for row in judged):
        blamed = "that may also explain" if STATE in report.diagnoses else "no known fault explains"
        lines.append(f"- {blamed} {counted(unexplained, 'wrong answer')}")
    if (problem := report.smallest_failure) is not None:
        test = _failing_test(report, problem)
        lines += ["", f"The smallest failing problem{', shrunk' * bool(report._shrunk)}:", "", test]
    return "\n".join(lines)


def _failing_test(report: Report, problem: Problem) -> str:
    test = problem.as_test(report.tol, scalar_alpha=report._scalar)
    if (before := report._before) is not None:
        inputs = "\n".join(before.as_inputs(report._scalar))
        test = f"# first, {before.name}\nimport numpy as np\n{inputs}\nsolver(C, weights)\n\n{test}"
    elif STATE in report.diagnoses:
        test = f"# By itself this passes. It failed only after the problems before it.\n{test}"
    if len(test) > _LONGEST_TEST:
        return f"# {problem.name}, with d = {len(problem.C)}; smallest_failure.as_test() gives it."
    return test
