"""Kendall's tau, thousands of variables, and the time to compile."""

from __future__ import annotations

import signal
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc
from gnc_cvx.correlation.kendall import kendall_tau

from . import datasets, peers
from .measure import in_fresh_process
from .output import Run


def kendall(name: str, X: np.ndarray) -> dict[str, str]:
    kendall_tau(X, tau_a=False)
    seconds, tau = peers.best_time(lambda: kendall_tau(X, tau_a=False))
    with tempfile.TemporaryDirectory() as folder:
        X.tofile(Path(folder, "X"))
        theirs = float(
            peers.rscript(peers.R_SCRIPTS / "time_kendall.R", folder, *X.shape, limit=120)
        )
        np.testing.assert_allclose(tau.ravel(), np.fromfile(Path(folder, "answer")), atol=1e-12)
    result = (
        f"{seconds:.2f} s; `pcaPP::cor.fk` takes {theirs / seconds:.1f}× that, for the same matrix"
    )
    return {"What": f"Kendall's tau-b, {name}", "Measured": result}


def riboflavin() -> dict[str, str]:
    X = datasets.table("riboflavin.csv.gz")
    gnc.fit(X.iloc[:, :100], 0.7)
    seconds, fit = peers.best_time(lambda: gnc.fit(X, 0.7))
    assert fit.certified
    inverse = peers.best_time(lambda: np.linalg.inv(fit.inverse_correlation))[0]
    return {
        "What": "Riboflavin, d = 4,088, alpha 0.7, four stages",
        "Measured": f"certified in {seconds:.1f} s, {seconds / inverse:.2f}× one "
        "`numpy.linalg.inv` "
        "(the weights do not change after stage 1)",
    }


def interruption() -> dict[str, str]:
    """Python hears a signal only between compiled calls, so the longest gap is the delay."""
    X, heard = datasets.table("riboflavin.csv.gz"), [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    gnc.fit(X, 0.7)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {
        "What": "Ctrl-C during that fit",
        "Measured": f"heard within {np.diff(heard).max():.1f} s",
    }


def band(d: int) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "X.npy")
        np.save(path, gnc.simulate.graph("band", d).sample(500, random_state=0))
        seconds, peak, certified = in_fresh_process(
            f"X = np.load({str(path)!r})", "gnc.fit(X, 0.25).certified"
        )
    assert certified
    return {
        "What": f"Band graph, d = {d:,}, n = 500, alpha 0.25, four stages",
        "Measured": f"certified in {seconds:.0f} s; the process peaks at {peak / 1e9:.1f} GB, "
        f"{peak / (8 * d * d):.1f} dense d × d matrices",
    }


def compiling() -> dict[str, str]:
    setup = "X = np.random.default_rng(0).random((100, 60))"
    with tempfile.TemporaryDirectory() as cache:
        first, later = (
            in_fresh_process(setup, "gnc.fit(X, 0.1).n_edges", NUMBA_CACHE_DIR=cache)[0]
            for _ in range(2)
        )
    result = f"{first:.1f} s to compile; {later:.1f} s in later processes, to load the cache"
    return {"What": "The first fit after installing", "Measured": result}


def main(run: Run) -> None:
    stocks = np.ascontiguousarray(datasets.table("stock_prices.csv.gz"))
    long = gnc.simulate.graph("band", 20).sample(100_000, random_state=0)
    with threadpool_limits(1):
        rows = [
            kendall("stock returns (1,257 × 452, with ties)", stocks),
            kendall("100,000 × 20", long),
            riboflavin(),
            interruption(),
        ]
    run.table("scale", [*rows, band(run.size(10_000, 1000)), compiling()])
