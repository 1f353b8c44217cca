"""What the subcommands share."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from dataclasses import Field
from typing import Any

from ..reading.dialect import MAX_MEGABYTES, Dialect
from ..result.display import printable
from ..result.saving import plain

SUCCESS, FAILED, BAD_INPUT = 0, 1, 2


def say(notice: str) -> None:
    print(printable(notice), file=sys.stderr)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(plain(record), indent=1, allow_nan=False))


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


def add_dialect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading files (detected if not given)").add_argument
    add("--sheet", help="an xlsx sheet's name, or its number from 1")
    add("--encoding", help="such as utf-8 or cp1251")
    add("--delimiter", help="one character, 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--header-line", type=int, metavar="N", help="the line of the names; 0 for none")
    add("--na", action="append", metavar="TEXT", help="another way of writing a missing value")
    add("--max-megabytes", type=float, metavar="MB", help=f"size limit ({MAX_MEGABYTES:g})")


def dialect(arguments: argparse.Namespace) -> dict[str, Any]:
    return given(arguments, Dialect.__dataclass_fields__)
