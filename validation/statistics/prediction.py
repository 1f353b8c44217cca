"""`learn(X, goal="prediction")` beside scikit-learn's estimators of a precision matrix."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.stats import gmean
from sklearn.covariance import GraphicalLassoCV, LedoitWolf
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets
from ..output import Run, hardware
from ..paper.common import draw
from .causes import DESIGNS, FIRST_SEED

METHODS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    '`goal="prediction"`': lambda Z: gnc.learn(Z, goal="prediction").precision,
    "`learn`": lambda Z: gnc.learn(Z, correlation="pearson").precision,
    "GraphicalLassoCV": lambda Z: GraphicalLassoCV().fit(Z).precision_,
    "Ledoit–Wolf": lambda Z: LedoitWolf().fit(Z).precision_,
}
MATRICES = {"ecoli70": 100, "magic_niab": 150, "bfi": 150}  # with the rows that are drawn
D, N = 100, 200


def stocks() -> np.ndarray:
    returns = datasets.table("stock_prices.csv.gz")
    return ((returns - returns.mean()) / returns.std()).clip(-4, 4).to_numpy()


def real_tables() -> dict[str, np.ndarray]:
    return {
        "genes": datasets.table("genes.csv").to_numpy(),
        "riboflavin, first 100": datasets.table("riboflavin.csv.gz").to_numpy()[:, :100],
        "bfi, first 400 complete rows": datasets.table("bfi.csv").dropna().to_numpy()[:400],
        "stocks, first 100, clipped at 4 deviations": stocks()[:, :100],
    }


def loss(method: str, X: np.ndarray, S: np.ndarray) -> float:
    """<S, Ψ> − log det Ψ, where Ψ is fitted to X's standardised columns and S is on that scale."""
    with warnings.catch_warnings(action="ignore"):
        try:
            psi = METHODS[method]((X - X.mean(axis=0)) / X.std(axis=0))
        except FloatingPointError:  # scikit-learn's, on an ill-conditioned problem
            return np.nan
    return np.vdot(S, psi) - np.linalg.slogdet(psi)[1]


def held_out_gain(method: str, train: np.ndarray, test: np.ndarray) -> float:
    """Over Ψ = I, for each variable."""
    Z = (test - train.mean(axis=0)) / train.std(axis=0)
    S = Z.T @ Z / len(Z)
    return (S.trace() - loss(method, train, S)) / len(S)


def divergence(method: str, truth: str, seed: int) -> float:
    """Kullback and Leibler's, of the fit from the truth."""
    if truth in DESIGNS:
        model, X = draw(truth, D, N, seed)
    else:
        theta = datasets.table(f"{truth}_precision.csv").select_dtypes("number").to_numpy()
        model = gnc.simulate.Model(theta)
        X = model.sample(MATRICES[truth], random_state=seed)
    S = np.linalg.inv(model.precision) / np.outer(X.std(axis=0), X.std(axis=0))
    return (loss(method, X, S) - len(S) - np.linalg.slogdet(S)[1]) / 2


def seconds(method: str, X: np.ndarray) -> float:
    began = time.perf_counter()
    loss(method, X, np.eye(X.shape[1]))
    return time.perf_counter() - began


def main(run: Run) -> None:
    accuracy(run)
    timing(run)


def accuracy(run: Run) -> None:
    scores = {}
    for name, X in real_tables().items():
        folds = KFold(run.size(5, 2), shuffle=True, random_state=FIRST_SEED).split(X)
        tasks = [(method, X[train], X[test]) for train, test in folds for method in METHODS]
        scores[f"Gain: {name}"] = run.map(name, held_out_gain, tasks)
    for truth in (*MATRICES, *DESIGNS):
        seeds = range(FIRST_SEED, FIRST_SEED + run.size(5, 1))
        tasks = [(method, truth, seed) for seed in seeds for method in METHODS]
        size = f"n {MATRICES[truth]}" if truth in MATRICES else f"d {D}, n {N}"
        scores[f"Divergence: {truth}, {size}"] = run.map(truth, divergence, tasks)
    rows, ratios = [], []
    for name, results in scores.items():
        ours, _, *theirs = means = np.nanmean(np.reshape(results, (-1, len(METHODS))), axis=0)
        ratios.append(ours / max(theirs) if name.startswith("Gain") else min(theirs) / ours)
        cells = {method: f"{mean:.3f}" for method, mean in zip(METHODS, means, strict=True)}
        rows.append({"": name} | cells | {"Ratio": f"{ratios[-1]:.2f}"})
    run.table("prediction", [*rows, {"": "Geometric mean", "Ratio": f"{gmean(ratios):.2f}"}])


def timing(run: Run) -> None:
    tables = {f"{kind}, {N} × {D}": draw(kind, D, N, FIRST_SEED)[1] for kind in ("band", "hub")}
    tables |= {name: X for name, X in real_tables().items() if X.shape[1] == D}
    tables |= run.size({"stocks, all 452": stocks()}, {})
    ours, _, theirs, _ = METHODS
    rows = []
    with threadpool_limits(1):
        seconds(ours, stocks()[:200, :70])  # which loads the compiled code
        for name, X in tables.items():
            a, b = seconds(ours, X), seconds(theirs, X)
            rows.append({"Table": name, ours: f"{a:.1f} s", theirs: f"{b:.1f} s"})
    run.table("prediction-time", rows)
    run.text("prediction-machine", f"One thread ({hardware()}).")
