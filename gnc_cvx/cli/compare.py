"""`gnc-cvx compare`: do the groups have the same network?"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from gnc_cvx.analysis.inference.difference import GroupDifference, difference_as_text
from gnc_cvx.analysis.inference.groups import LEVEL, ORDINALS, PERMUTATIONS, compare_tables
from gnc_cvx.analysis.result.saving import summary
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.notes import flag
from gnc_cvx.files.reading.covariates import read_with_covariates
from gnc_cvx.files.reading.dialect import Dialect
from gnc_cvx.files.reading.groups import Group, read_groups
from gnc_cvx.files.writing.results import comparison_files, write_comparison

from . import flags
from .output import FAILED, SUCCESS, finish, print_json, say_notices


def register(commands: Any) -> None:
    purpose = "Test whether the networks of two or more groups differ."
    parser = flags.subcommand(commands, "compare", _run, purpose)
    parser.add_argument("file", help="the first group's table; with --by, every group's")
    parser.add_argument("other", nargs="?", help="the second group's table")
    parser.add_argument("more", nargs="*", help="those of any further groups")
    add = parser.add_argument_group("the groups").add_argument
    add("--by", metavar="COLUMN", help="the column that says which group each row is in")
    add("--between", type=flags.names, metavar="A,B", help="those of its values to compare")
    add("--paired-by", metavar="COLUMN", help="the column of the subjects, each seen twice")
    add("--paired", action="store_true", help="the same subjects, in the same order in both")
    add("--permutations", type=int, default=PERMUTATIONS, metavar="N", help="(%(default)s)")
    flags.add_results(parser)
    flags.add_method(parser, learn=True)
    flags.add_shape(parser)
    flags.add_dialect(parser)


def _run(arguments: argparse.Namespace) -> int:
    options = flags.checked_options(arguments) | {"alpha": arguments.alpha}
    n_permutations = checks.count("--permutations", arguments.permutations)
    flags.check_out(arguments, comparison_files(2))
    groups, notices = _read_groups(arguments)
    flags.check_out(arguments, comparison_files(len(groups)))
    say_notices(arguments, notices)
    indexed = _by_subject(list(groups.values()), arguments.paired_by)
    tables, each = (
        [group.data for group in indexed],
        [flags.declarations(arguments, *g) for g in indexed],
    )
    for name, value in each[0].items():
        is_table = isinstance(value, pd.DataFrame)
        options[name] = tuple(own[name] for own in each) if is_table else value
    colours = flags.colours(arguments, [n for n in tables[0] if all(n in X for X in tables)])
    paired = arguments.paired or arguments.paired_by is not None
    unused = [group.others for group in indexed]
    difference = compare_tables(
        tables, unused, paired, n_permutations, list(groups), LEVEL, options
    )
    if arguments.out is not None:
        write_comparison(arguments.out, difference, notices, colours, force=arguments.force)
    if arguments.json:
        print_json(_record(difference))
    else:
        print(difference_as_text(difference, arguments.top, flag, arguments.warnings), flush=True)
    finish(arguments)
    return SUCCESS if all(fit.certified for fit in difference.fits) else FAILED


def _record(difference: GroupDifference) -> dict[str, Any]:
    facts = ("p_value", "statistic", "n_permutations", "labels", "notes", "paired")
    return {name: getattr(difference, name) for name in facts} | {
        "edges": difference.edges.to_dict("records"),
        "global_strength": difference.global_strength._asdict(),
        "nodes": difference.nodes.reset_index().to_dict("records"),
        "pairs": difference.pairs.to_dict("records"),
        "fits": [summary(fit) for fit in difference.fits],
    }


def _read_groups(arguments: argparse.Namespace) -> tuple[dict[str, Group], list[str]]:
    """Each group by its label, and the reader's notices."""
    if (arguments.by is None) == (arguments.other is None):
        raise InputError("Give two files or more, or one file and --by COLUMN.")
    subject = arguments.paired_by
    if subject is not None and subject in (arguments.by, *(arguments.covariates or ())):
        raise InputError(f"{subject!r} cannot name the subjects and do another job. Drop one.")
    form, shape = (
        Dialect(**flags.dialect(arguments)),
        flags.shape(arguments, *filter(None, [subject])),
    )
    if arguments.by is not None:
        return read_groups(arguments.file, arguments.by, arguments.between, form, **shape)
    if arguments.between is not None:
        raise InputError("--between goes with --by.")
    paths = [arguments.file, arguments.other, *arguments.more]
    choices = ([Path(path).name for path in paths], paths, ORDINALS[: len(paths)])
    labels = next((each for each in choices if len(set(each)) == len(paths)), None)
    groups, notices = {}, []
    for label, path in zip(labels or map(str, range(len(paths))), paths, strict=True):
        try:
            table, known, _ = read_with_covariates(path, form, None, **shape)
        except InputError as error:
            raise InputError(f"In {label!r}: {error}") from None
        groups[label] = Group(table.data, known, table.others.set_axis(table.data.index))
        notices += [f"In {label!r}: {notice}" for notice in table.notices]
    return groups, notices


def _by_subject(groups: list[Group], column: str | None) -> list[Group]:
    """The groups, with the subjects as their index if a column names them."""
    if column is None:  # with such an index, `compare` notices that the subjects are the same
        names = (n for n in groups[0].others if all(n in group.others for group in groups))
        column = next((n for n in names if all(g.others[n].is_unique for g in groups)), None)
    if column is None:
        return groups
    for group in groups:
        checks.choice("column", column, [*group.others, *group.data])
    return [group.with_index(pd.Index(group.others[column])) for group in groups]
