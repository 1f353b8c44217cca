"""Refuses work that the machine cannot hold."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import InputError

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# For Linux control groups of version 2 ("") and version 1 ("memory"): the subfolder, the files with
# the limit and the usage, and the key in memory.stat for cached files, which can be reclaimed.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}

# Work that needs fewer bytes than this is not checked, since asking the system would slow it down.
_NEGLIGIBLE = 2e8

_FEWER = (
    "Keep fewer columns (variables go in columns, observations in rows), or use a larger machine."
)


class TooLarge(InputError):
    """The work would not fit in memory."""


def available() -> float:
    """Bytes that this process may still take."""
    return min(float(psutil.virtual_memory().available), _address_space(), *_cgroup_free_bytes())


def how_many_fit(each: float) -> int:
    """How many tasks of `each` bytes fit in memory at once; at least one."""
    return max(int(available() // each), 1) if each >= _NEGLIGIBLE else sys.maxsize


def check_bytes(needed: float, what: str, remedy: str = "Use a larger alpha.") -> None:
    """Raise `TooLarge` unless `needed` bytes are free. `what` is the message's plural subject."""
    if needed >= _NEGLIGIBLE and needed > (free := available()):
        raise TooLarge(
            f"{what} need about {needed / 1e9:,.1f} GB of memory, and "
            f"{max(free, 0) / 1e9:,.1f} GB is available. {remedy} {_FEWER}".replace("  ", " ")
        )


def check_memory(d: int, matrices: float, cause: str = "", remedy: str = "") -> None:
    """Refuse work that needs more dense d × d matrices than the machine can hold."""
    what = f"{cause} takes dense matrices, so {d:,} variables" if cause else f"{d:,} variables"
    check_bytes(matrices * 8.0 * d * d, what, remedy)


def _address_space() -> float:
    """The bytes of address space left under `ulimit -v`; infinity if there is no limit."""
    with suppress(AttributeError, OSError):  # not every system has the limit
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            return float(limit - process.memory_info().vms)
    return math.inf


def _cgroup_free_bytes() -> Iterator[float]:
    """Yield limit − usage + reclaimable cache, in bytes, for each control group of this process.

    The groups' ancestors are included, because Slurm sets its limit some levels up.
    """
    lines: list[str] = []
    with suppress(OSError):
        lines = _OWN_GROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        for name in _CGROUP_FILES.keys() & controllers.split(","):
            folder, limit, usage, cached = _CGROUP_FILES[name]
            own = Path(path.lstrip("/"))
            for group in (_GROUPS / folder / level for level in (own, *own.parents)):
                with suppress(OSError, ValueError):  # no such group here, or no limit
                    room = float((group / limit).read_text()) - float((group / usage).read_text())
                    with suppress(OSError, KeyError):
                        counts = map(str.split, (group / "memory.stat").read_text().splitlines())
                        room += float(dict(counts)[cached])
                    yield room
