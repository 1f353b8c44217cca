"""`gnc-cvx compare`: do two groups have the same network?"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from ..base import checks
from ..base.errors import InputError
from ..base.folder import check_folder
from ..base.notes import flag
from ..fitting import learn_options
from ..inference.groups import PERMUTATIONS, compare, difference_as_text
from ..options import Options
from ..reading import read_table
from ..reading.dialect import Dialect
from ..reading.groups import read_two_groups
from ..result.saving import summary
from ..writing.results import COMPARISON_FILES, write_comparison
from .common import (
    FAILED,
    SHAPE,
    SUCCESS,
    add_dialect,
    add_method,
    add_results,
    add_shape,
    colours,
    dialect,
    given,
    names,
    print_json,
    reading,
    say,
    subcommand,
)


def register(commands: Any) -> None:
    parser = subcommand(commands, "compare", _run, "Test whether two groups' networks differ.")
    parser.add_argument("file", help="the first group's table; with --by, both groups'")
    parser.add_argument("other", nargs="?", help="the second group's table")
    add = parser.add_argument_group("the groups").add_argument
    add("--by", metavar="COLUMN", help="the column that says which group each row is in")
    add("--between", type=names, metavar="A,B", help="the two of its values to compare")
    add("--permutations", type=int, default=PERMUTATIONS, metavar="N", help="(%(default)s)")
    add_results(parser)
    add_method(parser, learn_options({}))
    add_shape(parser)
    add_dialect(parser)


def _run(arguments: argparse.Namespace) -> int:
    options = given(arguments, Options.__dataclass_fields__)
    Options.of(learn_options(options))
    checks.count("--top", arguments.top, 0)
    checks.count("--permutations", arguments.permutations)
    if arguments.out is not None:
        check_folder(arguments.out, COMPARISON_FILES, force=arguments.force)
    tables, notices = _groups(arguments)
    for notice in notices:
        say(notice)
    one, other = tables.values()
    groups = colours(arguments, [name for name in one if name in other])
    difference = compare(
        one,
        other,
        n_permutations=arguments.permutations,
        labels=list(tables),
        alpha=arguments.alpha,
        **options,
    )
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
    if arguments.out is not None:
        say(f"Wrote the results; open {arguments.out / 'report.html'}")
    return SUCCESS if all(fit.certified for fit in difference.fits) else FAILED


def _groups(arguments: argparse.Namespace) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Each group's table by its label, and the reader's notices."""
    if (arguments.by is None) == (arguments.other is None):
        raise InputError("Give two files, or one file and --by COLUMN.")
    if arguments.by is not None:
        return read_two_groups(
            arguments.file,
            arguments.by,
            arguments.between,
            Dialect(**dialect(arguments)),
            **given(arguments, SHAPE),
        )
    if arguments.between is not None:
        raise InputError("--between goes with --by.")
    paths = arguments.file, arguments.other
    choices = ([Path(path).name for path in paths], paths, ("first", "second"))
    labels = next(pair for pair in choices if pair[0] != pair[1])
    tables, notices = {}, []
    for label, path in zip(labels, paths, strict=True):
        try:
            table = read_table(path, **reading(arguments))
        except InputError as error:
            raise InputError(f"In {label!r}: {error}") from None
        tables[label] = table.data
        notices += [f"In {label!r}: {notice}" for notice in table.notices]
    return tables, notices
