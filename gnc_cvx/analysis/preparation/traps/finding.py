"""One trap that was found, and what would deal with it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.preparation.notes import Trap
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

SET_ASIDE = "set aside, with no edges"


def _none() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Finding:
    """Positions are those of the table that was examined."""

    remedy: str  # its name for `without`; empty if there is none
    problem: str
    advice: str  # what the user can do
    action: str = ""  # what the remedy does
    methods: str = ""  # the same for a methods section, unless it only isolates columns
    _: KW_ONLY
    instead: tuple[str, object] | None = None  # an option that avoids the trap, and its value
    without_search: str = ""  # the action then, if it is the search that carries out the remedy
    unbounded: bool = False  # whether the likelihood is, until the trap is dealt with

    cells: Mask | None = None  # to take as missing
    scale_factor: Array | None = None  # what those cells add to each deviation, if that is to stay
    rows: Indices = field(default_factory=_none)  # to leave out
    columns: Indices = field(default_factory=_none)  # to isolate
    totals: tuple[int, ...] = ()  # the columns that are computed from several others
    autocorrelation: Array | None = None  # (lags, columns), to allow for
    period: int = 0  # the lag at which those rows come round again, if they do
    differences: bool = False  # whether to take each row less the one before
    ridge: float = 0.0  # the share by which to shrink the correlations

    def note(self, options: Options) -> Trap:
        """The record of what these options do about it."""
        if self.remedy not in options.remedies_wanted:
            learn = bool(self.remedy and not options.remedies_wanted)
            trap = Trap(self.remedy, False, self.problem, self.advice, learn_would_help=learn)
            return replace(trap, instead=self.instead, unbounded=self.unbounded)
        action, methods = self.action, self.methods
        if self.without_search and not options.search:
            action, methods = self.without_search, ""
        if self.cells is not None and options.missing == "drop":
            action += ". Their rows were then incomplete, and were dropped"
            methods += " Their rows were dropped."
        return Trap(self.remedy, True, self.problem, action, methods)


def some(items: Iterable[str], most: int = 10, separator: str = "; ") -> str:
    listed = list(items)
    rest = f"{separator}and {len(listed) - most:,} more" if len(listed) > most else ""
    return separator.join(listed[:most]) + rest


def by_name(names: Sequence[str]) -> list[int]:
    """An order of the columns that does not depend on the one in which they came."""
    order = sorted(range(len(names)), key=names.__getitem__)
    return sorted(order, key=list(map(len, names)).__getitem__)
