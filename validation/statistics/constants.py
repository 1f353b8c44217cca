"""The experiment behind the constants of the search's prices, on seeds that no other table uses."""

from __future__ import annotations

from unittest import mock

import numpy as np

from gnc_cvx.selection.search import driver, prices

from ..output import Run
from .learning import KINDS, scored

CHANGES = {
    "**None**": None,
    "Margin 0": (prices, "MARGIN", 0.0),
    "Margin 2": (prices, "MARGIN", 2.0),
    "Odds 0.5": (prices, "ODDS", 0.5),
    "Odds 1.2": (prices, "ODDS", 1.2),
    "Discount 0": (prices, "DISCOUNT", 0.0),
    "Discount 4": (prices, "DISCOUNT", 4.0),
    "No credit for few rows": (prices, "FEW_ROWS", 0.0),
    "No exact likelihood": (driver, "MOST_PARAMETERS", 0),
}


def one_data_set(change: str, *design: object) -> float:
    with mock.patch.object(*CHANGES[change] or (prices, "ODDS", prices.ODDS)):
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
