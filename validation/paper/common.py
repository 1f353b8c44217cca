"""What the paper's experiments share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter
from numpy.typing import ArrayLike

import gnc_cvx as gnc

from ..output import standard_error

STYLES = {
    "Algorithm 1": {"color": "#0072B2", "marker": "o"},
    "graphical lasso": {"color": "#D55E00", "marker": "s", "ls": "--"},
    "neighbourhood selection": {"color": "#009E73", "marker": "^", "ls": "-."},
    "fit on the true graph": {"color": "black", "ls": ":"},
}

# A fitted exponent may miss the claimed one by this much.
SLOPE_SLACK = 0.1


def draw(
    kind: str, d: int, n: int, seed: int, **shape: Any
) -> tuple[gnc.simulate.Model, np.ndarray]:
    random = np.random.default_rng([seed, d, n])
    model = gnc.simulate.graph(kind, d, random_state=random, **shape)
    return model, model.sample(n, random_state=random)


def theory_alpha(d: int, n: int) -> float:
    """The theorems ask for λ ≍ √(log d / n); at twice that, false edges are rare."""
    return float(2 * np.sqrt(np.log(d) / n))


def true_graph_fit(model: gnc.simulate.Model, X: np.ndarray) -> gnc.Fit:
    return gnc.fit(X, 1.0, penalty_factor=model.penalty_factor, n_stages=1)


def error(estimate: np.ndarray, model: gnc.simulate.Model) -> float:
    return float(np.linalg.norm(estimate - model.precision))


def at_best_alpha(errors: np.ndarray) -> np.ndarray:
    """From (data sets, alphas), the column with the least mean; a failed fit rules it out."""
    return errors[:, np.nanargmin(errors.mean(axis=0))]


def slopes(x: ArrayLike, errors: np.ndarray) -> np.ndarray:
    """The log-log slope of each row; rows are independent, so they give a standard error."""
    return np.polyfit(np.log(x), np.log(errors).T, 1)[0]


def clearly_positive(differences: np.ndarray) -> bool:
    return bool(differences.mean() > 2 * standard_error(differences))


def claim(text: str, measured: str, holds: bool) -> dict[str, str]:
    return {"Claim": text, "Measured": measured, "Verdict": "holds" if holds else "**fails**"}


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((min(4.4 * columns, 13), 3.5 * rows), layout="constrained")
    axes = figure.subplots(rows, columns)
    for ax in np.ravel(axes):
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def curve(
    ax: Axes, x: ArrayLike, values: np.ndarray, method: str, label: str | None = None
) -> None:
    """The mean over data sets, with bars of two standard errors."""
    spread = 2 * standard_error(values)
    ax.errorbar(x, values.mean(axis=0), spread, ms=4, label=label or method, **STYLES[method])


def log_axes(ax: Axes, ticks: ArrayLike) -> None:
    ax.set(xscale="log", yscale="log", xticks=ticks)
    ax.set_xticks([], minor=True)
    low, high = ax.get_ylim()
    ax.set_yticks([t for t in np.outer([0.01, 0.1, 1, 10], [1, 2, 3, 5]).flat if low <= t <= high])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ScalarFormatter())
        axis.set_minor_formatter(NullFormatter())
