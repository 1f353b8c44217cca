"""The verdicts on a solver."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from ..base.atomic import replacing
from ..base.errors import counted
from ..base.version import __version__
from .problem import Problem

PASS, SKIPPED = "pass", "skipped"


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
        Its `as_test()` is ready to paste.
    """

    rows: tuple[Row, ...]
    tol: float
    strict: bool
    _problems: tuple[Problem, ...] = field(repr=False)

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
        failures = [k for k, row in enumerate(self.rows) if row.failed]
        return self._problems[min(failures, key=lambda k: self.rows[k].d)] if failures else None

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
        for name, form in (
            ("distance", ".1e"),
            ("gap", ".1e"),
            ("wrong_edges", "d"),
            ("seconds", ".3f"),
        ):
            values = (getattr(row, name) for row in self.rows)
            shown[name] = ["" if value is None else format(value, form) for value in values]
        tables = (table.to_string(index=False) for table in (shown, self.groups))
        return "\n\n".join([*tables, conclusion(self)])


def conclusion(report: Report) -> str:
    judged = [row for row in report.rows if row.counts]
    good = sum(not row.failed for row in judged)
    lines = [
        f"{'PASSED' if report.passed else 'FAILED'}: {good} of {len(judged)} within {report.tol:g}."
    ]
    if excused := sum(not r.counts and r.verdict not in (PASS, SKIPPED) for r in report.rows):
        lines.append(
            f"Not counted, unless strict: no error on {counted(excused, 'problem')} "
            "with no solution."
        )
    for text in report.diagnoses:
        rows = [row for row in judged if text in row.diagnoses]
        example = f", such as {rows[0].detail}" if rows[0].detail else ""
        lines.append(f"- {text} ({counted(len(rows), 'problem')}{example})")
    if unexplained := sum(row.failed and not row.diagnoses for row in judged):
        lines.append(f"- no known fault explains {counted(unexplained, 'wrong answer')}")
    if (problem := report.smallest_failure) is not None:
        lines += ["", "The smallest failing problem:", "", problem.as_test(report.tol)]
    return "\n".join(lines)
