"""Where the later stages do not help: weak edges, and small alpha."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .common import at_best_alpha, claim, clearly_positive, curve, draw, error, log_axes, panels

MARGINS = (0.1, 0.4, 1.0, 2.0, 3.5, 6.0)


def one_data_set(d: int, margin: float, seed: int, alphas: np.ndarray) -> np.ndarray:
    """The error of Ψ, by (last or first stage, alpha)."""
    model, X = draw("band", d, 200, seed, margin=margin)
    fits = [gnc.fit(X, alpha) for alpha in alphas]
    return np.array([[error(fit.stages[k].solution, model) for fit in fits] for k in (-1, 0)])


def main(run: Run) -> None:
    d, count = run.size(100, 15), run.size(50, 3)
    alphas = np.geomspace(0.5, 0.035, run.size(20, 5))
    tasks = [(d, margin, seed, alphas) for margin in MARGINS for seed in range(count)]
    results = np.array(run.map("Limits", one_data_set, tasks)).reshape(len(MARGINS), count, 2, -1)
    least = np.array([[at_best_alpha(one[:, k]) for one in results] for k in (0, 1)])
    strengths = [0.4 / (0.8 + margin) for margin in MARGINS]
    figure, axes = panels(1, 2)
    for k, method in enumerate(("Algorithm 1", "graphical lasso")):
        curve(axes[0], strengths, least[k].T, method)
        curve(axes[1], alphas, results[0, :, k], method)
    axes[0].set(
        xlabel="size of the true partial correlations", ylabel="Frobenius error of Ψ", ylim=0
    )
    axes[0].set_title("each at its best alpha")
    axes[1].set(xlabel="alpha", title=f"partial correlations of size {strengths[0]:.2f}")
    log_axes(axes[1], [0.05, 0.1, 0.2, 0.4])
    axes[0].legend(frameon=False)
    cases = [(f"edges of {s:.2f}, best alpha", least[:, k]) for k, s in enumerate(strengths)]
    for k in (len(alphas) * 7 // 10, -1):
        cases.append((f"edges of {strengths[0]:.2f}, alpha {alphas[k]:.3f}", results[0, :, :, k].T))
    claims = [
        claim(
            f"The stages beat the lasso: {name}",
            f"{mean_and_error(ours)} against {mean_and_error(lasso)}",
            clearly_positive(lasso - ours),
        )
        for name, (ours, lasso) in cases
    ]
    run.figure("limits", figure)
    run.table("limits-claims", claims)
