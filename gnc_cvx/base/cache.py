"""numba's cache of machine code, made so that it is never stale, and may fail without harm."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any

from numba.core import caching

from .atomic import probe

_IMPORTS_COMPILER = re.compile(rb"\nfrom (numba|[.\w]*\.compiled)\b")


def _compiled_sources(folder: Any) -> Iterator[bytes]:
    """The files under a folder, which may be in a zip, that import numba or our decorators."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.is_file():
            if _IMPORTS_COMPILER.search(source := entry.read_bytes()):
                yield source
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _compiled_sources(entry)


_SOURCES_HASH = hashlib.sha256(b"".join(_compiled_sources(resources.files("gnc_cvx")))).hexdigest()


class _Locator:
    def get_source_stamp(self) -> Any:
        """numba's own stamp covers the kernel's file, but not those of the functions it calls."""
        return super().get_source_stamp(), _SOURCES_HASH  # type: ignore[misc]

    def ensure_cache_path(self: Any) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)
        probe(Path(self.get_cache_path()))


_LOCATORS: Any = [
    type(kind.__name__, (_Locator, kind), {})
    for kind in caching.CompileResultCacheImpl._locator_classes
]


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = _LOCATORS


class Cache(caching.FunctionCache):
    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle may raise anything
            with suppress(OSError):
                self.flush()  # so that the next save replaces it
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, code)
