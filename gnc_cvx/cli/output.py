"""What the command prints, and its exit codes."""

from __future__ import annotations

import argparse
import json
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from gnc_cvx.analysis.result.saving import plain
from gnc_cvx.base.errors import LongWorkWarning
from gnc_cvx.base.terminal import printable

SUCCESS, FAILED, BAD_INPUT = 0, 1, 2

_PATIENCE = 3.0  # seconds for which a warning is held back


def say(*notices: str) -> None:
    for notice in notices:
        print(printable(notice), file=sys.stderr)


@contextmanager
def holding_warnings() -> Iterator[Warnings]:
    """Collect the warnings, and print at the end any that have not been printed."""
    held = Warnings()
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = held.show
        try:
            yield held
        finally:
            held.say_all()


class Warnings(list[str]):
    """The messages so far. Each is printed once, at the end, so that the answer leads.

    If the work goes on for long after a warning, though, it is printed then, so that the user can
    stop and mend the data. A warning of long work to come is printed at once.
    """

    def __init__(self) -> None:
        self.said: set[str] = set()
        self.lock, self.timers = threading.Lock(), list[threading.Timer]()

    def show(self, message: Warning | str, *_: Any, **__: Any) -> None:
        self.append(text := str(message))
        if isinstance(message, LongWorkWarning):
            self._say(text)
        else:
            self.timers.append(timer := threading.Timer(_PATIENCE, self._say, [text]))
            timer.daemon = True
            timer.start()

    def reword(self, before: Iterable[str], after: Iterable[str]) -> None:
        """Replace each message of `before` by that of `after`, unless it has been printed."""
        with self.lock:
            wording = {a: b for a, b in zip(before, after, strict=True) if a not in self.said}
            self[:] = [wording.get(text, text) for text in self]
            self.said.update(old for old, new in wording.items() if old != new)  # for its timer

    def say_all(self) -> None:
        for timer in self.timers:
            timer.cancel()
        for text in self:
            self._say(text)

    def _say(self, text: str) -> None:
        with self.lock:
            if text not in self.said:
                self.said.add(text)
                # Unlike print, this does not write across a progress bar.
                tqdm.write(printable(f"Warning: {text}"), file=sys.stderr)


def say_notices(arguments: argparse.Namespace, notices: Iterable[str]) -> None:
    """But for those that will come as warnings."""
    say(*(notice for notice in notices if not notice.endswith(tuple(arguments.warnings))))


def finish(arguments: argparse.Namespace) -> None:
    """What follows the answer."""
    arguments.warnings.say_all()
    if arguments.out is not None:
        say(f"Wrote the results; open {arguments.out / 'report.html'}")


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(plain(record), indent=1, allow_nan=False))
