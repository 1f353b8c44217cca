"""Where numba keeps our machine code: in a folder that is named after the compiled sources.

numba's own check covers a kernel's file, but not those of the functions that it calls.
"""

from __future__ import annotations

import hashlib
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import platformdirs

from .atomic import probe

_IMPORTS_COMPILER = re.compile(rb"\nfrom (numba|[.\w]*\.compiled)\b")
# The most characters in the path of one of numba's files, counted from our cache folder. Windows
# allows 260 in the whole path.
LONGEST_PATH = 125


@cache
def cache_folder(preferred: str) -> Path | None:
    """Create the cache folder for the current sources, and delete this installation's older ones.

    It goes under the first writable one of `preferred`, the package's `__pycache__` and the user's
    cache. The result is None if none is writable, or short enough to leave room for numba's names.
    """
    package = resources.files("gnc_cvx")
    installation = f"gnc_cvx-{_digest(str(package).encode())}"
    name = f"{installation}-{_digest(b''.join(_compiled_sources(package)))}"
    roots = preferred, f"{package}/__pycache__", platformdirs.user_cache_dir("gnc_cvx")
    for root in map(Path, filter(None, roots)):
        with suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            probe(root / name, LONGEST_PATH)
            for outdated in set(root.glob(f"{installation}*")) - {root / name}:
                shutil.rmtree(outdated, ignore_errors=True)
            return root / name
    return None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]


def _compiled_sources(folder: Any) -> Iterator[bytes]:
    """The contents of each file under `folder` (perhaps a zip) that imports numba or `compiled`."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.is_file():
            if _IMPORTS_COMPILER.search(source := entry.read_bytes()):
                yield source
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _compiled_sources(entry)
