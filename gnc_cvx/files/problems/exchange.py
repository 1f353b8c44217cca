"""Problems as a folder of CSV files, for solvers in other languages, and their answers back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.folder import check_folder, write_files
from gnc_cvx.verify.judge import judge
from gnc_cvx.verify.kinds import PathProblem
from gnc_cvx.verify.nonconvex import NonconvexProblem, as_nonconvex
from gnc_cvx.verify.problem import Problem
from gnc_cvx.verify.report import Report
from gnc_cvx.verify.rows import NOT_TRIED, SKIPPED, Attempt, Standard

from .problem import problem_files, problem_folders, read_beside, read_entries, read_problem

INDEX = "problems.csv"

# Version 1 has no column for this. It let a large problem go unanswered without a word.
# Version 3 is written only with the column require_global, which an earlier release would ignore.
_VERSION, _GLOBAL_VERSION = "2", "3"

_PARTS = ("sparse_part.csv", "low_rank_part.csv")

_INSTRUCTIONS = """\
problems.csv lists the problems. Each has a folder with C.csv and weights.csv (no header;
Inf forces an entry to zero). Its alpha is the weight, where one number describes them all.

Minimise  <C, Psi> - log det Psi + sum over all i, j of weights[i, j] * |Psi[i, j]|.
{}
Write Psi to answer.csv in that folder, with 17 digits. Where your solver reports an error,
write its message to error.txt instead. Answer them in order and in one process, since some are
there to expose leaked state. A folder with no answer counts as a failure. Past d = 30, or where
problems.csv says ill_conditioned, you may leave out a problem that takes too long: write the
reason to skipped.txt.
Then run: gnc-cvx verify --answers THIS_FOLDER
"""

# Each goes into the instructions if some problem has this file, or this column in the index.
_FURTHER = {
    "start.csv": "Start from the matrix in start.csv.",
    "path": "The problems with the same path share their C. Solve them in one call, in order.",
    "hidden_weight.csv": """\
Here Psi = S - H, with H positive semidefinite. The weights are on S, and <M, H> is added, with M
in hidden_weight.csv. In place of answer.csv, write S to sparse_part.csv, and H to
low_rank_part.csv.""",
    "constraints.csv": """\
Psi must meet constraints.csv. Each row of a constraint is the sum of value * Psi[i, j] over its
lines, with i and j from 1; a line with i = j = 0 adds its value alone. By the cone, the rows must
be zero, or nonnegative, or, filling a square matrix one row after another, semidefinite.""",
    "penalty": """\
Here the last term is instead the sum over i != j of p(|Psi[i, j]|), where p is the penalty in
problems.csv, with that alpha and gamma. Any stationary point is right.""",
    "require_global": "With require_global, though, only the global minimum is right.",
}


def export_problems(folder: Path, problems: Sequence[Problem], *, force: bool) -> None:
    # The names become folders, and cells of a spreadsheet.
    names = [re.sub(r"[^\w-]+", "-", p.name).strip("-") or "problem" for p in problems]
    if alike := [p.name for p, name in zip(problems, names, strict=True) if names.count(name) > 1]:
        raise InputError(f"The names {listing(alike)} differ only in their signs. Rename them.")
    index = pd.DataFrame(map(_index_row, names, problems)).dropna(axis=1, how="all")
    index = index.reindex(columns=[*dict.fromkeys(["name", "group", "d", "alpha", *index])])
    files = {
        f"{name}/{file}": text
        for name, problem in zip(names, problems, strict=True)
        for file, text in problem_files(problem).items()
    }
    present = {Path(file).name for file in files} | set(index)
    further = "".join(f"\n{text}\n" for key, text in _FURTHER.items() if key in present)
    files["README.txt"] = _INSTRUCTIONS.format(further)
    version = _GLOBAL_VERSION if "require_global" in index else _VERSION
    files[INDEX] = index.assign(version=version).to_csv(index=False, lineterminator="\n")
    check_folder(folder, files, force=force)
    # What an earlier export left in these folders would be read as part of the problem.
    optional = [f"{name}/{file}" for name in names for file in _FURTHER if file.endswith(".csv")]
    write_files(folder, files, [file for file in optional if file not in files], force=force)


def _index_row(name: str, problem: Problem) -> dict[str, object]:
    row = {"name": name, "group": problem.group, "d": len(problem.C), "alpha": problem.alpha}
    row["ill_conditioned"] = problem.is_ill_conditioned or None
    if isinstance(problem, PathProblem):
        row["path"] = name.rpartition("-")[0]
    if isinstance(problem, NonconvexProblem):
        row |= {"penalty": problem.penalty, "gamma": problem.gamma}
        row["require_global"] = problem.require_global or None
    return row


def read_problems(folder: Path) -> dict[Path, Problem]:
    """By their folders. Without an index, every subfolder is one of the user's own."""
    if (index := _read_index(folder)) is None:
        return {path: read_problem(path, path.absolute().name) for path in problem_folders(folder)}
    problems = {}
    for row in index.to_dict("records"):
        problem = read_problem(path := folder / row["name"], row["name"], row["group"])
        if row.get("penalty"):
            gamma = float(pd.to_numeric(text, "coerce")) if (text := row.get("gamma")) else None
            problem = as_nonconvex(problem, row["penalty"], gamma, bool(row.get("require_global")))
        problems[path] = problem
    return problems


def judge_answers(folder: Path, standard: Standard) -> Report:
    """The problems are read back too, so a folder from any release is judged as it stands."""
    problems, index = read_problems(folder), _read_index(folder)
    silent = Attempt("missing", excused=index is not None and "version" not in index)
    attempts = [
        (_attempt(path) or silent) if standard.covers(problem) else Attempt(SKIPPED)
        for path, problem in problems.items()
    ]
    return judge(list(problems.values()), attempts, standard)


def _read_index(folder: Path) -> pd.DataFrame | None:
    if not (path := folder / INDEX).exists():
        return None
    try:
        index = pd.read_csv(path, dtype=str, na_filter=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} ({error}). Export the problems again.") from None
    listed = not index.empty and {"name", "group"} <= set(index)
    if not listed or not index["name"].str.fullmatch(r"[\w-]+").all():
        raise InputError(f"{path} does not list problems. Export them again.")
    if "version" in index and set(index["version"]) not in ({_VERSION}, {_GLOBAL_VERSION}):
        raise InputError(
            f"{path} is of a version that this release does not know. Upgrade gnc_cvx."
        )
    return index


def _attempt(folder: Path) -> Attempt | None:
    files = _PARTS if (folder / _PARTS[0]).exists() else ("answer.csv",)
    if (folder / files[0]).exists():
        try:
            C = read_entries(folder / "C.csv")
            parts = np.array([read_beside(C, folder / file) for file in files])
        except InputError as fault:
            return Attempt("returned", str(fault))
        return Attempt("returned", parts if len(parts) > 1 else parts[0])
    for file, ending in (("error.txt", "error"), ("skipped.txt", NOT_TRIED)):
        if (folder / file).is_file():
            text = (folder / file).read_text(encoding="utf-8", errors="replace")
            return Attempt(ending, text, excused=ending == NOT_TRIED)
    return None
