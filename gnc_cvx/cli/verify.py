"""`gnc-cvx verify`: judge a solver in Python, or through files in any language."""

from __future__ import annotations

import argparse
import os
import pkgutil
import runpy
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..verify import verify_solver
from ..verify.exchange import export_problems, judge_answers
from ..verify.judge import DEFAULT_TOL, Standard
from .flags import given, subcommand
from .output import FAILED, SUCCESS, say


def register(commands: Any) -> None:
    parser = subcommand(commands, "verify", _run, "Judge a solver against the CVXPY oracle.")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("solver", nargs="?", metavar="MODULE:FUNCTION", help="a function (C, weights) -> Psi")
    add("--export", type=Path, metavar="DIR", help="write the problems there as CSV")
    add("--answers", type=Path, metavar="DIR", help="judge the answers written there")
    add = parser.add_argument
    add("--tol", type=float, help=f"the relative distance that passes ({DEFAULT_TOL:g})")
    add("--strict", action="store_true", help="require an error where there is no solution")
    add("--scalar-alpha", action="store_true", help="the solver takes one number as its weights")
    add("--finite-weights", action="store_true", help="the solver takes no infinite weights")
    add("--timeout", type=float, metavar="S", help="seconds for each problem (30)")
    add("--force", action="store_true", help="let --export replace earlier problems")


def _run(arguments: argparse.Namespace) -> int:
    standard = Standard(**given(arguments, Standard.__dataclass_fields__))
    if arguments.export:
        n = export_problems(arguments.export, standard, force=arguments.force)
        say(f"Wrote {n} problems; {arguments.export / 'README.txt'} says how to answer them.")
        return SUCCESS
    if arguments.answers:
        report = judge_answers(arguments.answers, standard)
    else:
        options = asdict(standard) | given(arguments, ["timeout"])
        report = verify_solver(_function(arguments.solver), **options)
    print(report.to_json() if arguments.json else report)
    return SUCCESS if report.passed else FAILED


def _function(name: str) -> Any:
    module, _, attribute = name.rpartition(":")
    if not module:
        raise InputError(f"Name the solver as module:function, or file.py:function; got {name!r}.")
    is_file = module.endswith(".py")
    sys.path.insert(0, os.path.dirname(os.path.abspath(module)) if is_file else os.getcwd())
    try:
        with redirect_stdout(sys.stderr):
            return runpy.run_path(module)[attribute] if is_file else pkgutil.resolve_name(name)
    except Exception as error:
        raise InputError(
            f"Cannot load {name} ({type(error).__name__}: {error}). Check the name, and run the "
            "command where the module can be imported."
        ) from None
