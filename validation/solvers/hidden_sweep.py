"""The hard sweep again, with a low-rank part in every stage."""

from __future__ import annotations

import pandas as pd

from ..output import Run
from .hard_sweep import outcome

# The solvers were made to pass the seeds under this one.
FIRST_SEED = 1000


def main(run: Run) -> None:
    rows = []
    for solver, count, largest in (
        ("fast", run.size(2000, 10), 60),
        ("cvxpy", run.size(200, 2), 10),
    ):
        tasks = [(FIRST_SEED + k, solver, largest, True) for k in range(count)]
        results = pd.DataFrame(run.map(f"Hidden factors, {solver}", outcome, tasks))
        counts, short = results.outcome.value_counts(), results[results.outcome == "at a limit"]
        row = {"Solver": solver, "d": f"3 to {largest}", "Problems": count}
        row |= {
            name.capitalize(): counts.get(name, 0) for name in ("certified", "no solution", "wrong")
        }
        row["Not certified"] = len(short)
        if len(short):
            row["Of those, at stage 1"] = int((short.stage == 1).sum())
            row["With entries over 1e6"] = int((short["size"] > 1e6).sum())
        rows.append(row)
    run.table("hidden-sweep", rows)
    if any(row["Wrong"] for row in rows):
        raise AssertionError("An outcome failed its re-check.")
