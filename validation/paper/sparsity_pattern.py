"""Theorems 3.6 and 3.8 on chains and stars, with Figures 1 and 2."""

from __future__ import annotations

import networkx as nx
import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .common import SLOPE_SLACK, claim, curve, log_axes, panels, slopes, theory_alpha

D, N = 60, 40_000
SHAPES = {"chain": lambda k: nx.path_graph(k + 1), "star": nx.star_graph}


def pattern(shape: str, k: int) -> np.ndarray:
    """The paper's M_k: a graph with k edges, padded with the identity."""
    M = np.eye(D)
    M[: k + 1, : k + 1] += nx.to_numpy_array(SHAPES[shape](k))
    return M


def one_data_set(shape: str, k: int, n: int, seed: int) -> list[float]:
    """The spectral errors of Ψ and of Θ."""
    A = pattern(shape, k) - np.eye(D)
    # Assumption 3.1 bounds the spectrum, so it is held to [0.4, 1.6] whatever k is.
    model = gnc.simulate.from_adjacency(A, weight=0.6 / np.linalg.norm(A, 2), margin=0.4)
    X = model.sample(n, random_state=np.random.default_rng([seed, k, n]))
    fit = gnc.fit(X, theory_alpha(D, n))
    estimates = fit.inverse_correlation, fit.precision
    return [gnc.scores.score(estimate, model.precision).spectral_error for estimate in estimates]


def figures_1_and_2(run: Run) -> None:
    figure, axes = panels(1, 3)
    ks = np.arange(4, 51)
    for shape, ax, colour, dashes in zip(
        SHAPES, axes[1:], ("#0072B2", "#D55E00"), ("-", "--"), strict=True
    ):
        ratios = [np.linalg.norm(pattern(shape, k), 2) ** 2 / (2 * k) for k in ks]
        axes[0].plot(2 * ks, ratios, color=colour, ls=dashes, label=shape)
        graph = SHAPES[shape](7)
        places = nx.shell_layout(graph, [[0], range(1, 8)] if shape == "star" else None)
        nx.draw(graph, places, ax, node_color=colour, width=2)
        ax.set(title=f"Figure 2: a {shape}", aspect="equal")
    axes[0].set(title="Figure 1", xlabel="total sparsity s", ylabel="‖M‖₂² / s", ylim=0)
    axes[0].legend(frameon=False)
    run.figure("figures1and2", figure)


def main(run: Run) -> None:
    figures_1_and_2(run)
    count, n = run.size(40, 3), run.size(N, 4000)
    ks = np.array(run.size([4, 8, 16, 32, 50], [4, 16]))
    ns = np.array([n // 2, n, 2 * n])
    figure, axes = panels(1, 2)
    claims = []
    for shape, ax in zip(SHAPES, axes, strict=True):
        tasks = [(shape, int(k), n, seed) for seed in range(count) for k in ks]
        results = np.array(run.map(shape, one_data_set, tasks)).reshape(count, -1, 2)
        norms = np.array([np.linalg.norm(pattern(shape, k), 2) for k in ks])
        curve(ax, ks, results[..., 0], "Algorithm 1", "error of Ψ")
        curve(ax, ks, results[..., 1], "graphical lasso", "error of Θ")
        ax.plot(ks, np.sqrt(2 * ks / n), "grey", ls=":", label="√(s/n)")
        ax.plot(ks, norms / np.sqrt(n), "black", lw=1, label="‖M‖₂ / √n")
        ax.set(title=shape, xlabel="edges k")
        log_axes(ax, ks)
        for text, which, bound in (
            ("3.6: Θ's error grows with k no faster than √s", 1, np.sqrt(ks)),
            ("3.8: Ψ's error grows with k no faster than ‖M‖₂", 0, norms),
            ("3.8: Θ's error grows with k no faster than ‖M‖₂", 1, norms),
        ):
            measured, claimed = slopes(ks, results[..., which]), slopes(ks, bound[None])[0]
            shown = f"slope {mean_and_error(measured)}, against {claimed:.2f}"
            claims.append(
                claim(f"{shape}, {text}", shown, measured.mean() <= claimed + SLOPE_SLACK)
            )
        tasks = [(shape, 16, int(rows), seed) for seed in range(count) for rows in ns]
        measured = slopes(
            ns, np.array(run.map(shape, one_data_set, tasks))[:, 1].reshape(count, -1)
        )
        text = f"{shape}, both: Θ's error against n has slope −0.5"
        claims.append(
            claim(text, mean_and_error(measured), abs(measured.mean() + 0.5) <= SLOPE_SLACK)
        )
    axes[0].set_ylabel("spectral error")
    axes[1].legend(frameon=False)
    run.figure("spectral", figure)
    run.table("spectral-claims", claims)
