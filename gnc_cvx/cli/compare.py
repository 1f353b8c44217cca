"""`gnc-cvx compare`: do two groups have the same network?"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from ..base import checks
from ..base.errors import InputError
from ..base.notes import flag
from ..inference.groups import PERMUTATIONS, compare, difference_as_text
from ..reading.dialect import Dialect
from ..reading.groups import read_two_groups
from ..result.saving import summary
from ..writing.results import COMPARISON_FILES, write_comparison
from . import flags
from .output import FAILED, SUCCESS, point_to_report, print_json, say


def register(commands: Any) -> None:
    purpose = "Test whether two groups' networks differ."
    parser = flags.subcommand(commands, "compare", _run, purpose)
    parser.add_argument("file", help="the first group's table; with --by, both groups'")
    parser.add_argument("other", nargs="?", help="the second group's table")
    add = parser.add_argument_group("the groups").add_argument
    add("--by", metavar="COLUMN", help="the column that says which group each row is in")
    add("--between", type=flags.names, metavar="A,B", help="the two of its values to compare")
    add("--permutations", type=int, default=PERMUTATIONS, metavar="N", help="(%(default)s)")
    flags.add_results(parser)
    flags.add_method(parser, learn=True)
    flags.add_shape(parser)
    flags.add_dialect(parser)


def _run(arguments: argparse.Namespace) -> int:
    options = flags.checked_options(arguments) | {"alpha": arguments.alpha}
    n_permutations = checks.count("--permutations", arguments.permutations)
    flags.check_out(arguments, COMPARISON_FILES)
    tables, known, notices = _read_groups(arguments)
    options["covariates"] = tuple(known) if arguments.covariates else None
    say(*notices)
    one, other = tables.values()
    groups = flags.colours(arguments, [name for name in one if name in other])
    difference = compare(one, other, n_permutations=n_permutations, labels=list(tables), **options)
    if arguments.out is not None:
        write_comparison(arguments.out, difference, notices, groups)
    if arguments.json:
        facts = ("p_value", "statistic", "n_permutations", "labels", "notes")
        print_json(
            {name: getattr(difference, name) for name in facts}
            | {"edges": difference.edges.to_dict("records")}
            | {"fits": [summary(fit) for fit in difference.fits]}
        )
    else:
        print(difference_as_text(difference, arguments.top, flag), flush=True)
    point_to_report(arguments.out)
    return SUCCESS if all(fit.certified for fit in difference.fits) else FAILED


def _read_groups(
    arguments: argparse.Namespace,
) -> tuple[dict[str, pd.DataFrame], list[pd.DataFrame | None], list[str]]:
    """Each group's table by its label, its covariates, and the reader's notices."""
    if (arguments.by is None) == (arguments.other is None):
        raise InputError("Give two files, or one file and --by COLUMN.")
    if arguments.by is not None:
        form, shape = Dialect(**flags.dialect(arguments)), flags.given(arguments, flags.SHAPE)
        return read_two_groups(arguments.file, arguments.by, arguments.between, form, **shape)
    if arguments.between is not None:
        raise InputError("--between goes with --by.")
    paths = arguments.file, arguments.other
    choices = ([Path(path).name for path in paths], paths, ("first", "second"))
    labels = next(pair for pair in choices if pair[0] != pair[1])
    tables, known, notices = {}, [], []
    for label, path in zip(labels, paths, strict=True):
        try:
            table, covariates = flags.read(path, arguments)
        except InputError as error:
            raise InputError(f"In {label!r}: {error}") from None
        tables[label] = table.data
        known.append(covariates)
        notices += [f"In {label!r}: {notice}" for notice in table.notices]
    return tables, known, notices
