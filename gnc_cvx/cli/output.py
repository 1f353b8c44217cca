"""What the command prints, and its exit codes."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from gnc_cvx.analysis.result.saving import plain
from gnc_cvx.base.errors import LongWorkWarning
from gnc_cvx.base.terminal import printable

SUCCESS, FAILED, BAD_INPUT = 0, 1, 2


def say(*notices: str) -> None:
    for notice in notices:
        print(printable(notice), file=sys.stderr)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """They are listed as they come, and printed at the end, each once, so that the answer leads.

    Only a warning of long work to come is printed at once.
    """
    held: list[str] = []

    def hold(message: Warning | str, *_: Any, **__: Any) -> None:
        if isinstance(message, LongWorkWarning):
            say(f"Warning: {message}")
        else:
            held.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = hold
        try:
            yield held
        finally:
            say_warnings(held)


def say_warnings(held: list[str]) -> None:
    say(*(f"Warning: {message}" for message in dict.fromkeys(held)))
    held.clear()


def say_notices(arguments: argparse.Namespace, notices: Iterable[str]) -> None:
    """But for those that will come as warnings."""
    say(*(notice for notice in notices if not notice.endswith(tuple(arguments.warnings))))


def finish(arguments: argparse.Namespace) -> None:
    """What follows the answer."""
    say_warnings(arguments.warnings)
    if arguments.out is not None:
        say(f"Wrote the results; open {arguments.out / 'report.html'}")


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(plain(record), indent=1, allow_nan=False))
