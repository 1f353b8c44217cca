"""How hot loops are compiled.

Kernels may call each other across files: the cache is keyed on every file that imports from this
one or from numba. A constant or a named tuple that a kernel reads must be in such a file too.
With NUMBA_DISABLE_JIT=1 they all run as plain Python, for a debugger.
"""

from __future__ import annotations

import logging
import shutil
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.errors import NumbaError

from .cache import cache_folder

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
_CACHED = "later runs load them from a cache."
_NOT_CACHED = "every run will, until NUMBA_CACHE_DIR names a writable folder with a short path."


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code if any cache folder is writable."""
    return _cached(function, _FLAGS)


def lean_kernel(function: F) -> F:
    """A kernel that allocates no array. Without reference counts it compiles and runs faster."""
    return _cached(function, _LEAN)


def step(function: F) -> F:
    """Compile a part of a lean kernel, inlined into its callers. Python cannot call it."""
    return cast(F, numba.njit(forceinline=True, **_INNER)(function))


def subroutine(function: F) -> F:
    """Like `step`, but not forced inline, so it is compiled once however many places call it."""
    return cast(F, numba.njit(**_INNER)(function))


def _cached(function: F, flags: dict[str, Any]) -> F:
    """Wrap `function` by numba with these `flags`, caching it in our own folder if possible."""
    config: Any = numba.config
    preferred = config.CACHE_DIR
    if config.DISABLE_JIT or (folder := cache_folder(preferred)) is None:
        return cast(F, numba.njit(**flags)(function))
    try:  # numba reads this global setting now; it is restored for other packages' functions
        config.CACHE_DIR = str(folder)
        compiled = numba.njit(cache=True, **flags)(function)
    except (RuntimeError, OSError):  # numba found no cache location for this source file
        return cast(F, numba.njit(**flags)(function))
    finally:
        config.CACHE_DIR = preferred
    compiled.compile = partial(_compile_despite_cache, compiled.compile, compiled.stats.cache_path)
    return cast(F, compiled)


def _compile_despite_cache(load_or_compile: Callable[[Any], Any], path: str, signature: Any) -> Any:
    """Call `load_or_compile`, with two retries if the cache at `path` is unwritable or damaged."""
    for _ in range(2):
        try:
            return load_or_compile(signature)
        except NumbaError:
            raise
        except OSError:  # the disk is full, but the code was compiled, and the next call has it
            continue
        except Exception:  # a damaged pickle may raise anything
            shutil.rmtree(path, ignore_errors=True)
    return load_or_compile(signature)


class _CompileNotice(event.Listener):
    """Logs once that kernels are being compiled. numba sends the event only on a cache miss."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("gnc_cvx."):
            self.said = True
            later = _CACHED if event.data["dispatcher"].stats.cache_path else _NOT_CACHED
            logging.getLogger("gnc_cvx").warning(f"gnc_cvx is compiling its inner loops; {later}")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
