"""How far the graphs from two halves of a table agree, and whether agreeing makes them right."""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np
import pandas as pd

import gnc_cvx as gnc
from gnc_cvx.analysis.result.firmness import with_evidence

from .. import datasets
from ..output import Run
from .causes import FIRST_SEED, MATRICES, rows
from .learning import real_tables

Edges = set[tuple[str, str]]

_SUBSAMPLES = 8


def pairs(edges: pd.DataFrame) -> Edges:
    return set(zip(edges.source, edges.target, strict=True))


def dice(one: Edges, other: Edges) -> float:
    return 2 * len(one & other) / max(len(one) + len(other), 1)


def as_sparse_as(X: pd.DataFrame, n_edges: int) -> gnc.Fit:
    low, high = 0.02, 1.0
    for _ in range(9):
        fit = gnc.fit(X, alpha := np.sqrt(low * high))
        low, high = (alpha, high) if fit.n_edges > n_edges else (low, alpha)
    return fit


def graphs(X: pd.DataFrame) -> tuple[dict[str, Edges], pd.DataFrame]:
    """Each method's edges; and those of `learn`, with their evidence."""
    learnt, fitted = gnc.learn(X, hidden=0), gnc.fit(X)
    among = np.where(fitted.partial_correlation == 0, np.inf, 1.0)
    votes = Counter(sorted(pairs(learnt.edges)))
    for seed in range(_SUBSAMPLES):
        some = X.sample(frac=0.75, random_state=seed).sort_index()
        votes.update(sorted(pairs(gnc.learn(some, hidden=0).edges)))
    return {
        "`learn`": pairs(learnt.edges),
        "`fit`": pairs(fitted.edges),
        "`fit`, as sparse as `learn`": pairs(as_sparse_as(X, learnt.n_edges).edges),
        "`learn`, among `fit`'s edges": pairs(gnc.learn(X, hidden=0, penalty_factor=among).edges),
        "`learn`, by votes": {edge for edge, _ in votes.most_common(learnt.n_edges)},
    }, with_evidence(learnt)


def trial(X: pd.DataFrame, truth: Edges | None, seed: int) -> dict[str, list[float]]:
    order = np.random.default_rng(seed).permutation(len(X))
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        (one, judged), (other, _) = (graphs(X.iloc[np.sort(h)]) for h in np.array_split(order, 2))
    found = {name: [dice(one[name], other[name])] for name in one}
    for name in one if truth else ():
        found[name].append((dice(one[name], truth) + dice(other[name], truth)) / 2)
    for evidence in ("firm", "marginal"):
        edges = pairs(judged[judged.evidence == evidence])
        found[evidence] = [len(edges & other["`learn`"]), len(edges)]
    return found


def main(run: Run) -> None:
    if not datasets.available():
        print(datasets.ABSENT)
        return
    tables = {
        name.split(",")[0]: (X.iloc[:, : run.size(100, 8)], None)
        for name, X in real_tables().items()
    }
    for name in run.size(MATRICES, ()):
        model, X = rows(name, FIRST_SEED)
        edges = {(f"x{i}", f"x{j}") for i, j in np.argwhere(np.triu(model.adjacency, 1))}
        tables[f"Drawn from {name}"] = pd.DataFrame(X).add_prefix("x"), edges
    table = []
    for name, (X, truth) in tables.items():
        tasks = [(X, truth, FIRST_SEED + seed) for seed in range(run.size(6, 1))]
        results = run.map(name, trial, tasks)
        means = {key: np.mean([each[key] for each in results], axis=0) for key in results[0]}
        row = {"Table": name}
        for key, values in means.items():
            if key in ("firm", "marginal"):
                row[f"{key.title()} edges"] = (
                    f"{values[0] / max(values[1], 1e-9):.2f} of {values[1]:.0f}"
                )
            else:
                row[key] = f"{values[0]:.2f}" + "".join(f" ({f1:.2f})" for f1 in values[1:])
        table.append(row)
    run.table("repeatability", table)
