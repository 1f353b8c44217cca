"""The experiment behind the constants of the search's edge penalty, on seeds of its own."""

from __future__ import annotations

from unittest import mock

import numpy as np

from gnc_cvx.analysis.search import edge_penalty, graphs

from ..output import Run
from .learning import KINDS, scored

CHANGES = {
    "**None**": None,
    "Margin 0": (edge_penalty, "MARGIN", 0.0),
    "Margin 2": (edge_penalty, "MARGIN", 2.0),
    "Odds 0.5": (edge_penalty, "ODDS", 0.5),
    "Odds 1.2": (edge_penalty, "ODDS", 1.2),
    "Discount 0": (edge_penalty, "DISCOUNT", 0.0),
    "Discount 4": (edge_penalty, "DISCOUNT", 4.0),
    "No credit for few rows": (edge_penalty, "FEW_ROWS", 0.0),
    "No exact likelihood": (graphs, "MOST_PARAMETERS", 0),
}


def one_data_set(change: str, *design: object) -> float:
    with mock.patch.object(*CHANGES[change] or (edge_penalty, "ODDS", edge_penalty.ODDS)):
        return scored("learn", *design)[0]


def main(run: Run) -> None:
    rows, count = [], run.size(10, 1)
    for change in CHANGES:
        row = {"Change": change}
        for d, n in run.size([(150, 200), (50, 25), (20, 10), (50, 500)], [(10, 40)]):
            tasks = [(change, kind, d, n, 100 + seed) for kind in KINDS for seed in range(count)]
            scores = np.reshape(run.map(change, one_data_set, tasks), (len(KINDS), -1))
            means = np.nanmean(scores, axis=1)  # a small random graph may have no edge, so no F1
            row[f"d {d}, n {n}"] = f"{means[:-1].mean():.3f}; {means[-1]:.1f}"
        rows.append(row)
    run.table("constants", rows)
