"""An output folder: checked before the work starts, and written whole afterwards."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from .atomic import replacing
from .errors import InputError, listing


def check_folder(folder: Path, names: Iterable[str], *, force: bool) -> None:
    """Raise unless these files can be written there. Nothing is created."""
    try:
        existing = next(
            p for p in (folder, *folder.absolute().parents) if p.is_symlink() or p.exists()
        )
        tempfile.TemporaryFile(dir=existing).close()
        taken = [name for name in names if (folder / name).exists()]
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    if folders := [name for name in taken if (folder / name).is_dir()]:
        raise InputError(f"In {folder}, {listing(folders)} is a folder. Choose another place.")
    if taken and not force:
        raise InputError(
            f"{folder} already holds {listing(taken, 6)}. Choose another folder, or replace them "
            "with --force."
        )


def write_files(folder: Path, files: Mapping[str, str], stale: Iterable[str] = ()) -> None:
    """No file takes its place, nor a `stale` one goes, until all are written."""
    try:
        with ExitStack() as drafts:
            for name, text in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                drafts.enter_context(replacing(folder / name)).write_bytes(text.encode())
        for name in stale:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
