"""The stored outside answers on both solvers, and the oracle's memory at the paper's size."""

from __future__ import annotations

from typing import Any

import numpy as np

import gnc_cvx as gnc

from .. import datasets
from ..measure import in_fresh_process
from ..output import Run


def reproduce(entry: dict[str, Any], solver: str) -> float:
    """The largest difference in objective. Raises unless the entry is reproduced."""
    options = {key: entry[key] for key in ("alpha", "penalty", "correlation")}
    fit = gnc.fit(datasets.table(entry["data"]), tol=1e-9, solver=solver, **options)
    objectives = [stage.certificate.objective for stage in fit.stages]
    assert fit.certified
    assert solver == "fast" or max(stage.certificate.kkt for stage in fit.stages) <= 1e-10
    assert [stage.n_edges for stage in fit.stages] == entry["edges"]
    np.testing.assert_allclose(objectives, entry["objective"], rtol=0, atol=1e-5)
    np.testing.assert_allclose(fit.precision.trace(), entry["precision_trace"], rtol=1e-6)
    if "precision" in entry:
        np.testing.assert_allclose(fit.precision, entry["precision"], rtol=1e-6)
    return float(np.abs(np.subtract(objectives, entry["objective"])).max())


def main(run: Run) -> None:
    if not datasets.available():
        print(f"Skipping the reference answers. {datasets.ABSENT}")
        return
    rows = []
    for solver, largest in (("fast", np.inf), ("cvxpy", run.size(100, 11))):
        entries = [
            (entry, solver)
            for entry in datasets.reference_answers()
            if datasets.table(entry["data"]).shape[1] <= largest
        ]
        worst = max(run.map(f"Reference answers, {solver}", reproduce, entries))
        rows.append(
            {
                "Solver": solver,
                "Fits reproduced": len(entries),
                "Largest difference in objective": f"{worst:.0e}",
            }
        )
    run.table("reference", rows)
    d = run.size(150, 35)
    seconds, peak, kkt = in_fresh_process(
        f"X = gnc.simulate.graph('band', {d}).sample(200, random_state=0)",
        "max(stage.certificate.kkt for stage in gnc.fit(X, 0.2, solver='cvxpy').stages)",
    )
    run.text(
        "oracle-size",
        f"The oracle fits four stages of the band graph at d = {d} in {seconds:.0f} s, to `kkt` "
        f"{kkt:.0e}; the whole process peaks at {peak / 1e9:.2f} GB.",
    )
