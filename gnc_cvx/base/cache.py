"""numba's cache of machine code, made so that its failures only cost a compilation."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

from .atomic import probe


class _Probing:
    def ensure_cache_path(self: Any) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)
        probe(Path(self.get_cache_path()))


_LOCATORS: Any = [
    type(kind.__name__, (_Probing, kind), {})
    for kind in caching.CompileResultCacheImpl._locator_classes
]


class _Locating(caching.CompileResultCacheImpl):
    _locator_classes = _LOCATORS


class Cache(caching.FunctionCache):
    _impl_class = _Locating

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
