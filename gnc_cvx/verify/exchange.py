"""The catalogue as CSV files, for solvers in other languages, and their answers back."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..base.errors import InputError
from ..base.folder import check_folder, write_files
from ..linalg.matrices import Array
from ..reading.matrix import read_square
from .catalogue import catalogue
from .judge import Attempt, Standard, judge
from .problem import make_problem
from .report import SKIPPED, Report

INDEX = "problems.csv"

_INSTRUCTIONS = """\
problems.csv lists the problems. Each has a folder with C.csv and weights.csv (no header;
Inf forces an entry to zero). Its alpha is the weight, where one number describes them all.

Minimise  <C, Psi> - log det Psi + sum over all i, j of weights[i, j] * |Psi[i, j]|.

Write Psi to answer.csv in that folder, with 17 digits. Where your solver reports an error,
write its message to error.txt instead. Answer them in order and in one process, since some are
there to expose leaked state. Past d = 30, a problem that takes too long may be left unanswered.
Then run: gnc-cvx verify --answers THIS_FOLDER
"""


def export_problems(folder: Path, standard: Standard, *, force: bool) -> int:
    """Write the problems that `standard` covers, and return how many."""
    problems = [problem for problem in catalogue(planted=True) if standard.covers(problem)]
    files = {"README.txt": _INSTRUCTIONS}
    for problem in problems:
        files[f"{problem.name}/C.csv"] = _as_csv(problem.C)
        files[f"{problem.name}/weights.csv"] = _as_csv(problem.weights)
    index = [{"name": p.name, "group": p.group, "d": len(p.C), "alpha": p.alpha} for p in problems]
    files[INDEX] = pd.DataFrame(index).to_csv(index=False, lineterminator="\n")
    check_folder(folder, files, force=force)
    write_files(folder, files)
    return len(problems)


def judge_answers(folder: Path, standard: Standard) -> Report:
    """The problems are read back too, so a folder from any release is judged as it stands."""
    try:
        index = pd.read_csv(folder / INDEX, usecols=["name", "group"], dtype=str, na_filter=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {folder / INDEX} ({error}). Give the folder that --export wrote."
        ) from None
    if index.empty or not all(re.fullmatch(r"[\w-]+", name) for name in index["name"]):
        raise InputError(f"{folder / INDEX} does not list problems. Export them again.")
    problems, attempts = [], []
    for name, group in zip(index["name"], index["group"], strict=True):
        C, L = (read_square(folder / name / file).data for file in ("C.csv", "weights.csv"))
        problems.append(problem := make_problem(name, group, C, L))
        attempts.append(_attempt(folder / name) if standard.covers(problem) else Attempt(SKIPPED))
    return judge(problems, attempts, standard)


def _attempt(folder: Path) -> Attempt:
    answer, error = folder / "answer.csv", folder / "error.txt"
    if answer.exists():
        try:
            return Attempt("returned", read_square(answer).data.to_numpy())
        except InputError as fault:
            return Attempt("returned", str(fault))
    if error.exists():
        return Attempt("error", error.read_text(encoding="utf-8", errors="replace"))
    return Attempt("missing")


def _as_csv(matrix: Array) -> str:
    rows = (",".join("Inf" if x == np.inf else repr(x) for x in row) for row in matrix.tolist())
    return "\n".join(rows) + "\n"
