"""Keeps the import paths that released manuals gave for modules that are now elsewhere."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The released path of each module, and its present one. Submodules follow their package.
MOVED = {
    "gnc_cvx.algorithm": "gnc_cvx.core.algorithm",
    "gnc_cvx.correlation": "gnc_cvx.analysis.correlation",
    "gnc_cvx.estimator": "gnc_cvx.analysis.estimator",
    "gnc_cvx.penalties": "gnc_cvx.core.penalties",
}


def present_path(name: str) -> str | None:
    """Where the module with this released path is now, or None if it has not moved."""
    for released, present in MOVED.items():
        if name == released or name.startswith(f"{released}."):
            return present + name.removeprefix(released)
    return None


class MovedModuleImporter(MetaPathFinder, Loader):
    """An import hook that makes a released path a second name for the present module."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if present_path(fullname) else None

    def exec_module(self, module: ModuleType) -> None:
        # `import` returns whatever is in sys.modules once this method has run.
        sys.modules[module.__name__] = import_module(str(present_path(module.__name__)))


def keep_released_paths() -> None:
    """The hook goes first, or Python would load a second copy of a moved package's submodules."""
    sys.meta_path.insert(0, MovedModuleImporter())
