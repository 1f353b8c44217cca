"""Do `infer`'s p-values, q-values and intervals keep their promises, and what do they find?"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import gnc_cvx as gnc

from ..datasets import as_items
from ..output import Run, standard_error
from ..paper.common import draw
from .learning import FIRST_SEED, KINDS

Spoil = Callable[[np.ndarray, np.random.Generator], np.ndarray]

FDR_LEVEL = 0.10


def items(levels: int | list[int]) -> Spoil:
    return lambda X, random: as_items(X, np.resize(levels, X.shape[1]), random)


def blanks(share: float) -> Spoil:
    return lambda X, random: np.where(random.random(X.shape) < share, np.nan, X)


def heavy_tails(X: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Student's t on 8 degrees of freedom, which has the same partial correlations."""
    return X / np.sqrt(random.chisquare(8, (len(X), 1)) / 8)


def hidden_by_a_neighbour(X: np.ndarray, random: np.random.Generator) -> np.ndarray:
    X[:, 1::4][X[:, 0:-1:4] > 0.3] = np.nan
    return X


def serial(X: np.ndarray, random: np.random.Generator) -> np.ndarray:
    for t in range(1, len(X)):
        X[t] = 0.6 * X[t - 1] + 0.8 * X[t]
    return X


# What is done to Gaussian rows, and the options of `learn`.
TABLES: dict[str, tuple[Spoil, dict[str, str]]] = {
    "Gaussian": (lambda X, _: X, {}),
    "Log-normal, by Kendall's tau": (lambda X, _: np.exp(X), {"correlation": "kendall"}),
    "Heavy tails": (heavy_tails, {}),
    "1.5 % blanks": (blanks(0.015), {}),
    "15 % blanks": (blanks(0.15), {}),
    **{f"Items of {k} levels": (items(k), {"correlation": "polychoric"}) for k in (2, 3, 5, 7)},
    "Mixed, 10 % blanks": (
        lambda X, random: blanks(0.1)(items([2, 5, 0])(X, random), random),
        {"correlation": "polychoric"},
    ),
    "Blank where a neighbour is high": (hidden_by_a_neighbour, {}),
    "Autocorrelation 0.6": (serial, {}),
}


def by_infer(X: np.ndarray, options: dict[str, str]) -> np.ndarray:
    """p, q and the interval of each pair, in the order of the upper triangle."""
    frame = pd.DataFrame(X).rename(columns="{:04}".format)
    tests = gnc.infer(gnc.learn(frame, **options)).sort_values(["source", "target"])
    return tests[["p_value", "q_value", "lower", "upper"]].to_numpy().T


def desparsified_lasso(X: np.ndarray, options: dict[str, str]) -> np.ndarray:
    """Janková and van de Geer's 2Ψ − ΨCΨ, from the graphical lasso at √(log d / n)."""
    n, d = X.shape
    fit = gnc.fit(X, math.sqrt(math.log(d) / n), n_stages=1)
    psi, upper = fit.inverse_correlation, np.triu_indices(d, 1)
    T, scale = 2 * psi - psi @ fit.correlation_matrix @ psi, np.outer(*[psi.diagonal()] * 2)
    estimate, error = -T[upper], np.sqrt((scale + psi**2) / n)[upper]
    p = 2 * stats.norm.sf(np.abs(estimate) / error)
    ends = (estimate + np.outer([-1.96, 1.96], error)) / np.sqrt(scale[upper])
    return np.array([p, stats.false_discovery_control(p), *ends])


def trial(method: Callable, table: str, kind: str, d: int, n: int, seed: int) -> np.ndarray:
    """Size, the share of false discoveries, coverage and power; NaN if refused or undefined."""
    model, X = draw(kind, d, n, seed)
    spoil, options = TABLES[table]
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        try:
            p, q, lower, upper = method(spoil(X, np.random.default_rng(seed)), options)
        except gnc.InputError:
            return np.full(4, np.nan)
    unit = model.precision.diagonal() ** -0.5
    truth = -(model.precision * np.outer(unit, unit))[np.triu_indices(d, 1)]
    edge, null, found = (truth != 0) & (p >= 0), (truth == 0) & (p >= 0), q <= FDR_LEVEL
    size, false = np.mean(p[null] < 0.05), np.sum(found & null) / max(found.sum(), 1)
    covered = ((lower <= truth) & (truth <= upper))[edge & ~np.isnan(lower)]
    coverage = covered.mean() if len(covered) else np.nan
    return np.array([size, false, coverage, found[truth != 0].mean() if edge.any() else np.nan])


def row(run: Run, method: Callable, table: str, d: int, n: int, sets: int) -> dict[str, str]:
    """The range over the designs, and the mean over them for the noisier false discoveries."""
    tasks = [(method, table, k, d, n, FIRST_SEED + s) for k in KINDS for s in range(sets)]
    results = np.ma.masked_invalid(run.map(table, trial, tasks)).reshape(len(KINDS), sets, 4)
    size, false, coverage, power = results.mean(axis=1).T
    cells = {"d, n": f"{d}, {n:,}", "Refused": f"{results[..., 0].mask.mean():.0%}"}
    if results[..., 0].count() < 2:
        return cells
    error = standard_error(results[..., 1].compressed())
    return cells | {
        "Size": f"{size.min():.3f}–{size.max():.3f}",
        "FDR": f"{results[..., 1].mean():.3f} ± {error:.3f}",
        "Highest FDR": f"{false.max():.3f}",
        "Coverage": f"{coverage.min():.3f}–{coverage.max():.3f}",
        "Power": f"{power.mean():.2f}",
    }


def main(run: Run) -> None:
    d, rows = run.size(100, 20), []
    for n in run.size((60, 100, 200, 1000), (100,)):
        for name, method in (("`infer`", by_infer), ("De-sparsified lasso", desparsified_lasso)):
            rows.append({"Method": name} | row(run, method, "Gaussian", d, n, run.size(100, 1)))
    run.table("calibration", pd.DataFrame(rows).drop(columns="Refused"))
    rows = [
        {"Table": table} | row(run, by_infer, table, run.size(30, 8), n, run.size(30, 1))
        for table in list(TABLES)[1:]
        for n in run.size((250, 1000), (400,))
    ]
    run.table("calibration-others", rows)
