"""Algorithm 1 and `learn` on tables whose neighbouring columns are nearly equal."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import gnc_cvx as gnc

from .. import datasets, peers
from ..collinear import images, spectra, walks
from ..output import Run
from .stages import LIMIT, shown, tuned

SEED = 100  # no constant was chosen on it


def problems() -> Iterator[tuple[str, np.ndarray, float]]:
    yield "Simulated spectra", spectra(200, 100, 0.003, SEED), 0.1
    yield "`collinear/spectra.csv.gz`", datasets.table("collinear/spectra.csv.gz"), 0.1
    yield "Blurred images", images(200, 300, 0.03, SEED), 0.2
    yield "Random walks", walks(100, 400, 0.03, SEED), 0.2
    yield "Gasoline", datasets.table("gasoline.csv.gz"), 0.2


def against_peers(name: str, X: np.ndarray, alpha: float) -> dict[str, str]:
    """The peers get stage 2 alone, which is the first that is reweighted."""
    C = gnc.fit(X, 1.0).correlation_matrix
    seconds, fit = peers.best_time(lambda: gnc.fit_covariance(C, alpha), 1)
    L = fit.stages[1].weights
    second, stage = peers.best_time(lambda: gnc.solve_stage(C, L), 1)
    assert fit.certified and stage.status == "optimal"
    return {
        "Problem": f"{name}, {len(X)} × {len(C)}, alpha {alpha}",
        "Largest diagonal entry": f"{fit.inverse_correlation.max():.0e}",
        "Four stages": shown(seconds),
        "Stage 2, cold": shown(second),
    } | {peer: shown(tuned(peer, C, L, None, 1e-7, LIMIT).seconds) for peer in ("R glasso", "QUIC")}


def learning(X: np.ndarray) -> str:
    seconds, fit = peers.best_time(lambda: gnc.learn(X), 1)
    assert fit.certified and not fit.moments.isolated
    return f"{seconds:.1f} s"


def main(run: Run) -> None:
    peers.warm_up()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=gnc.DataWarning):
        gnc.learn(spectra(100, 40, 0.003, 0))  # loads the compiled code
        run.table(
            "collinear-stages", [against_peers(*problem) for problem in problems()], timed=True
        )
        rows = [
            {"Noise": f"{noise:g}"}
            | {f"200 × {d:,}": learning(spectra(200, d, noise, SEED)) for d in (100, 300, 1000)}
            for noise in (0.03, 0.003, 0.0003)
        ]
        run.table("collinear-learn", rows, timed=True)
        gasoline = learning(datasets.table("gasoline.csv.gz"))
        run.text("collinear-gasoline", f"On the gasoline spectra, `learn` takes {gasoline}.")
