"""Kendall's tau, the delay of Ctrl-C, and the time to compile."""

from __future__ import annotations

import io
import signal
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc
from gnc_cvx.analysis.correlation.kendall import kendall_tau
from gnc_cvx.cli import main as command

from .. import datasets, peers
from ..measure import in_fresh_process
from ..output import Run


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


def interruption() -> dict[str, str]:
    """Python hears a signal only between compiled calls, so the longest gap is the delay."""
    X, heard = datasets.table("riboflavin.csv.gz"), [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: heard.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    gnc.fit(X, 0.7)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {
        "What": "Ctrl-C during a fit of riboflavin (d = 4,088) at alpha 0.7",
        "Measured": f"heard within {np.diff(heard).max():.1f} s",
    }


def compiling() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as cache:
        first, later = (
            in_fresh_process(
                "from validation.speed.scale import demo",
                f"demo({cache!r} + '/{k}')",
                NUMBA_CACHE_DIR=cache,
            )[0]
            for k in range(2)
        )
    result = f"{first - later:.1f} s of compiling; later runs take {later:.1f} s in all"
    return {"What": "The first `gnc-cvx demo` after installing", "Measured": result}


def demo(folder: str) -> None:
    with redirect_stdout(io.StringIO()):
        assert command(["demo", "--out", folder]) == 0


def main(run: Run) -> None:
    stocks = np.ascontiguousarray(datasets.table("stock_prices.csv.gz"))
    long = gnc.simulate.graph("band", 20).sample(100_000, random_state=0)
    with threadpool_limits(1):
        rows = [
            kendall("stock returns (1,257 × 452, with ties)", stocks),
            kendall("100,000 × 20", long),
            interruption(),
        ]
    run.table("scale", [*rows, compiling()], timed=True)
