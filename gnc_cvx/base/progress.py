"""Progress bars, on standard error."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import Any

from tqdm import tqdm

_current: ContextVar[tqdm[Any] | None] = ContextVar("bar", default=None)
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)


@contextmanager
def progress_bar(
    wanted: bool | None, title: str, unit: str | None = None, total: int | None = None
) -> Iterator[tqdm[Any]]:
    """By default only on a terminal, once the work proves long. With no unit, it is a clock."""
    with tqdm(
        desc=title,
        unit=unit or "it",
        total=total,
        disable=None if wanted is None else not wanted,
        delay=0 if wanted else 1,
        miniters=0,
        leave=False,
        bar_format=None if unit else "{desc} [{elapsed}]",
    ) as bar:
        token = _current.set(bar)
        try:
            yield bar
        finally:
            _current.reset(token)


@contextmanager
def stopping_on(event: Event) -> Iterator[None]:
    """Only the main thread hears Ctrl-C. It passes that on by this event, which `tick` hears."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def tick() -> None:
    """Keep the clock of the bar on show running, from deep inside one long step."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise KeyboardInterrupt
    if (bar := _current.get()) is not None:
        bar.update(0)
