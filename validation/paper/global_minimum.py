"""How often Algorithm 1 reaches the global minimum of (1.1), and whether that helps."""

from __future__ import annotations

import warnings

import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error

D = 9

_PATH = np.eye(3, k=1) + np.eye(3, k=-1)
# Each graph's adjacency matrix, and the partial correlations of its edges: weak, medium, strong.
GRAPHS = {
    "Chain": (np.eye(D, k=1) + np.eye(D, k=-1), (0.15, 0.3, 0.45)),
    "3 × 3 lattice": (np.kron(_PATH, np.eye(3)) + np.kron(np.eye(3), _PATH), (0.1, 0.2, 0.3)),
}


def trial(adjacency: np.ndarray, strength: float, n: int, seed: int) -> list[float]:
    """Whether four stages, and converged ones, are at the minimum; then both fits' errors."""
    precision = np.eye(D) - strength * adjacency
    X = np.random.default_rng(seed).multivariate_normal(np.zeros(D), np.linalg.inv(precision), n)
    alpha = np.sqrt(np.log(D) / n)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        four, converged = (gnc.fit(X, alpha, n_stages=T) for T in (4, "converge"))
        exact = gnc.fit(X, alpha, exact=True, max_seconds=600, n_jobs=1)
    assert exact.certified
    ours, best = (gnc.scores.score(fit.precision, precision) for fit in (four, exact))
    return [
        *(fit.objective <= exact.objective + 1e-6 for fit in (four, converged)),
        ours.f1,
        best.f1 - ours.f1,
        ours.frobenius_error,
        best.frobenius_error - ours.frobenius_error,
    ]


def main(run: Run) -> None:
    rows, count = [], run.size(100, 2)
    for name, (adjacency, strengths) in GRAPHS.items():
        for strength in run.size(strengths, strengths[:1]):
            for n in run.size((50, 200, 1000), (200,)):
                tasks = [(adjacency, strength, n, seed) for seed in range(count)]
                results = np.array(run.map(f"{name}, {strength}, n = {n}", trial, tasks), float).T
                four, converged, f1, f1_change, error, error_change = results
                rows.append(
                    {
                        "Graph": name,
                        "Partial correlation": strength,
                        "n": f"{n:,}",
                        "Four stages reach it": f"{100 * four.mean():.0f} %",
                        "Converged stages": f"{100 * converged.mean():.0f} %",
                        "F1 of four stages": f"{f1.mean():.2f}",
                        "Change in F1": mean_and_error(f1_change, 3),
                        "Their error": f"{error.mean():.2f}",
                        "Change in error": mean_and_error(error_change, 3),
                    }
                )
    run.table("global-minimum", rows)
