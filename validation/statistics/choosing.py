"""Each package's automatic choice of a graph, on designs with a known truth."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc

from .. import datasets, peers
from ..output import Run, standard_error
from ..paper.common import draw, error, true_graph_fit
from . import peer_choices

KINDS = ("band", "random", "hub", "cluster", "scale_free", "empty")
METHODS = ("default", "cv", "stars", "GraphicalLassoCV", "qgraph", "huge")


def estimate(method: str, X: np.ndarray) -> np.ndarray | None:
    """The precision matrix, or None for a failure."""
    if method in peer_choices.PEERS:
        return peer_choices.choice(method, X)
    try:
        return gnc.fit(X, criterion="ebic" if method == "default" else method).precision
    except gnc.InputError:
        return None


def one_data_set(kind: str, d: int, n: int, seed: int) -> np.ndarray:
    """(method; F1 or for noise the false edges, relative error); NaN for a failure."""
    model, X = draw(kind, d, n, 1000 + seed)  # not the data sets on which the default was chosen
    least = error(true_graph_fit(model, X).precision, model)
    results = np.full((len(METHODS), 2), np.nan)
    for m, method in enumerate(METHODS):
        if (precision := estimate(method, X)) is None:
            continue
        scores = gnc.scores.score(precision, model.precision)
        graph = scores.false_positives if kind == "empty" else scores.f1
        results[m] = graph, scores.frobenius_error / least
    return results


def cell(results: np.ndarray, best: bool, noise: bool) -> str:
    done = results[~np.isnan(results[:, 0])]
    if len(done) < 2:
        return "failed"
    graph = f"{done[:, 0].mean():.1f} edges" if noise else f"{done[:, 0].mean():.2f}"
    failed = f" ({len(results) - len(done)} failed)" if len(done) < len(results) else ""
    return f"{f'**{graph}**' if best else graph}, {done[:, 1].mean():.2f}×{failed}"


def main(run: Run) -> None:
    sizes = run.size([(150, 200), (50, 25), (50, 500)], [(20, 40)])
    rows, spread = [], 0.0
    for d, n in sizes:
        for kind in KINDS:
            papers = (d, n) == sizes[0] and kind in ("band", "random")
            tasks = [(kind, d, n, seed) for seed in range(run.size(20 if papers else 8, 2))]
            results = np.array(run.map(f"{kind}, d = {d}, n = {n}", one_data_set, tasks))
            noise, means = kind == "empty", np.ma.masked_invalid(results).mean(axis=0)
            best = np.round(means[:, 0], 2) == np.round(
                means[:, 0].min() if noise else means[:, 0].max(), 2
            )
            name = f"{'noise' if noise else kind.replace('_', '-')}, {d}, {n}"
            cells = (cell(results[:, m], best[m], noise) for m in range(len(METHODS)))
            rows.append({"Design, d, n": name} | dict(zip(METHODS, cells, strict=True)))
            print(rows[-1], flush=True)
            spread = spread if noise else max(spread, float(standard_error(results[:, 0, 0])))
    run.table("choosing", rows)
    run.text(
        "choosing-notes",
        f"The standard error of the default's F1 is at most {spread:.2f}. The R packages "
        f"are qgraph {peers.r_version('qgraph')} and huge {peers.r_version('huge')}.",
    )
    rows = []
    for file in ("marks.csv", "sachs.csv", "genes.csv", "stock_prices.csv.gz"):
        fit = gnc.fit(datasets.table(file))
        assert fit.certified and fit.n_edges
        shape = f"{fit.n_samples:,} × {len(fit.names)}"
        rows.append(
            {
                "Data": file.split(".")[0],
                "n × d": shape,
                "Alpha": f"{fit.alpha:.3f}",
                "Edges": fit.n_edges,
            }
        )
    run.table("choosing-real", rows)
