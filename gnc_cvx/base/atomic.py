"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def unused_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.draft"


def probe(folder: Path, length: int = 0) -> None:
    """Raise OSError unless a file with a name of that length can be made in the folder.

    It does not use `tempfile`, which on Windows retries almost for ever in a read-only folder.
    """
    (trial := folder / unused_name(folder).name.ljust(length, "_")).touch(exist_ok=False)
    trial.unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft's path; it becomes `path` if the block ends without an error."""
    draft = unused_name(Path(path).parent)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
