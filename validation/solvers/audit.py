"""The floating-point certificate audited in ball arithmetic, and the time that `prove` takes."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from flint import arb
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc
from gnc_cvx.core.proof import balls
from gnc_cvx.core.proof.enclosure import BallStage, residual_of
from gnc_cvx.core.proof.stages import enclose_solution

from .. import datasets
from ..output import Run
from .hard_sweep import problem

LARGEST = 12

CASES = (
    ("few_rows.csv", "pearson", 0.05),
    ("indefinite_ranks.csv", "kendall", 0.2),
    ("total_column.csv", "pearson", 0.2),
    ("mixed_units.csv", "pearson", 0.2),
    ("constant_column.csv", "pearson", 0.2),
)


def objective(stage: BallStage, psi: np.ndarray) -> arb:
    return (stage.C * psi + stage.L * np.abs(psi)).sum() - balls.matrix(psi).det().log()


def claims(C: np.ndarray, solved: gnc.Stage) -> dict[str, Any]:
    """Whether the stage's exact answer was enclosed, and the claims that it does not bear out."""
    said, L = solved.certificate, solved.weights
    stage = BallStage(balls.exact(C), balls.exact(L), np.zeros(C.shape, bool))
    if (truth := enclose_solution(stage)) is None:
        return {"enclosed": False, "false": ""}
    psi = balls.exact(solved.solution)
    error = np.abs(psi - truth.psi) + truth.radius
    excess = objective(stage, psi) - objective(stage, truth.psi + truth.radius * arb(0, 1))
    holds = {
        "error_bound": (error * error).sum().abs_upper().sqrt() <= said.error_bound,
        "gap": excess <= said.gap,
        "proved_present": truth.present[said.proved_present].all(),
        "proved_absent": truth.absent[said.proved_absent].all(),
        "optimal": residual_of(stage, psi).kkt <= 1e-6,
    }
    return {"enclosed": True, "false": ", ".join(name for name in holds if not holds[name])}


def audit(seed: int) -> list[dict[str, Any]]:
    """A row for each certified stage of one hard problem."""
    with warnings.catch_warnings(action="ignore"), balls.precision(400):
        _, C, alpha, options = problem(seed, LARGEST)
        try:
            stages = gnc.fit_covariance(C, alpha, **options).stages
        except gnc.NoSolutionError as error:
            stages = error.stages
        return [{"seed": seed} | claims(C, stage) for stage in stages if stage.status == "optimal"]


def timed(name: str, fit: gnc.Fit) -> dict[str, Any]:
    began = time.perf_counter()
    proof = gnc.prove(fit)
    seconds = time.perf_counter() - began
    assert proof.holds and proof.radius <= 1e-30, proof
    row = {"Fit": name, "d": len(fit.names), "Edges": fit.n_edges}
    return row | {"Undecided": int(proof.undecided.sum()) // 2, "Time": f"{seconds:.2f} s"}


def main(run: Run) -> None:
    count = run.size(2000, 10)
    found = run.map("Audit", audit, [(seed,) for seed in range(count)])
    rows = pd.DataFrame(row for stages in found for row in stages)
    doubtful = rows[~rows.enclosed | (rows["false"] != "")]
    run.text(
        "audit",
        f"Of {len(rows):,} certified stages of {count:,} hard problems with d ≤ {LARGEST}, "
        f"{rows.enclosed.sum():,} were enclosed at 400 bits, and {(rows['false'] != '').sum()} "
        "had a claim that the enclosure did not bear out.",
    )
    if len(doubtful):
        raise AssertionError(f"The audit found:\n{doubtful}")

    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        fits = {
            f"Band graph, n {n}, alpha 0.2": gnc.fit(
                gnc.simulate.graph("band", d).sample(n, random_state=1), 0.2
            )
            for d, n in run.size([(30, 100), (150, 200)], [(10, 100)])
        }
        for file, correlation, alpha in CASES if datasets.available() else ():
            X = datasets.table(file).drop(columns="year", errors="ignore")
            fits[f"`{file}`, alpha {alpha}"] = gnc.fit(X, alpha, correlation=correlation)
        gnc.prove(gnc.fit_covariance([[1, 0.5], [0.5, 1]], 0.1))  # loads the compiled code
        run.table("proof-time", [timed(*each) for each in fits.items()])
