"""`learn` on designs with a known truth and on real data, beside `fit` and other packages."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import gnc_cvx as gnc
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.linalg.regressions import r2_of_rows
from gnc_cvx.core.linalg.entries import Stored

from .. import datasets, peers
from ..output import Run, standard_error
from ..paper.common import draw, error, true_graph_fit
from . import peer_choices

KINDS = ("band", "random", "hub", "cluster", "scale_free", "empty")
OURS: dict[str, Callable[..., gnc.Fit]] = {"learn": gnc.learn, "fit": gnc.fit}

# The constants were chosen on seeds under this one.
FIRST_SEED = 1000


def scored(method: str, kind: str, d: int, n: int, seed: int) -> tuple[float, float]:
    """F1, or for noise the edges; and the error over the true graph's fit's. NaN for a failure."""
    model, X = draw(kind, d, n, seed)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        answer = OURS[method](X).precision if method in OURS else peer_choices.choice(method, X)
        least = error(true_graph_fit(model, X).precision, model)
    if answer is None:
        return np.nan, np.nan
    scores = gnc.scores.score(answer, model.precision)
    ratio = np.nan if method in peer_choices.GRAPH_ONLY else scores.frobenius_error / least
    return scores.false_positives if kind == "empty" else scores.f1, ratio


def compared(run: Run, method: str, kind: str, d: int, n: int) -> np.ndarray:
    """(data sets, 2). A peer that fails on the first data set is not tried on the others."""
    tasks = [(method, kind, d, n, FIRST_SEED + seed) for seed in range(run.size(20, 2))]
    if np.isnan((first := scored(*tasks[0]))[0]):
        return np.full((len(tasks), 2), np.nan)
    return np.array([first, *run.map(f"{method}, {kind}", scored, tasks[1:])])


def cell(results: np.ndarray, noise: bool) -> str:
    done = results[~np.isnan(results[:, 0])]
    if not len(done):
        return "no answer"
    graph, ratio = done.mean(axis=0)
    text = f"{graph:.2f} edges" if noise else f"{graph:.3f}"
    text += "" if noise or np.isnan(ratio) else f", {ratio:.2f}×"
    return text + (f" ({len(results) - len(done)} failed)" if len(done) < len(results) else "")


def designs(run: Run, d: int, n: int, methods: tuple[str, ...]) -> tuple[list[dict], float]:
    """A row for each method, and the largest standard error of `learn`'s F1."""
    rows, spread = [], 0.0
    for method in methods:
        results = {kind: compared(run, method, kind, d, n) for kind in KINDS}
        f1 = np.array([results[kind][:, 0] for kind in KINDS[:-1]])
        spread = standard_error(f1, 1).max() if method == "learn" else spread
        mean = np.ma.masked_invalid(f1).mean(axis=1)
        rows.append(
            {"d, n": f"{d}, {n:,}", "Method": f"`{method}`"}
            | {kind.replace("_", "-"): cell(results[kind], False) for kind in KINDS[:-1]}
            | {"Mean F1": "" if np.ma.is_masked(mean) else f"{mean.mean():.3f}"}
            | {"Noise": cell(results["empty"], True)}
        )
    return rows, spread


def held_out_gain(X: pd.DataFrame, seed: int) -> list[tuple[float, int]]:
    """For `learn` and the refit: the fall in <S, Ψ> − log det Ψ from Ψ = I, for each variable."""
    test = np.random.default_rng(seed).permutation(len(X)) < len(X) / 5
    known = X[~test]
    Z = (X[test] - known.mean()) / known.std(ddof=0)
    present, Z = Z.notna().to_numpy(float), Z.fillna(0).to_numpy()
    S = Z.T @ Z / (present.T @ present)
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        # Left to itself, `learn` may fit normal scores, whose matrix does not predict the values.
        fits = gnc.learn(known, correlation="pearson"), gnc.fit(known, refit=True)
    deviations = np.outer(*[known.std(ddof=0)] * 2)
    psis = (fit.precision * deviations for fit in fits)
    gains = ((S.trace() - np.vdot(S, psi) + np.linalg.slogdet(psi)[1]) / len(S) for psi in psis)
    return [(gain, fit.n_edges) for gain, fit in zip(gains, fits, strict=True)]


def real_tables() -> dict[str, pd.DataFrame]:
    stocks = datasets.table("stock_prices.csv.gz")
    return {
        "genes": datasets.table("genes.csv"),
        "stocks, clipped at 4 deviations": ((stocks - stocks.mean()) / stocks.std()).clip(-4, 4),
        "bfi": datasets.table("bfi.csv"),
        "riboflavin, first 300": datasets.table("riboflavin.csv.gz").iloc[:, :300],
    }


def netsim_f1(method: str) -> float:
    with warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        edges = OURS[method](datasets.table("netsim.csv")).edges
    found, true = (
        set(map(frozenset, table[["source", "target"]].to_numpy()))
        for table in (edges, datasets.table("netsim_edges.csv"))
    )
    return 2 * len(found & true) / (len(found) + len(true))


def told_the_neighbours(d: int, n: int, count: int) -> float:
    """Scale-free F1 with two unfair helps: the true regressions, and the best number of edges."""
    pairs, curves = np.triu_indices(d, 1), []
    for seed in range(count):
        model, X = draw("scale_free", d, n, FIRST_SEED + seed)
        A = model.adjacency
        r2 = r2_of_rows(Stored(np.corrcoef(X.T)), Graph.of(A), np.arange(d))
        hits = np.cumsum(A[pairs][np.argsort(-(r2 + r2.T)[pairs])])
        curves.append(2 * hits / (np.arange(1, len(hits) + 1) + hits[-1]))
    return float(np.mean(curves, axis=0).max())


def main(run: Run) -> None:
    against_peers(run)
    against_fit(run)


def against_peers(run: Run) -> None:
    rows, spread = designs(run, *run.size((150, 200), (10, 40)), (*OURS, *peer_choices.PEERS))
    rows += designs(run, *run.size((20, 200), (8, 40)), (*OURS, *peer_choices.GRAPH_ONLY))[0]
    run.table("learning", rows)
    run.text(
        "learning-notes",
        f"At d = 150 the standard error of `learn`'s F1 is at most {spread:.3f}. The R packages "
        "are "
        + ", ".join(f"{name} {peers.r_version(name)}" for name in ("BDgraph", "qgraph", "huge"))
        + f". On netsim the F1 is {netsim_f1('learn'):.2f}; `fit`'s is {netsim_f1('fit'):.2f}.",
    )


def against_fit(run: Run) -> None:
    run.text(
        "learning-ceiling",
        "Large hubs make the scale-free edges weak. A method that is told each node's true "
        "neighbours to regress on, and the best number of edges to keep, reaches "
        f"{told_the_neighbours(*run.size((150, 200, 20), (10, 40, 2))):.3f} on these data sets.",
    )
    sizes = run.size([(150, 75), (50, 25), (150, 1500), (50, 500)], [(10, 5)])
    run.table("learning-sizes", [row for size in sizes for row in designs(run, *size, (*OURS,))[0]])
    rows = []
    for name, X in real_tables().items():
        tasks = [(X, FIRST_SEED + seed) for seed in range(run.size(5, 1))]
        means = np.mean(run.map(name, held_out_gain, tasks), axis=0)
        cells = (f"{gain:.3f}, {edges:,.0f} edges" for gain, edges in means)
        rows.append(
            {"Data": name}
            | dict(zip(("`learn`", "`fit(X, refit=True)`"), cells, strict=True))
            | {"Ratio": f"{means[0, 0] / means[1, 0]:.2f}"}
        )
    run.table("held-out", rows)
