"""One trap that was found, and what would deal with it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...linalg.matrices import Array, Indices, Mask

# Each test may raise a false alarm on about this share of clean tables.
FALSE_ALARMS = 1e-3

SET_ASIDE = "set aside, with no edges"


def _none() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Finding:
    """Positions are those of the table that was examined."""

    remedy: str  # empty if there is none
    problem: str
    advice: str  # what the user can do
    action: str  # what the remedy does
    cells: Mask | None = None  # to blank
    scale_factor: Array | None = None  # what those cells add to each deviation, if that is to stay
    rows: Indices = field(default_factory=_none)  # to leave out
    columns: Indices = field(default_factory=_none)  # to set aside
    autocorrelation: Array | None = None  # (lags, columns): the autocorrelations to allow for
    differences: bool = False  # whether to take each row less the one before

    def note(self, remedies: Collection[str]) -> str:
        if self.remedy in remedies:
            return f"{self.problem} {self.action}; without={self.remedy!r} turns this off."
        return f"{self.problem} {self.advice}" + (
            " Or use learn." if self.remedy and not remedies else ""
        )


def some(items: Iterable[str], most: int = 10, separator: str = "; ") -> str:
    listed = list(items)
    rest = f"{separator}and {len(listed) - most:,} more" if len(listed) > most else ""
    return separator.join(listed[:most]) + rest


def by_name(names: Sequence[str]) -> list[int]:
    """An order of the columns that does not depend on the one in which they came."""
    order = sorted(range(len(names)), key=names.__getitem__)
    return sorted(order, key=list(map(len, names)).__getitem__)
