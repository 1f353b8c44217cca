"""The flags that the subcommands share: each group is declared, and then read."""

from __future__ import annotations

import argparse
import csv
import os
import pkgutil
import runpy
import sys
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from gnc_cvx.analysis.fitting import learn_options
from gnc_cvx.analysis.options import OF_ROWS, STUDY, TYPES, Options
from gnc_cvx.analysis.result.display import EDGES_SHOWN
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, warn
from gnc_cvx.base.folder import check_folder
from gnc_cvx.core.solvers import SolverOptions
from gnc_cvx.files.reading import Table
from gnc_cvx.files.reading.covariates import read_with_covariates
from gnc_cvx.files.reading.dialect import MAX_MEGABYTES, Dialect
from gnc_cvx.files.reading.groups import read_variable_groups

from .output import say

SHAPE = ("columns", "exclude", "transpose", "order", "covariates")


def subcommand(commands: Any, name: str, run: Any, purpose: str) -> argparse.ArgumentParser:
    # Without abbreviations, a new flag cannot break a script that relied on one.
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=purpose, description=purpose, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def add_option(group: Any, field: Field[Any], default: Any) -> None:
    """The flag of a field that `option` declared. Not given, it parses as None."""
    parsing = dict(field.metadata)
    flag = parsing.pop("flag") or f"--{field.name.replace('_', '-')}"
    if isinstance(default, bool):
        parsing["action"] = argparse.BooleanOptionalAction if default else "store_true"
    elif default not in (None, ()):
        parsing["help"] += f" ({default})"
    group.add_argument(flag, dest=field.name, default=None, **parsing)


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags that were given, so that the defaults stay in the library."""
    return {n: value for n in names if (value := getattr(arguments, n, None)) is not None}


def add_method(parser: argparse.ArgumentParser, *, learn: bool) -> None:
    parser.set_defaults(learn=learn)
    preset = learn_options({}) if learn else {}
    method = parser.add_argument_group("the method")
    method.add_argument(
        "--alpha", type=float, help="the penalty, on the correlation scale; chosen if not given"
    )
    solver = parser.add_argument_group("the solver")
    for field in fields(Options):
        if field.metadata:
            group = solver if field.name in SolverOptions.__dataclass_fields__ else method
            add_option(group, field, preset.get(field.name, field.default))


def checked_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `fit` or `learn`. Bad ones, or a bad --top, are refused before any work."""
    options = given(arguments, Options.__dataclass_fields__.keys() - {*OF_ROWS, *TYPES})
    options = learn_options(options) if arguments.learn else options
    Options.of(options)
    checks.count("--top", arguments.top, 0)
    return options


def add_results(parser: argparse.ArgumentParser) -> Any:
    """Returns the group's `add_argument`."""
    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, metavar="DIR", help="write the tables and a report there")
    add("--force", action="store_true", help="replace earlier results")
    add("--groups", metavar="FILE", help="each variable's name and group, to colour the picture by")
    add("--top", type=int, default=EDGES_SHOWN, metavar="N", help="edges to print (%(default)s)")
    return add


def check_out(arguments: argparse.Namespace, files: Iterable[str]) -> None:
    if arguments.out is not None:
        check_folder(arguments.out, files, force=arguments.force)
    elif arguments.force:
        warn("--force was not used, since nothing is written without --out.", UserWarning)


def colours(arguments: argparse.Namespace, variables: Sequence[str]) -> dict[str, str] | None:
    if arguments.groups is None:
        return None
    if arguments.out is None:
        raise InputError("--groups colours the picture, so it goes with --out.")
    groups, notices = read_variable_groups(arguments.groups, variables)
    say(*notices)
    return groups


def names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _names_or_file(text: str) -> list[str]:
    return [text] if os.path.isfile(text) else names(text)


def add_shape(parser: argparse.ArgumentParser) -> Any:
    """Returns the group's `add_argument`."""
    _add_declarations(parser)
    add = parser.add_argument_group("what the table holds").add_argument
    for flag, purpose in (("--columns", "use just these"), ("--exclude", "leave these out")):
        add(flag, type=names, action="extend", metavar="A,B", help=purpose)
    purpose = "known causes to adjust for: columns of the table, or a file and columns of it"
    add("--covariates", type=_names_or_file, action="extend", metavar="A,B", help=purpose)
    add("--transpose", action="store_true", help="the variables are in rows")
    purpose = "answers in words, from the lowest"
    add("--order", type=names, action="append", metavar="A,B", help=purpose)
    return add


def _add_declarations(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the study, and the types of its columns").add_argument
    for flag, metavar, purpose in (
        ("--subject", "COLUMN", "who each row belongs to; the graph is that within subjects"),
        ("--cluster", "COLUMN", "groups of dependent rows; the graph is that of all the rows"),
        ("--time", "A,B", "the order of the rows, such as beep or day,beep"),
        ("--sample-weight", "COLUMN", "survey weights"),
        ("--categorical", "A,B", "unordered categories, which are adjusted for"),
        ("--ordinal", "A,B", "ordered answers, which get polychoric correlations"),
        ("--continuous", "A,B", "measurements, whatever their values look like"),
    ):
        add(flag, type=names, action="extend", metavar=metavar, help=purpose)


def shape(arguments: argparse.Namespace, *apart: str) -> dict[str, Any]:
    """The keywords of `read_with_covariates`. The columns `apart` are no variables either."""

    def named(*options: str) -> list[str]:
        return [name for columns in given(arguments, options).values() for name in columns]

    return given(arguments, SHAPE) | {
        "apart": [*named(*STUDY, "categorical"), *apart],
        "variables": named("ordinal", "continuous"),
        "identifiers": [*named("subject", "cluster"), *apart],
    }


def declarations(
    arguments: argparse.Namespace, data: pd.DataFrame, covariates: pd.DataFrame | None,
    others: pd.DataFrame,
) -> dict[str, Any]:  # fmt: skip
    """The options that name columns, with a table for each of those that gives values."""
    known = pd.DataFrame(index=data.index) if covariates is None else covariates
    available = known.assign(**{name: others[name].array for name in others if name not in known})
    options = given(arguments, STUDY + TYPES)
    for option, columns in options.items():
        for name in columns:
            if option in ("ordinal", "continuous") and name in others and name not in known:
                raise InputError(
                    f"--{option} names column {name!r}, which was left out. If it holds answers in "
                    "words, give them from lowest to highest with --order."
                )
            checks.choice("column", name, [*available, *data])
    for_study = {name for option in STUDY for name in options.get(option, ())}
    added = [name for name in options.get("categorical", ()) if name not in {*known, *for_study}]
    tables = {option: available[options[option]] for option in STUDY if option in options}
    adjusted = [*known, *dict.fromkeys(added)]
    return options | tables | {"covariates": available[adjusted] if adjusted else None}


def read(path: str, arguments: argparse.Namespace, *apart: str) -> tuple[Table, dict[str, Any]]:
    """The table, and the options that name its columns."""
    form = Dialect(**dialect(arguments))
    table, covariates, _ = read_with_covariates(path, form, None, **shape(arguments, *apart))
    return table, declarations(arguments, table.data, covariates, table.others)


def add_dialect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files (detected if not given)").add_argument
    add("--sheet", help="a sheet, or an object of an R or MATLAB file: its name, or number from 1")
    add("--encoding", help="such as utf-8 or cp1251")
    add("--delimiter", help="one character, 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--header-line", type=int, metavar="N", help="the line of the names; 0 for none")
    add("--last-line", type=int, metavar="N", help="read no further")
    add("--na", action="append", metavar="TEXT", help="another way of writing a missing value")
    add("--max-megabytes", type=float, metavar="MB", help=f"size limit ({MAX_MEGABYTES:g})")


def dialect(arguments: argparse.Namespace) -> dict[str, Any]:
    return given(arguments, Dialect.__dataclass_fields__)


def function_named(name: str) -> Any:
    """The user's own, from MODULE:FUNCTION or FILE.py:FUNCTION."""
    module, _, attribute = name.rpartition(":")
    if not module:
        raise InputError(
            f"Name the function as module:function, or file.py:function; got {name!r}."
        )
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


def add_constraints(parser: argparse.ArgumentParser) -> None:
    purpose = "a function from the CVXPY variable Psi to the constraints that answers must meet"
    parser.add_argument("--constraints", metavar="MODULE:FUNCTION", help=purpose)


def constraints(arguments: argparse.Namespace) -> Any:
    return None if arguments.constraints is None else function_named(arguments.constraints)
