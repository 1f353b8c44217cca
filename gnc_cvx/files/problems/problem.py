"""One problem as CSV files in a folder, and back. docs/formats.md has the format."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.core.certificate.cones import CONES, SEMIDEFINITE, Constraint
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.models import Constrained
from gnc_cvx.core.solvers import ConstraintFunction
from gnc_cvx.files.reading.matrix import read_square
from gnc_cvx.verify.kinds import WarmProblem
from gnc_cvx.verify.problem import Problem

# Those that a problem's folder may hold, as NAME.csv.
_MATRICES = ("C", "weights", "hidden_weight", "start")

_CONSTRAINTS = "constraints.csv"
_COLUMNS = ["constraint", "cone", "row", "i", "j", "value"]


def problem_files(problem: Problem) -> dict[str, str]:
    matrices = problem.matrices
    files = {f"{name}.csv": _as_csv(matrices[name]) for name in _MATRICES if name in matrices}
    if isinstance(problem.model, Constrained):
        files[_CONSTRAINTS] = _constraints_as_csv(problem.model.constraints, len(problem.C))
    return files


def read_problem(folder: Path, name: str, group: str = "your problems") -> Problem:
    try:
        C = read_entries(folder / "C.csv")
        given: dict[str, Any] = {
            key: read_beside(C, path, number=key != "start")
            for key in _MATRICES[1:]
            if (path := folder / f"{key}.csv").exists() or key == "weights"
        }
        if (folder / _CONSTRAINTS).exists():
            given["constraints"] = _read_constraints(folder / _CONSTRAINTS, len(C))
        start = given.pop("start", None)
        problem = Problem.of(C, **given, name=name, group=group)
        return problem if start is None else WarmProblem.like(problem, start=start)
    except InputError as error:
        raise InputError(f"In {folder}: {error}") from None


def problem_folders(folder: Path) -> list[Path]:
    """Its subfolders that hold a problem, or itself if it is one."""
    if (folder / "C.csv").exists():
        return [folder]
    inner = sorted(path for path in folder.glob("*/") if not path.name.startswith("."))
    found = [path for path in inner if path.is_dir() and any(path.glob("*.csv"))]
    if not found:
        raise InputError(
            f"{folder} holds no problems. Give a folder that --export wrote, or one with a "
            "subfolder for each problem, holding C.csv and weights.csv."
        )
    return found


def read_entries(path: Any, **dialect: Any) -> pd.DataFrame:
    """A square matrix, in any form that `read_square` knows.

    An export has about a thousand files of bare numbers. NumPy reads those far sooner than
    `read_square` can work out their dialect, so it is tried first.
    """
    if not dialect and isinstance(path, Path) and path.is_file():
        with suppress(OSError, ValueError), warnings.catch_warnings(action="ignore"):
            matrix = np.loadtxt(path, delimiter=",", comments=None, ndmin=2)
            if 0 < len(matrix) == matrix.shape[1] and not np.isnan(matrix).any():
                return pd.DataFrame(matrix)
    return read_square(path, **dialect).data


def read_beside(C: pd.DataFrame, path: Any, *, number: bool = False, **dialect: Any) -> Any:
    """A matrix of C's size, in C's order if it has C's labels; or, if allowed, one number."""
    data = read_entries(path, **dialect)
    if number and data.size == 1 < len(C):
        return float(data.to_numpy().item())
    if data.shape != C.shape:
        raise InputError(f"{path} has {len(data)} variables, but C has {len(C)}.")
    return (data.loc[C.index, C.columns] if set(data) == set(C) else data).to_numpy()


def _as_csv(matrix: Array) -> str:
    rows = (",".join("Inf" if x == np.inf else repr(x) for x in row) for row in matrix.tolist())
    return "\n".join(rows) + "\n"


def _constraints_as_csv(constraints: Sequence[Constraint], d: int) -> str:
    lines: list[tuple[Any, ...]] = []
    for k, each in enumerate(constraints, 1):
        A = each.A.tocoo()
        terms = [(row + 1, 0, 0, value) for row, value in enumerate(each.b.ravel())]
        terms += zip(A.row + 1, A.col // d + 1, A.col % d + 1, A.data, strict=True)
        lines += [(k, each.cone, *term) for term in sorted(terms)]
    return pd.DataFrame(lines, columns=_COLUMNS).to_csv(index=False, lineterminator="\n")


def _read_constraints(path: Path, d: int) -> ConstraintFunction:
    from gnc_cvx.core.oracle.constraints import to_cvxpy

    types = dict.fromkeys(_COLUMNS, "int64") | {"cone": "str", "value": "str"}
    try:
        table = pd.read_csv(
            path, sep=r"\s*[,;\t]\s*", engine="python", dtype=str, encoding="utf-8-sig"
        )
        table = table.rename(columns=lambda name: name.strip('" ').lower())[_COLUMNS]
        table = table.dropna(how="all").fillna("").map(lambda cell: cell.strip('" ')).astype(types)
        table["value"] = table["value"].map(float)  # pandas may miss the last digit
        constraints = [_constraint(terms, d) for _, terms in table.groupby("constraint")]
    except (OSError, KeyError, ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot read {path.name} ({error}). Write it as --export does, with commas and the "
            f"columns {listing(_COLUMNS)}."
        ) from None

    def state(Psi: Any) -> list[Any]:
        if Psi.shape != (d, d):  # as when a failure is shrunk
            raise ValueError(f"they are for {d} variables")
        return to_cvxpy(constraints, Psi)

    return state


def _constraint(terms: pd.DataFrame, d: int) -> Constraint:
    row, i, j, value = (terms[name].to_numpy() for name in _COLUMNS[2:])
    cone, size, constant = terms["cone"].iloc[0], row.max(), (i == 0) & (j == 0)
    side = math.isqrt(max(size, 0))
    if cone not in CONES or (terms["cone"] != cone).any():
        raise ValueError(f"each constraint needs one cone, of {listing(CONES)}")
    if not np.array_equal(np.unique(row), np.arange(1, len(np.unique(row)) + 1)):
        raise ValueError("each constraint's rows must run from 1, with none left out")
    if cone == SEMIDEFINITE and side**2 != size:
        raise ValueError("a semidefinite constraint needs a row for each entry of a square matrix")
    if not (constant | ((np.minimum(i, j) >= 1) & (np.maximum(i, j) <= d))).all():
        raise ValueError(f"i and j must be from 1 to {d}, or both 0")
    places = row[~constant] - 1, ((i - 1) * d + j - 1)[~constant]
    A = sparse.csr_array((value[~constant], places), (size, d * d))
    b = np.bincount(row[constant] - 1, value[constant], size).astype(float)
    return Constraint(cone, A, b.reshape(side, side) if cone == SEMIDEFINITE else b)
