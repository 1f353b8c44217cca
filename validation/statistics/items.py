"""Which correlations should `learn` use for skewed ordinal items?"""

from __future__ import annotations

import warnings

import numpy as np

import gnc_cvx as gnc

from ..datasets import as_items
from ..output import Run
from ..paper.common import draw
from .learning import FIRST_SEED, KINDS

D = 30

METHODS = ("Pearson", "Polychoric, at face value", "Polychoric, allowing for noise", "`learn`")


def trial(kind: str, levels: int, n: int, seed: int) -> list[tuple[float, int]]:
    """F1 and the false edges of each method."""
    model, Z = draw(kind, D, n, seed)
    X = as_items(Z / Z.std(axis=0), levels, np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        by = {name: gnc.learn(X, correlation=name) for name in ("pearson", "polychoric")}
        C = gnc.fit(X, 2.0, correlation="polychoric", n_stages=1).correlation_matrix
        naive = gnc.learn(C, n_samples=n, min_eigenvalue=0.01)
        fits = by["pearson"], naive, by["polychoric"], gnc.learn(X)
    scores = (gnc.scores.score(fit.precision, model.precision) for fit in fits)
    return [(score.f1, score.false_positives) for score in scores]


def main(run: Run) -> None:
    rows, edged = [], np.array(KINDS) != "empty"
    for levels in (2, 3, 5, 7):
        for n in run.size((150, 600, 2400), (600,)):
            seeds = range(FIRST_SEED, FIRST_SEED + run.size(4, 1))
            tasks = [(kind, levels, n, seed) for kind in KINDS for seed in seeds]
            results = np.reshape(run.map("items", trial, tasks), (len(KINDS), -1, len(METHODS), 2))
            f1, false = results[edged, ..., 0].mean((0, 1)), results[..., 1].mean((0, 1))
            cells = (f"{a:.2f}, {b:.1f}" for a, b in zip(f1, false, strict=True))
            rows.append({"Levels": levels, "n": f"{n:,}"} | dict(zip(METHODS, cells, strict=True)))
    run.table("items", rows)
