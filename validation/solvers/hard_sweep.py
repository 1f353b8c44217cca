"""A seeded sweep of hard problems, with every outcome re-checked from its proof."""

from __future__ import annotations

import time
import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd

import gnc_cvx as gnc

from .. import collinear
from ..output import Run
from .recheck import hidden_residual, proves_unbounded, proves_unbounded_with_factors, residual
from .routes import sparse_route

_ROUTES = ("sparse", "supernodal")

KINDS = ("sparse graph", "one factor", "chain", "dependent columns", "ties")


def problem(seed: int, largest: int = 60) -> tuple[str, np.ndarray, float, dict[str, Any]]:
    """Its kind, its correlation matrix, alpha and the other options."""
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    kind = KINDS[seed % len(KINDS)]
    d = round(log_uniform(3, largest))
    n = round(log_uniform(3, 10 * d))
    rho = 1 - log_uniform(1e-4, 0.5)
    X = gnc.simulate.graph("random", d, probability=0.2, random_state=random).sample(
        n, random_state=random
    )
    if kind == "one factor":
        X = np.sqrt(rho) * random.standard_normal((n, 1)) + np.sqrt(1 - rho) * X
    elif kind == "chain":
        for j in range(1, d):
            X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    elif kind == "dependent columns":
        parts = random.integers(1, min(d, 6))
        X[:, -1] = X[:, :parts] @ random.uniform(0.5, 2, parts)
    elif kind == "ties":
        X = np.round(X)
        X[0] += np.ptp(X, axis=0) == 0
    correlation = random.choice(["pearson", "pearson", "kendall", "spearman"])
    C = gnc.fit(X, 1.0, correlation=str(correlation), n_stages=1).correlation_matrix
    alpha = np.abs(np.triu(C, 1)).max() * log_uniform(0.01, 0.999)
    return kind, C, alpha, {"penalty": str(random.choice(["scad", "scad", "mcp", "capped_l1"]))}


def collinear_problem(seed: int, largest: int) -> tuple[str, np.ndarray, float, dict[str, Any]]:
    """The same for a table whose neighbouring columns are nearly equal."""
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    kind = list(collinear.KINDS)[seed % len(collinear.KINDS)]
    d = round(log_uniform(largest / 4, largest))
    X = collinear.KINDS[kind](round(log_uniform(d / 6, 3 * d)), d, log_uniform(2e-3, 0.2), seed)
    C = gnc.fit_covariance(np.cov(X.T), 1.0, n_stages=1).correlation_matrix
    return kind, C, log_uniform(0.08, 0.5), {"penalty": str(random.choice(["scad", "scad", "mcp"]))}


def hidden_weight(seed: int, C: np.ndarray) -> float:
    """From where H is nearly free up to where it just vanishes, whatever alpha is."""
    top = max(np.linalg.eigvalsh(C)[-1] - 1, 1e-3)
    return float(top * 0.003 ** np.random.default_rng([seed, 1]).random())


def outcome(
    seed: int, solver: str = "fast", largest: int = 60, hidden: bool = False
) -> dict[str, Any]:
    """The solvers "sparse" and "supernodal" are the fast one, with that route forced on.

    "collinear" is the fast one too, on a collinear table.
    """
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore", gnc.DataWarning)
        warnings.simplefilter("ignore", gnc.ConvergenceWarning)
        draw = collinear_problem if solver == "collinear" else problem
        kind, C, alpha, options = draw(seed, largest)
        solver = "fast" if solver == "collinear" else solver
        options["hidden_weight"] = hidden_weight(seed, C) if hidden else None
        dense = None
        if solver in _ROUTES:
            dense, solver = stack.enter_context(sparse_route(solver == "supernodal")), "fast"
        began = time.perf_counter()
        try:
            stages = gnc.fit_covariance(C, alpha, solver=solver, **options).stages
            result, right = "certified", True
        except gnc.NoSolutionError as error:
            stages = error.stages
            result, right = "no solution", _is_proof(C, error)
    seconds = time.perf_counter() - began
    for stage in stages:
        if stage.status == "optimal":
            right &= _is_optimal(C, stage)
        else:
            result = "at a limit"
    row = {"seed": seed, "kind": kind, "outcome": result if right else "wrong", "seconds": seconds}
    short = [(k, s) for k, s in enumerate(stages, 1) if s.status != "optimal"]
    if short:
        row |= {"stage": short[0][0], "size": np.abs(short[0][1].sparse_part).max()}
    return row | {"handed over": bool(dense and dense.called)}


def _is_optimal(C: np.ndarray, stage: gnc.Stage) -> bool:
    # Two inversions of one matrix differ by rounding that grows with its size.
    tol = 1e-6 + 1e-15 * np.abs(stage.sparse_part).sum()
    if (M := stage.hidden_weight) is not None:
        return hidden_residual(C, stage.weights, M, stage.sparse_part, stage.low_rank_part) <= tol
    kkt, delta = residual(C, stage.weights, stage.solution)
    return kkt <= tol and delta < 0.1


def _is_proof(C: np.ndarray, error: gnc.NoSolutionError) -> bool:
    if (M := error.hidden_weight) is None:
        return proves_unbounded(C, error.weights, error.direction)
    V, U = error.direction, error.hidden_direction
    return proves_unbounded_with_factors(C, error.weights, M, V, U)


def main(run: Run) -> None:
    rows, handovers = [], []
    for solver, count, largest in (
        ("fast", run.size(9600, 40), 60),
        ("fast", run.size(400, 2), 130),
        ("collinear", run.size(45, 1), run.size(400, 60)),
        ("sparse", run.size(2000, 10), 40),
        ("supernodal", run.size(1000, 5), 40),
        ("cvxpy", run.size(500, 5), 12),
    ):
        tasks = [(seed, solver, largest) for seed in range(count)]
        results = pd.DataFrame(run.map(f"Hard problems, {solver}", outcome, tasks))
        counts = results.outcome.value_counts()
        if solver in _ROUTES:
            handed = results[results["handed over"]].outcome.value_counts()
            handovers.append(
                f"The {solver} route handed {handed.get('certified', 0)} of its certified problems "
                f"to the dense one, and {handed.get('no solution', 0)} of those with no solution."
            )
        smallest = largest // 4 if solver == "collinear" else 3
        rows.append(
            {"Solver": solver, "d": f"{smallest} to {largest}", "Problems": count}
            | {
                name.capitalize(): counts.get(name, 0)
                for name in ("certified", "no solution", "at a limit", "wrong")
            }
        )
    run.table("hard-sweep", rows)
    run.text("hard-sweep-sparse", "\n".join(handovers))
    if any(row["Wrong"] for row in rows):
        raise AssertionError("An outcome failed its re-check.")
