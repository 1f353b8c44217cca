"""`gnc-cvx learn --by`: a graph for each group."""

from __future__ import annotations

import argparse
from typing import Any

from gnc_cvx.analysis.groups.learning import learn_each_group
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.result.display import as_text
from gnc_cvx.analysis.result.saving import summary
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.notes import flag
from gnc_cvx.base.terminal import printable
from gnc_cvx.files.writing.results import (
    GROUP_FILES,
    group_fit_files,
    group_summary,
    write_groups,
)

from . import flags
from .output import FAILED, SUCCESS, finish, print_json, say_notices

_FOR_ONE_GRAPH = ("alpha", "check", "prove", "covariance", "n_samples")


def learn_by(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    for name in _FOR_ONE_GRAPH:
        if (value := getattr(arguments, name)) is not None and value is not False:
            raise InputError(f"{flag(name)} is for one graph. Leave out either it or --by.")
    flags.check_out(arguments, GROUP_FILES)
    table, declared = flags.read(arguments.file, arguments, arguments.by)
    checks.choice("column", arguments.by, [*table.others, *table.data])
    say_notices(arguments, table.notices)
    by, unused = table.others[[arguments.by]], table.others.drop(columns=arguments.by)
    flags.check_out(arguments, group_fit_files(by[arguments.by].nunique()))
    colours = flags.colours(arguments, list(table.data))
    by = by.set_axis(table.data.index)
    learnt = learn_each_group(table.data, by, Options.of(options | declared), unused)
    fits = {str(label): fit for label, fit in learnt.items()}
    if arguments.out is not None:
        write_groups(arguments.out, fits, table, colours, force=arguments.force)
    certified = all(fit.certified for fit in fits.values())
    if arguments.json:
        print_json({"fits": {label: summary(fit) for label, fit in fits.items()}})
    else:
        (n, d), first = table.data.shape, next(iter(fits.values()))
        print(
            printable(f"Read {counted(n, 'row')} of {counted(d, 'variable')} from {table.source}.")
        )
        print(f"{counted(len(fits), 'graph')}, {'all' if certified else 'NOT all'} certified\n")
        if arguments.top:
            more = f"and {len(fits) - arguments.top:,} more\n" if len(fits) > arguments.top else ""
            print(as_text(group_summary(fits).head(arguments.top)), more, sep="\n")
        print(first.moments.notes[-1].words(flag), flush=True)
    finish(arguments)
    return SUCCESS if certified else FAILED
