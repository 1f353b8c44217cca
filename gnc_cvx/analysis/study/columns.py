"""The role and the type of each column that the user gave."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from gnc_cvx.base.errors import counted, listing


class Column(NamedTuple):
    """The defaults describe an ordinary variable."""

    role: str = "variable"
    type: str | None = "continuous"  # None if an earlier release did not save it
    declared: bool = False  # whether the type is the user's, and not inferred


@dataclass(frozen=True, eq=False)
class Columns:
    names: tuple[str, ...] = ()  # in the order in which they were given
    special: Mapping[str, Column] = field(default_factory=dict)  # all but the ordinary variables
    # The columns that each of the options for the study and for the types named.
    declarations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Column:
        return self.special.get(name, Column())

    def declared_as(self, *options: str) -> set[str]:
        return {name for option in options for name in self.declarations.get(option, ())}

    def updated(self, changes: Mapping[str, Column]) -> Columns:
        return replace(self, special={**self.special, **changes})

    def table(self) -> pd.DataFrame:
        rows = [self[name] for name in self.names]
        return pd.DataFrame(rows, pd.Index(self.names, name="name"), Column._fields)

    def summary(self) -> str:
        """A sentence on what was assumed."""
        groups: dict[tuple[str, str | None], list[str]] = {}
        for name in self.names:
            role, kind, _ = self[name]
            groups.setdefault((role, kind if role in _TYPED else None), []).append(name)
        variables = [key for key in groups if key[0] == "variable"]
        commonest = max(variables, key=lambda key: len(groups[key]), default=None)
        parts = []
        for key in sorted(groups, key=lambda key: (key != commonest, key[0] != "variable")):
            names, what = groups[key], " ".join(filter(None, key[::-1]))
            parts.append(
                counted(len(names), what) if key == commonest else f"{what}: {listing(names, 4)}"
            )
        return f"Columns: {'; '.join(parts)}."


_TYPED = ("variable", "covariate")  # the type of any other column goes without saying
