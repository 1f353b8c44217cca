"""How long `global_minimum` takes on one thread, to its default gap of 1e-6."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets
from ..output import Run, hardware

ROWS, LIMIT = 200, 60.0


def timed(C: np.ndarray, alpha: float, **options: Any) -> tuple[gnc.GlobalMinimum, float]:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        found = gnc.global_minimum(C, alpha, **{"max_seconds": LIMIT, "n_jobs": 1} | options)
    return found, time.perf_counter() - began


def real_tables(d: int, count: int) -> Iterator[np.ndarray]:
    """The correlations of random rows and columns, from each data set that is wide enough."""
    names = ("bfi.csv", "sachs.csv", "stock_prices.csv.gz")
    tables = [datasets.table(name).dropna().to_numpy(float) for name in names]
    random = np.random.default_rng(d)
    for X in itertools.islice(itertools.cycle(X for X in tables if X.shape[1] >= d), count):
        rows = random.choice(X.shape[0], ROWS, replace=False)
        columns = random.choice(X.shape[1], d, replace=False)
        yield np.corrcoef(X[np.ix_(rows, columns)], rowvar=False)


def alpha_for(penalty: str, d: int, n: int = ROWS) -> float:
    return np.log(n) / (2 * n) if penalty == "l0" else np.sqrt(np.log(d) / n)


def on_real_tables(penalty: str, d: int, count: int) -> dict[str, Any]:
    tables, alpha = list(real_tables(d, count)), alpha_for(penalty, d)
    found, seconds = zip(*(timed(C, alpha, penalty=penalty) for C in tables), strict=True)
    began = time.perf_counter()
    for C in tables * 50:
        gnc.solve_stage(C, alpha_for("scad", d))
    stages_a_second = 50 * count / (time.perf_counter() - began)
    nodes_a_second = sum(each.n_nodes for each in found) / sum(seconds)
    return {
        "Penalty": penalty,
        "d": d,
        "Proved": f"{sum(each.status == 'optimal' for each in found)} of {count}",
        "Median, s": f"{np.median(seconds):.2f}",
        "Longest, s": f"{max(seconds):.1f}",
        "Median nodes": f"{np.median([each.n_nodes for each in found]):,.0f}",
        "Nodes a second": f"{nodes_a_second:,.0f}",
        "Over `solve_stage`'s calls": f"{nodes_a_second / stages_a_second:.1f}×",
    }


def on_chains(sizes: range) -> Iterator[dict[str, Any]]:
    """Three samples at each size, until none of them is proved."""
    for d in sizes:
        samples = (gnc.simulate.graph("band", d).sample(ROWS, random_state=s) for s in range(3))
        results = [timed(np.corrcoef(X, rowvar=False), 0.15) for X in samples]
        proved = [found.status == "optimal" for found, _ in results]
        cells = [
            f"{seconds:.2f} s" if is_proved else f"gap {found.gap:.2g}"
            for (found, seconds), is_proved in zip(results, proved, strict=True)
        ]
        yield {"d": d} | {f"Sample {k}": cell for k, cell in enumerate(cells, 1)}
        if not any(proved):
            return


def by_enumeration(C: np.ndarray, alpha: float) -> tuple[float, float]:
    """The least ℓ0 objective of all graphs, each fitted by `solve_stage`, and the seconds."""
    began, (i, j), least = time.perf_counter(), np.triu_indices(len(C), 1), np.inf
    for weights in itertools.product((0, np.inf), repeat=len(i)):
        L = np.zeros_like(C)
        L[i, j] = L[j, i] = weights
        loss = gnc.solve_stage(C, L).certificate.objective
        least = min(least, loss + 2 * alpha * weights.count(0))
    return least, time.perf_counter() - began


def beside_other_searches(sizes: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    for d in sizes:
        C, alpha = next(real_tables(d, 1)), alpha_for("l0", d)
        found, ours = timed(C, alpha, penalty="l0")
        least, enumerating = by_enumeration(C, alpha)
        began = time.perf_counter()
        plain = gnc.oracle.global_minimum(C, alpha, penalty="l0", max_seconds=None)
        searching = time.perf_counter() - began
        assert max(abs(found.objective - other) for other in (least, plain.objective)) <= 1e-6
        yield {
            "d": d,
            "`global_minimum`": f"{1000 * ours:.1f} ms",
            "Enumeration": f"{enumerating / ours:,.0f}×",
            "The oracle's search": f"{searching / ours:,.0f}×",
        }


def main(run: Run) -> None:
    if not datasets.available():
        print(datasets.ABSENT)
        return
    with threadpool_limits(1):
        for penalty in ("scad", "l0"):  # compile, and load CVXPY
            timed(C := next(real_tables(8, 1)), 0.1, penalty=penalty)
        gnc.oracle.global_minimum(C[:2, :2], 0.1)
        cells = run.size([(8, 30), (10, 30), (12, 10)], [(6, 2)])
        rows = [on_real_tables(penalty, *cell) for penalty in ("scad", "l0") for cell in cells]
        run.table("exact-real", rows)
        run.table("exact-chains", list(on_chains(run.size(range(15, 60, 5), range(8, 9)))))
        run.table("exact-peers", list(beside_other_searches(run.size((5, 6), (3,)))))

        bfi = datasets.table("bfi.csv").dropna().iloc[:, :12]
        found, seconds = timed(bfi.corr(), alpha_for("l0", 12, len(bfi)), penalty="l0")
        C = max(real_tables(10, 9), key=lambda C: timed(C, 0.107, max_seconds=2)[0].n_nodes)
        (one, alone), (two, together) = (timed(C, 0.107, n_jobs=n_jobs) for n_jobs in (1, 2))
        assert found.status == one.status == "optimal" and one.objective == two.objective
    run.text(
        "exact-machine",
        f"The least BIC for bfi's first 12 items, on all {len(bfi):,} complete rows, takes "
        f"{seconds:.2f} s. On a hard table at d 10, two threads are {alone / together:.1f} times "
        f"as quick as one. The machine: {hardware()}.",
    )
