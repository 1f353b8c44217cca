"""Four SCAD stages against the peers, on the same weights and at the same accuracy."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets, peers
from ..output import Run, hardware

KKT = 1e-6
ROUNDS = 4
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


@dataclass
class Timed:
    """A call, and the least time seen for it; infinite if it never reached the accuracy."""

    call: Callable[[], float] | None = None
    seconds: float = math.inf
    tol: float = 1e-5

    def again(self) -> None:
        if self.call is not None and not 2 < self.seconds < math.inf:
            with contextlib.suppress(TimeoutError):
                self.seconds = min(self.seconds, self.call())


def tuned(
    peer: str, C: np.ndarray, L: np.ndarray, start: tuple | None, first: float, limit: float
) -> Timed:
    """The peer at the loosest tolerance, to half a decade, that reaches KKT."""

    def attempt(tol: float) -> tuple[Timed, float]:
        seconds, psi = peers.timed(peer, C, L, tol, start, limit)
        timed = Timed(lambda: peers.timed(peer, C, L, tol, start, limit)[0], seconds, tol)
        return timed, gnc.certify(C, L, psi).kkt if np.isfinite(psi).all() else math.inf

    best, reached = Timed(tol=first), []
    with contextlib.suppress(TimeoutError, RuntimeError):
        while not reached or reached[-1] > KKT:
            tol = first / 10 ** len(reached)
            if tol < 1e-15 or (len(reached) >= 5 and min(reached[-4:]) >= reached[-5] / 2):
                return best
            timed, kkt = attempt(tol)
            reached.append(kkt)
        while kkt <= KKT and timed.tol < 1:
            timed.seconds = min(timed.seconds, best.seconds)
            best = timed
            timed, kkt = attempt(best.tol * math.sqrt(10))
    return best


def by_stage(peer: str, C: np.ndarray, stages: Sequence[gnc.Stage]) -> list[Timed]:
    """Each stage warm or cold, whichever is quicker; free where the weights did not change."""
    found = [tuned(peer, C, stages[0].weights, None, 1e-5, LIMIT)]
    for before, stage in pairwise(stages):
        if found[-1].call is None or np.array_equal(before.weights, stage.weights):
            continue
        W = np.linalg.inv(before.solution)
        # Whichever is tried second need only run for as long as the first took.
        starts = [(before.solution, (W + W.T) / 2), None]
        best = Timed(tol=found[-1].tol)
        for start in starts if peer == "QUIC" else starts[::-1]:
            other = tuned(peer, C, stage.weights, start, best.tol, min(best.seconds, LIMIT))
            best = min(best, other, key=lambda timed: timed.seconds)
        found.append(best)
    return found


def ours(function: Callable[[], object], threads: int = 1) -> Timed:
    def call() -> float:
        with threadpool_limits(threads):
            return peers.best_time(function)[0]

    return Timed(call)


def shown(seconds: float) -> str:
    return "none" if seconds == math.inf else f"{seconds:.3g}"


def compare(name: str, C: np.ndarray, alpha: float) -> tuple[dict, dict, float]:
    fit = gnc.fit_covariance(C, alpha)
    assert fit.certified
    stages = {peer: by_stage(peer, C, fit.stages) for peer in ("R glasso", "QUIC")}
    first = {peer: found[0] for peer, found in stages.items()}
    for peer in ("scikit-learn", "GGLasso"):
        first[peer] = tuned(peer, C, fit.stages[0].weights, None, 1e-5, LIMIT)
    everywhere = np.full(C.shape, alpha)
    kkt = gnc.certify(C, everywhere, peers.timed("pyhuge", C, everywhere, 0, None, LIMIT)[1]).kkt
    huge = Timed(lambda: peers.timed("pyhuge", C, everywhere, 0, None, LIMIT)[0])
    alike = ours(lambda: gnc.solve_stage(C, everywhere, tol=max(kkt, KKT)))
    mine, on_two = (ours(lambda: gnc.fit_covariance(C, alpha), threads) for threads in (1, 2))
    single = ours(lambda: gnc.solve_stage(C, alpha))

    # The machine's speed drifts over seconds, so both sides are timed in turn, several times.
    later = [timed for found in stages.values() for timed in found[1:]]
    for _ in range(ROUNDS):
        for timed in (mine, *later, single, *first.values(), alike, huge, on_two):
            timed.again()

    totals = {peer: sum(timed.seconds for timed in found) for peer, found in stages.items()}
    ratio = min(totals.values()) / mine.seconds
    four = {
        "Problem": name,
        "gnc_cvx": shown(mine.seconds),
        "on two threads": shown(on_two.seconds),
    }
    four |= {peer: shown(total) for peer, total in totals.items()} | {"Ratio": f"{ratio:.0f}×"}
    one = {"Problem": name, "gnc_cvx": shown(single.seconds)}
    one |= {peer: shown(timed.seconds) for peer, timed in first.items()} | {
        "Ratio": f"{min(timed.seconds for timed in first.values()) / single.seconds:.1f}×",
        "pyhuge (its kkt)": f"{shown(huge.seconds)} ({kkt:.0e})",
        "gnc_cvx, likewise": shown(alike.seconds),
        "Ratio to pyhuge": f"{huge.seconds / alike.seconds:.1f}×",
    }
    print(f"{name}: {four['Ratio']}; stage 1, {one['Ratio']}", flush=True)
    return four, one, ratio


def main(run: Run) -> None:
    peers.warm_up()
    with threadpool_limits(1):
        four, one, ratios = zip(*(compare(*problem) for problem in problems()), strict=True)
    mean = math.exp(np.log(ratios).mean())
    run.table("speed-four", [*four, {"Problem": "Geometric mean", "Ratio": f"**{mean:.0f}×**"}])
    run.table("speed-one", one)
    found = ", ".join(f"{name} {version}" for name, version in peers.versions().items())
    run.text("speed-setting", f"Measured on {hardware()}, with {found}.")
