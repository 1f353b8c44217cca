"""`gnc-cvx verify`: judge a solver in Python, or through files in any language."""

from __future__ import annotations

import argparse
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.notes import flag
from gnc_cvx.files.problems.exchange import export_problems, judge_answers, read_problems
from gnc_cvx.verify import verify_solver
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.rows import DEFAULT_TOL, Standard
from gnc_cvx.verify.run import checked_seed, problems_for

from .flags import add_constraints, add_option, constraints, function_named, given, subcommand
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
    add("--warm-up", type=float, metavar="S", help="further seconds for a first call (120)")
    add("--explore", type=float, metavar="S", help="seconds for further generated problems (0)")
    add("--seed", dest="random_state", type=int, metavar="N", help="for generated problems (0)")
    add("--force", action="store_true", help="let --export replace earlier problems")
    purpose = "your own problems: a subfolder for each, with C.csv and weights.csv"
    add("--problems", type=Path, metavar="DIR", help=purpose)
    for field in fields(Choice):
        if field.metadata:
            add_option(parser, field, field.default)
    add_constraints(parser)


def _run(arguments: argparse.Namespace) -> int:
    standard = Standard(**given(arguments, Standard.__dataclass_fields__))
    choosing = given(arguments, [*Choice.__dataclass_fields__, "problems", "random_state"])
    if arguments.explore is not None and not arguments.solver:
        raise InputError("--explore asks the solver as it goes, so it needs MODULE:FUNCTION.")
    if arguments.answers:
        if choosing:
            flags = ("--seed" if name == "random_state" else flag(name) for name in choosing)
            raise InputError(
                f"--answers takes the problems from its folder. Give "
                f"{' and '.join(flags)} with --export instead."
            )
        report = judge_answers(arguments.answers, standard)
    else:
        choosing["constraints"] = constraints(arguments)
        own = read_problems(folder).values() if (folder := choosing.pop("problems", None)) else None
        if arguments.export:
            seed = checked_seed(choosing.pop("random_state", 0))
            problems = problems_for(Choice(**choosing), standard, own, seed)
            return _export(arguments, [*filter(standard.covers, problems)])
        options = asdict(standard) | given(arguments, ["timeout", "warm_up", "explore"]) | choosing
        report = verify_solver(function_named(arguments.solver), problems=own, **options)
    print(report.to_json() if arguments.json else report)
    return SUCCESS if report.passed else FAILED


def _export(arguments: argparse.Namespace, problems: list[Any]) -> int:
    if not problems:
        raise InputError("--scalar-alpha or --finite-weights leaves no problem to export.")
    export_problems(folder := arguments.export, problems, force=arguments.force)
    written = counted(len(problems), "problem")
    say(f"Wrote {written}; {folder / 'README.txt'} says how to answer them.")
    return SUCCESS
