"""How long `learn` takes on one thread. It needs an idle machine."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.covariance import GraphicalLassoCV
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets, peers
from ..output import Run, hardware
from ..paper.common import draw
from ..statistics.learning import FIRST_SEED, KINDS
from ..statistics.peer_choices import LIMIT


def row(name: str, tables: list) -> dict[str, str]:
    result = {"Data": name}
    for title, method in {"`learn`": gnc.learn, "`fit`": gnc.fit}.items():
        timed = [peers.best_time(lambda X=X, method=method: method(X), 3) for X in tables]
        assert all(fit.certified for _, fit in timed)
        seconds, edges = np.mean([(t, fit.n_edges) for t, fit in timed], axis=0)
        result[title] = f"{seconds:.{2 if seconds < 10 else 0}f} s, {edges:,.0f} edges"
    return result


def against_scikit_learn(kind: str, d: int) -> str:
    X, peer = draw(kind, d, 200, FIRST_SEED)[1], GraphicalLassoCV()
    ours = peers.best_time(lambda: gnc.fit(X), 1)[0]
    try:
        theirs = peers.in_child(lambda: peers.best_time(lambda: peer.fit(X), 1)[0], LIMIT)
    except (TimeoutError, RuntimeError):
        return f"{ours:.2f} s against no answer ({kind})"
    return f"{ours:.2f} s against {theirs:.1f} s ({kind}, {theirs / ours:.0f}×)"


def main(run: Run) -> None:
    d, count = run.size((150, 10), (10, 1))
    files = ["marks.csv", "sachs.csv", "bfi.csv", "netsim.csv", "genes.csv", "traps/ten_rows.csv"]
    files += run.size(["stock_prices.csv.gz", "riboflavin.csv.gz"], [])
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        for method in (gnc.learn, gnc.fit):
            method(datasets.table("bfi.csv"))  # loads the compiled code
        rows = [
            row(
                f"{kind.replace('_', '-')}, 200 × {d}",
                [draw(kind, d, 200, FIRST_SEED + seed)[1] for seed in range(count)],
            )
            for kind in KINDS[:-1]
        ]
        for file in files:
            X = datasets.table(file)
            rows.append(
                row(f"{file.split('/')[-1].split('.')[0]}, {len(X):,} × {X.shape[1]:,}", [X])
            )
        peer = " and ".join(against_scikit_learn(kind, d) for kind in ("band", "random"))
    run.table("learning-time", rows)
    run.text(
        "learning-time-setting",
        f"In one call on one data set, `fit` and `GraphicalLassoCV` take {peer}. "
        f"Measured on {hardware()}.",
    )
