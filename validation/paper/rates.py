"""The Frobenius error against n and against d, beside √(s/n) and √(s·log d / n)."""

from __future__ import annotations

import numpy as np

import gnc_cvx as gnc

from ..output import Run, mean_and_error
from .common import SLOPE_SLACK, claim, curve, draw, error, log_axes, panels, slopes, theory_alpha


def one_data_set(d: int, n: int, seed: int) -> list[float]:
    model, X = draw("band", d, n, seed)
    stages = gnc.fit(X, theory_alpha(d, n)).stages
    return [error(stages[k].solution, model) for k in (-1, 0)]


def main(run: Run) -> None:
    count = run.size(50, 3)
    ns = np.array(run.size([500, 1000, 2000, 4000, 8000, 16000], [500, 2000]))
    ds = np.array(run.size([25, 50, 100, 200, 400, 800], [25, 50]))
    figure, axes = panels(1, 3)
    found = {}
    for ax, name, x, d, n in ((axes[0], "n", ns, 100, ns), (axes[1], "d", ds, ds, 4000)):
        tasks = [(int(a), int(b), s) for s in range(count) for a, b in np.broadcast(d, n)]
        results = np.array(run.map(f"Rate in {name}", one_data_set, tasks)).reshape(count, -1, 2)
        rate = np.sqrt(2 * (d - 1) / n)
        for errors, method, theory, text, dashes in (
            (results[..., 1], "graphical lasso", rate * np.sqrt(np.log(d)), "√(s·log d / n)", ":"),
            (results[..., 0], "Algorithm 1", rate, "√(s/n)", "-"),
        ):
            curve(ax, x, errors, method)
            ax.plot(
                x, 0.8 * theory * np.mean(errors / theory), "grey", ls=dashes, label=f"∝ {text}"
            )
            found[name, method] = errors / rate
        ax.set(xlabel=name, title="d = 100" if name == "n" else "n = 4,000")
        log_axes(ax, x)
    for method in ("graphical lasso", "Algorithm 1"):
        curve(axes[2], ds, found["d", method] / found["d", method][:, 0].mean(), method)
    axes[2].plot(ds, np.sqrt(np.log(ds) / np.log(ds[0])), "grey", ls=":", label="∝ √log d")
    axes[2].set(xlabel="d", title=f"error / √(s/n), relative to d = {ds[0]}", xscale="log")
    axes[2].set_xticks(ds, map(str, ds))
    axes[2].minorticks_off()
    axes[0].set_ylabel("Frobenius error of Ψ")
    for ax in axes[1:]:
        ax.legend(frameon=False, fontsize=9)

    claims = []
    for method, power in (("Algorithm 1", 0.0), ("graphical lasso", 0.5)):
        for text, measured, claimed in (
            ("the error against n has slope −0.5", slopes(ns, found["n", method]) - 0.5, -0.5),
            (
                f"error / √(s/n) against log d has slope {power:g}",
                slopes(np.log(ds), found["d", method]),
                power,
            ),
        ):
            holds = abs(measured.mean() - claimed) <= SLOPE_SLACK
            claims.append(claim(f"{method}: {text}", mean_and_error(measured, 3), holds))
        measured = slopes(ds - 1, found["d", method]) + 0.5
        claimed = 0.5 + power * np.polyfit(np.log(ds - 1), np.log(np.log(ds)), 1)[0]
        text = f"{method}: the error against s has slope {claimed:.2f}"
        claims.append(
            claim(text, mean_and_error(measured, 3), abs(measured.mean() - claimed) <= SLOPE_SLACK)
        )
    run.figure("rates", figure)
    run.table("rates-claims", claims)
