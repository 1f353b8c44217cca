"""Four SCAD stages against the peers, on the same weights and at the same accuracy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from . import datasets, peers
from .output import Run, hardware

KKT = 1e-6
LIMIT = 20.0  # seconds for one call of a peer


def problems() -> Iterator[tuple[str, np.ndarray, float]]:
    def simulated(kind: str, d: int, n: int, probability: float | None = None) -> np.ndarray:
        model = gnc.simulate.graph(kind, d, probability=probability, random_state=0)
        return model.sample(n, random_state=1)

    stocks = datasets.table("stock_prices.csv.gz")
    for name, X, alpha in (
        ("band, d 150, n 200", simulated("band", 150, 200), 0.2),
        ("random, d 150, n 150", simulated("random", 150, 150), 0.15),
        ("genes", datasets.table("genes.csv"), 0.2),
        ("stocks", stocks, 0.3),
        ("stocks", stocks, 0.1),
        ("band, d 1000, n 500", simulated("band", 1000, 500), 0.2),
        ("random, d 1000, n 500", simulated("random", 1000, 500, 0.004), 0.13),
    ):
        yield f"{name}, alpha {alpha}", gnc.fit(X, 1.0).correlation_matrix, alpha


def tuned(
    peer: str, C: np.ndarray, L: np.ndarray, start: tuple | None, loosest: float, limit: float
) -> tuple[float, float]:
    """Seconds at the loosest tolerance, to half a decade, that reaches KKT; and that tolerance."""

    def attempt(tol: float) -> tuple[float, float]:
        seconds, psi = peers.timed(peer, C, L, tol, start, limit)
        return seconds, gnc.certify(C, L, psi).kkt if np.isfinite(psi).all() else math.inf

    tol, seconds, reached = loosest, math.inf, []
    try:
        while not reached or reached[-1] > KKT:
            stuck = len(reached) >= 5 and min(reached[-4:]) >= reached[-5] / 2
            if stuck or tol < 1e-15:
                return math.inf, loosest
            tol /= 10 if reached else 1
            elapsed, kkt = attempt(tol)
            reached.append(kkt)
        seconds = elapsed
        while tol < 1 and (looser := attempt(tol * math.sqrt(10)))[1] <= KKT:
            seconds, tol = min(seconds, looser[0]), tol * math.sqrt(10)
    except (TimeoutError, RuntimeError):
        pass
    return seconds, tol if seconds < math.inf else loosest


def stage_times(peer: str, C: np.ndarray, stages: Sequence[gnc.Stage]) -> list[float]:
    """Each stage warm or cold, whichever is quicker; free where the weights did not change."""
    seconds, tol = tuned(peer, C, stages[0].weights, None, 1e-5, LIMIT)
    times = [seconds]
    for before, stage in pairwise(stages):
        if times[-1] == math.inf or np.array_equal(before.weights, stage.weights):
            times.append(0.0)
            continue
        W = np.linalg.inv(before.solution)
        # Whichever is tried second need only run for as long as the first took.
        starts = [(before.solution, (W + W.T) / 2), None]
        seconds = math.inf
        for start in starts if peer == "QUIC" else starts[::-1]:
            found = tuned(peer, C, stage.weights, start, tol, min(seconds, LIMIT))
            seconds, tol = min((seconds, tol), found)
        times.append(seconds)
    return times


def ours(function: Any, threads: int = 1) -> float:
    with threadpool_limits(threads):
        return peers.best_time(function)[0]


def shown(seconds: float) -> str:
    return "none" if seconds == math.inf else f"{seconds:.3g}"


def compare(name: str, C: np.ndarray, alpha: float) -> tuple[dict, dict, float]:
    fit = gnc.fit_covariance(C, alpha)
    assert fit.certified
    times = {peer: stage_times(peer, C, fit.stages) for peer in ("R glasso", "QUIC")}
    mine, on_two = (ours(lambda: gnc.fit_covariance(C, alpha), threads) for threads in (1, 2))
    ratio = min(map(sum, times.values())) / mine
    four = {"Problem": name, "gnc_cvx": shown(mine), "on two threads": shown(on_two)}
    four |= {peer: shown(sum(seconds)) for peer, seconds in times.items()}

    L = fit.stages[0].weights
    first = {peer: seconds[0] for peer, seconds in times.items()}
    first |= {p: tuned(p, C, L, None, 1e-5, LIMIT)[0] for p in ("scikit-learn", "GGLasso")}
    mine = ours(lambda: gnc.solve_stage(C, alpha))
    everywhere = np.full(C.shape, alpha)
    seconds, psi = peers.timed("pyhuge", C, everywhere, 0.0, None, LIMIT)
    kkt = gnc.certify(C, everywhere, psi).kkt
    alike = ours(lambda: gnc.solve_stage(C, everywhere, tol=max(kkt, KKT)))
    one = {"Problem": name, "gnc_cvx": shown(mine)} | {p: shown(s) for p, s in first.items()}
    one |= {
        "Ratio": f"{min(first.values()) / mine:.1f}×",
        "pyhuge (its kkt)": f"{shown(seconds)} ({kkt:.0e})",
        "gnc_cvx, likewise": shown(alike),
        "Ratio to pyhuge": f"{seconds / alike:.1f}×",
    }
    print(four, one, ratio, flush=True)
    return four | {"Ratio": f"{ratio:.0f}×"}, one, ratio


def main(run: Run) -> None:
    peers.warm_up()
    with threadpool_limits(1):
        four, one, ratios = zip(*(compare(*problem) for problem in problems()), strict=True)
    mean = math.exp(np.log(ratios).mean())
    run.table("speed-four", [*four, {"Problem": "Geometric mean", "Ratio": f"**{mean:.0f}×**"}])
    run.table("speed-one", one)
    found = ", ".join(f"{name} {version}" for name, version in peers.versions().items())
    run.text("speed-setting", f"Measured on {hardware()}, with {found}.")
