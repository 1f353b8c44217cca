"""Refuses work that the machine cannot hold."""

from __future__ import annotations

from pathlib import Path

import psutil

from .errors import InputError


def check_memory(d: int, matrices: int) -> None:
    """Refuse work that needs more dense d × d matrices than the machine can hold."""
    needed = matrices * 8.0 * d * d
    if needed < 2e8:
        return
    free = float(psutil.virtual_memory().available)
    for file in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's own ceiling
        try:
            free = min(free, float(Path("/sys/fs/cgroup", file).read_text()))
        except (OSError, ValueError):
            continue
    if needed > free:
        raise InputError(
            f"{d:,} variables need about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is available. Keep fewer columns (variables go in columns, "
            "observations in rows), or use a larger machine."
        )
