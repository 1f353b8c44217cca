"""How hot loops are compiled.

Kernels may call each other across files: the cache is keyed on every file that imports from this
one or from numba. A constant or a named tuple that a kernel reads must be in such a file too.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .cache import Cache

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. Infinite weights rule out full fastmath.
_FLAGS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_LEAN: dict[str, Any] = _FLAGS | {"_nrt": False}
_INNER: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code if any cache folder is writable."""
    return _cached(function, _FLAGS)


def lean_kernel(function: F) -> F:
    """A kernel that makes no array. It counts no references, so it compiles and runs sooner."""
    return _cached(function, _LEAN)


def step(function: F) -> F:
    """A part of a lean kernel, which only compiled code can call."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def subroutine(function: F) -> F:
    """A step that is compiled once, however many places call it."""
    return cast(F, numba.njit(**_INNER)(function))


def _cached(function: F, flags: dict[str, Any]) -> F:
    compiled = numba.njit(**flags)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable
        vars(compiled)["_cache"] = Cache(function)  # as numba's own `cache=True` does
    return cast(F, compiled)


class _CompileNotice(event.Listener):
    """Explains the pause, once. numba sends the event only when its cache misses."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("gnc_cvx."):
            self.said = True
            logging.getLogger("gnc_cvx").warning(
                "gnc_cvx is compiling its inner loops; later runs load them from a cache."
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
