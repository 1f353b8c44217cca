"""`gnc-cvx stationarity` and `gnc-cvx global-minimum`: the paper's nonconvex problem (1.1)."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from gnc_cvx.analysis.result.saving import minimum_summary
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.folder import check_folder, write_files
from gnc_cvx.base.terminal import printable
from gnc_cvx.core.exact import GAP, SECONDS, global_minimum
from gnc_cvx.core.nonconvex import stationarity
from gnc_cvx.core.penalties import PENALTIES, WITH_L0
from gnc_cvx.core.stage import Status
from gnc_cvx.files.problems.problem import read_beside
from gnc_cvx.files.writing.results import matrix_csv

from .check import C_HELP, CANDIDATE_HELP, TOL_HELP, asymmetry, print_numbers, read_C
from .flags import add_dialect, dialect, given, subcommand
from .output import FAILED, SUCCESS, print_json, say


def register(commands: Any) -> None:
    purpose = "Say whether a matrix is a local minimum of the nonconvex problem."
    parser = subcommand(commands, "stationarity", _stationarity, purpose)
    _add_problem(parser, PENALTIES)
    parser.add_argument("candidate", help=CANDIDATE_HELP)
    parser.add_argument("--tol", type=float, default=1e-6, help=TOL_HELP)

    purpose = "Find and prove the global minimum of the nonconvex problem, for a small matrix."
    parser = subcommand(commands, "global-minimum", _global_minimum, purpose)
    _add_problem(parser, WITH_L0)
    add = parser.add_argument
    add("--tol", type=float, help=f"the gap to reach ({GAP:g})")
    add("--max-seconds", type=float, metavar="S", help=f"then report the gap ({SECONDS:g})")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="by default, every core")
    add("--out", type=Path, metavar="FILE", help="write the solution there as CSV")
    add("--force", action="store_true", help="replace that file")


def _add_problem(parser: argparse.ArgumentParser, penalties: Any) -> None:
    add = parser.add_argument
    add("C", help=C_HELP)
    add("alpha", type=float, help="the penalty's weight, on the correlation scale")
    add("--penalty", choices=penalties, help="(scad)")
    add("--gamma", type=float, help="the penalty's shape")
    add("--penalty-factor", metavar="FILE", help="a matrix that multiplies each pair's penalty")
    add_dialect(parser)


def _options(arguments: argparse.Namespace, C: pd.DataFrame) -> dict[str, Any]:
    options = given(arguments, ("penalty", "gamma", "tol", "max_seconds", "n_jobs"))
    if arguments.penalty_factor is not None:
        options["penalty_factor"] = read_beside(C, arguments.penalty_factor, **dialect(arguments))
    return options


def _stationarity(arguments: argparse.Namespace) -> int:
    psi = read_beside(C := read_C(arguments), arguments.candidate, **dialect(arguments))
    if (error := asymmetry(psi[None])) > checks.number("--tol", arguments.tol):
        raise InputError(
            f"{arguments.candidate} is asymmetric by {error:.2g}, relative to its diagonal. "
            "Average it with its transpose, or raise --tol."
        )
    found = stationarity(C, arguments.alpha, (psi + psi.T) / 2, **_options(arguments, C))
    if arguments.json:
        print_json(asdict(found))
    else:
        print(found.explanation)
        print_numbers({"objective": found.objective, "kkt": found.kkt})
    return SUCCESS if found.is_local_minimum else FAILED


def _global_minimum(arguments: argparse.Namespace) -> int:
    if (out := arguments.out) is not None:
        check_folder(out.parent, [out.name], force=arguments.force)
    C = read_C(arguments)
    found = global_minimum(C, arguments.alpha, **_options(arguments, C))
    names = [str(name) for name in C]
    if out is not None:
        write_files(
            out.parent, {out.name: matrix_csv(found.solution, names)}, force=arguments.force
        )
        say(f"Wrote the solution to {out}")
    if arguments.json:
        print_json(minimum_summary(found) | {"names": names, "solution": found.solution})
    else:
        labels = [printable(name) for name in names]
        table = pd.DataFrame(found.solution, labels, labels)
        print(found, table.to_string(float_format="{:.4g}".format), sep="\n\n")
    return SUCCESS if found.status is Status.OPTIMAL else FAILED
