"""An output folder: checked before the work starts, and written whole afterwards."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from .atomic import probe, replacing
from .errors import InputError, listing

_WORK, _JOURNAL = ".gnc-cvx-writing", "journal.json"


def check_folder(folder: Path, names: Iterable[str], *, force: bool) -> None:
    """Raise unless these files can be written there. What a killed run displaced is put back."""
    try:
        existing = next(
            p for p in (folder, *folder.absolute().parents) if p.is_symlink() or p.exists()
        )
        probe(existing)
        if (folder / _WORK).exists():
            with _locked(folder):
                _roll_back(folder)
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


def write_files(
    folder: Path, files: Mapping[str, str], stale: Iterable[str] = (), *, force: bool
) -> None:
    """All the files take their places and the `stale` ones go, or else nothing changes.

    Without `force`, no file is replaced or removed. If another run has taken one of the names
    since `check_folder`, the files go into a new folder inside this one, which the error names.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _roll_back(folder)
            taken = [] if force else [name for name in files if (folder / name).exists()]
            if not taken:
                _swap(folder, files, stale if force else ())
                return
    except OSError as error:
        raise _failure(folder, "the results", error) from None
    write_files(spare := folder / f"other-run-{uuid.uuid4().hex[:8]}", files, force=False)
    raise InputError(
        f"{folder} now holds {listing(taken, 6)}, perhaps from another run. Nothing was replaced, "
        f"and this run's files are in {spare}. Give each run its own folder, or use --force."
    )


def _swap(folder: Path, files: Mapping[str, str], stale: Iterable[str]) -> None:
    """The journal exists for as long as the folder may hold a mixture of old and new files."""
    name, work = "the results", folder / _WORK
    journal = dict.fromkeys(stale, "") | {n: _digest(text.encode()) for n, text in files.items()}
    try:
        work.mkdir()
        for k, name in enumerate(journal):
            if name in files:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (work / f"{k}.new").write_bytes(files[name].encode())
        with replacing(work / _JOURNAL) as draft:
            draft.write_bytes(json.dumps(journal).encode())
        for k, name in enumerate(journal):
            if (folder / name).is_file():
                (folder / name).replace(work / f"{k}.old")
        for k, name in enumerate(journal):
            if name in files:
                (work / f"{k}.new").replace(folder / name)
        (work / _JOURNAL).unlink()
    except OSError as error:
        raise _failure(folder, name, error) from None
    finally:
        with suppress(OSError):  # the next run tries again
            _roll_back(folder)


def _roll_back(folder: Path) -> None:
    """Undo an unfinished `_swap`, and clear its drafts. This too may be interrupted and rerun."""
    work = folder / _WORK
    for k, (name, digest) in enumerate(_read_journal(work).items()):
        path, new, old = folder / name, work / f"{k}.new", work / f"{k}.old"
        if not new.exists() and path.is_file() and _digest(path.read_bytes()) == digest:
            path.replace(new)
        new.touch()  # so that a rerun does not take the restored file for the new one
        if os.path.lexists(old):
            if path.exists():  # somebody has written it since, so both are kept
                path = path.with_name(f"earlier-{uuid.uuid4().hex[:8]}-{path.name}")
            path.parent.mkdir(parents=True, exist_ok=True)
            old.replace(path)
    (work / _JOURNAL).unlink(missing_ok=True)
    shutil.rmtree(work, ignore_errors=True)


def _read_journal(work: Path) -> dict[str, str]:
    """Each name that `_swap` was changing, and the digest of its new content."""
    if not (work / _JOURNAL).exists():
        return {}
    with suppress(ValueError, TypeError):
        journal = dict(json.loads((work / _JOURNAL).read_bytes()))
        if not any(Path(name).anchor or ".." in Path(name).parts for name in journal):
            return journal
    raise InputError(
        f"An interrupted run left files in {work}, and their list is damaged. Those that end in "
        ".old are the earlier results. Move that folder away, or choose another place."
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """One run at a time changes a folder. The system frees the lock if its holder is killed."""
    path = folder / f"{_WORK}.lock"
    if sys.platform == "win32":
        for tries_left in reversed(range(600)):
            try:
                handle = os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR | os.O_TEMPORARY)
                break
            except (FileExistsError, PermissionError):  # the latter while it is being deleted
                if not tries_left:
                    raise
                time.sleep(0.1)
        try:
            yield
        finally:
            os.close(handle)
    else:
        import fcntl

        while True:
            with path.open("ab") as file:
                with suppress(OSError):  # some network disks have no locks
                    fcntl.flock(file, fcntl.LOCK_EX)
                if os.fstat(file.fileno()).st_nlink:  # or else the last holder has removed it
                    try:
                        yield
                    finally:
                        path.unlink(missing_ok=True)
                    return


def _failure(folder: Path, name: str, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {name} to {folder}: {error.strerror}. Nothing was replaced. Close any "
        "program that has it open, or choose another folder."
    )
