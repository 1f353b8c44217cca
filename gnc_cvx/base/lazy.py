"""Public names whose modules are imported only when the names are first used (PEP 562)."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any


def load_attribute(package: str, name: str, sources: Mapping[str, str]) -> Any:
    """Import `name` from the module `sources[name]`, for the `__getattr__` of `package`."""
    if name not in sources:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    value = getattr(import_module(sources[name]), name)
    setattr(sys.modules[package], name, value)  # so that `__getattr__` is not called again
    return value
