"""Progress bars, on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Event
from typing import Any

from tqdm import tqdm

from .context import setting

_current: ContextVar[tqdm[Any] | None] = ContextVar("bar", default=None)
_wanted: ContextVar[bool | None] = ContextVar("wanted", default=None)
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)


@cache
def _no_bar() -> tqdm[Any]:
    """A shared disabled bar. It is made lazily, as even that starts tqdm's monitor thread."""
    return tqdm(disable=True)


def showing_progress(wanted: bool | None) -> AbstractContextManager[None]:
    """Turn bars on or off inside the block. With None they show on a terminal, after a second."""
    return setting(_wanted, wanted)


@contextmanager
def progress_bar(
    title: str, unit: str | None = None, total: int | None = None
) -> Iterator[tqdm[Any]]:
    """A tqdm bar for the block, disabled if unwanted. With no `unit` it shows only the time."""
    wanted = _wanted.get()
    if not (getattr(sys.stderr, "isatty", bool)() if wanted is None else wanted):
        yield _no_bar()  # a new one would cost more than a small fit's stage
        return
    bar = tqdm(
        desc=title,
        unit=unit or "it",
        total=total,
        delay=0 if wanted else 1,
        miniters=0,
        leave=False,
        bar_format=None if unit else "{desc} [{elapsed}]",
    )
    with bar, setting(_current, bar):
        yield bar


def stopping_on(event: Event) -> AbstractContextManager[None]:
    """Inside the block, `tick` raises KeyboardInterrupt once `event` is set.

    Only the main thread receives Ctrl-C, and this is how it stops the worker threads.
    """
    return setting(_stop, event)


def tick() -> None:
    """Refresh the current bar's clock, or raise KeyboardInterrupt if this thread must stop."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise KeyboardInterrupt
    if (bar := _current.get()) is not None:
        bar.update(0)
