"""Theorem 4.3: Kendall against Pearson, on transformed and on contaminated data."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .common import SLOPE_SLACK, at_best_alpha, claim, clearly_positive, error, slopes, theory_alpha

DATA = {
    "Gaussian": {},
    "exp(X)": {"transform": "exp"},
    "X³": {"transform": "cube"},
    "1 % of cells set to ±5": {"contamination": 0.01},
    "5 % of cells set to ±5": {"contamination": 0.05},
}


def one_data_set(data: str, d: int, n: int, seed: int, alphas: list[float]) -> np.ndarray:
    """The error of Ψ, by (correlation, alpha)."""
    model = gnc.simulate.graph("band", d)
    X = model.sample(n, random_state=np.random.default_rng([seed, n]), **DATA[data])
    errors = np.full((2, len(alphas)), np.nan)
    for k, correlation in enumerate(("pearson", "kendall")):
        for a, fit in enumerate(gnc.fit_path(X, alphas, correlation=correlation).fits):
            if fit is not None and fit.certified:
                errors[k, a] = error(fit.inverse_correlation, model)
    return errors


def main(run: Run) -> None:
    d, count = run.size(100, 15), run.size(50, 3)
    alphas = list(np.geomspace(0.45, 0.06, run.size(12, 4)))
    claims = []
    for data in DATA:
        tasks = [(data, d, 400, seed, alphas) for seed in range(count)]
        results = np.array(run.map(data, one_data_set, tasks))
        pearson, kendall = (at_best_alpha(results[:, k]) for k in (0, 1))
        measured = f"Kendall {mean_and_error(kendall)}, Pearson {mean_and_error(pearson)}"
        if data == "Gaussian":
            holds = kendall.mean() <= 1.2 * pearson.mean()
            claims.append(claim("Gaussian: Kendall costs under 20 % in error", measured, holds))
        else:
            holds = clearly_positive(pearson - kendall)
            claims.append(claim(f"{data}: Kendall has the lower error", measured, holds))
    ns = run.size([500, 1000, 2000, 4000], [300, 600])
    tasks = [("exp(X)", d, n, seed, [theory_alpha(d, n)]) for seed in range(count) for n in ns]
    errors = np.array(run.map("Rate", one_data_set, tasks)).reshape(count, -1, 2)
    pearson, kendall = (slopes(ns, errors[..., k]) for k in (0, 1))
    measured = f"{mean_and_error(kendall)} (Pearson: {mean_and_error(pearson)})"
    holds = abs(kendall.mean() + 0.5) <= SLOPE_SLACK
    claims.append(claim("exp(X): Kendall's error against n has slope −0.5", measured, holds))
    run.table("ranks-claims", claims)
