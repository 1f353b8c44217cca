"""The record of how alpha was chosen."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Selection:
    """How alpha was chosen. The tuples have an entry for each alpha tried, largest first.

    A point's status is "optimal", "no_solution" or "uncertified"; unless it is "optimal" its
    score is NaN and it is never chosen. Lower scores are better, but "stars" takes the
    smallest alpha whose score, the instability, is within 0.05.
    """

    criterion: str
    alphas: tuple[float, ...]
    scores: tuple[float, ...]
    n_edges: tuple[int | None, ...]
    statuses: tuple[str, ...]
    index: int | None
    explanation: str

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "alpha": self.alphas,
                "score": self.scores,
                "n_edges": pd.array(list(self.n_edges), dtype="Int64"),
                "status": self.statuses,
                "chosen": [k == self.index for k in range(len(self.alphas))],
            }
        )
