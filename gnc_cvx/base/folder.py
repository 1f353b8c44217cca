"""An output folder: checked before the work starts, and written whole afterwards."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from .atomic import probe, unused_name
from .errors import InputError, listing


def check_folder(folder: Path, names: Iterable[str], *, force: bool) -> None:
    """Raise unless these files can be written there. Nothing is created."""
    try:
        existing = next(
            p for p in (folder, *folder.absolute().parents) if p.is_symlink() or p.exists()
        )
        probe(existing)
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
    try:
        for name in taken:
            (folder / name).rename(folder / name)  # Windows refuses this for an open file
    except OSError as error:
        raise _failure(folder, name, error) from None


def write_files(folder: Path, files: Mapping[str, str], stale: Iterable[str] = ()) -> None:
    """All the files take their places and the `stale` ones go, or else nothing changes."""
    name, drafts, old = "", {name: unused_name(folder) for name in files}, list[Path]()
    try:
        with ExitStack() as undo:
            for name, text in files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                undo.callback(drafts[name].unlink, missing_ok=True)
                drafts[name].write_bytes(text.encode())
            for name in (*files, *stale):
                if (folder / name).is_file():
                    old.append((folder / name).replace(unused_name(folder)))
                    undo.callback(old[-1].replace, folder / name)
            for name, draft in drafts.items():
                undo.callback(draft.replace(folder / name).unlink)
            undo.pop_all()
    except OSError as error:
        raise _failure(folder, name, error) from None
    for path in old:
        with suppress(OSError):
            path.unlink()


def _failure(folder: Path, name: str, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {name} to {folder}: {error.strerror}. Nothing was replaced. Close any "
        "program that has it open, or choose another folder."
    )
