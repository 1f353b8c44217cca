"""Theorem 3.5, and the strong oracle property of B.1."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .common import STYLES, claim, curve, draw, error, panels, theory_alpha, true_graph_fit

STAGES = 6
SETTINGS = (("band", 200), ("band", 1000), ("random", 200), ("random", 1000), ("random", 10000))


def one_data_set(kind: str, d: int, n: int, seed: int) -> list[float]:
    """Each stage's error; the true graph's; whether the two coincide; whether the bound holds."""
    model, X = draw(kind, d, n, seed)
    fit = gnc.fit(X, theory_alpha(d, n), n_stages=STAGES)
    oracle = true_graph_fit(model, X).inverse_correlation
    errors = np.array([error(stage.solution, model) for stage in fit.stages])
    gradient = (fit.correlation_matrix - model.covariance)[model.adjacency]
    floor = 8 * np.linalg.norm(model.precision, 2) ** 2 * np.linalg.norm(gradient)
    used = (errors[1:] / (floor + errors[:-1] / 2)).max()
    same = np.array_equal(fit.inverse_correlation != 0, oracle != 0)
    same &= np.allclose(fit.inverse_correlation, oracle, rtol=1e-3, atol=0)
    return [*errors, error(oracle, model), same, used]


def main(run: Run) -> None:
    d, count = run.size(100, 30), run.size(100, 3)
    figure, axes = panels(1, len(SETTINGS))
    claims, used = [], []
    for (kind, n), ax in zip(SETTINGS, axes, strict=True):
        tasks = [(kind, d, n, seed) for seed in range(count)]
        results = np.array(run.map("Contraction", one_data_set, tasks))
        errors, (oracle, same, bound) = results[:, :STAGES], results[:, STAGES:].T
        used.append(bound.max())
        curve(ax, range(1, STAGES + 1), errors, "Algorithm 1")
        ax.axhline(oracle.mean(), label="true graph", **STYLES["fit on the true graph"])
        ax.set(title=f"{kind}, n = {n:,}", xlabel="stage", ylim=0, xticks=range(1, STAGES + 1))
        first, last = errors[:, 0] / oracle, errors[:, -1] / oracle
        claims += [
            claim(
                f"{kind}, n = {n:,}: the error falls to within 10 % of the true graph's",
                f"from {mean_and_error(first)} to {mean_and_error(last)} times it",
                last.mean() <= 1.1,
            ),
            claim(
                f"{kind}, n = {n:,}: the two fits usually coincide",
                f"share {mean_and_error(same)}",
                same.mean() > 0.5,
            ),
        ]
    text = "The theorem's inequality holds at every stage of every fit"
    claims.insert(0, claim(text, f"left side at most {max(used):.3f} of the right", max(used) <= 1))
    axes[0].set_ylabel("Frobenius error of Ψ")
    axes[0].legend(frameon=False)
    run.figure("contraction", figure)
    run.table("contraction-claims", claims)
