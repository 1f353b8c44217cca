"""The weight functions, and the path with the chosen alpha."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.selection import Path
from gnc_cvx.analysis.selection.criteria import STARS_THRESHOLD
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.core.penalties import WeightFunction, penalty_weights

from . import style

_SCORES = {"ebic": "extended BIC", "bic": "BIC", "cv": "held-out loss", "stars": "instability"}


def weight_functions(
    alpha: float = 0.2,
    ax: Axes | None = None,
    *,
    penalties: Iterable[str | WeightFunction] = ("scad", "mcp", "capped_l1", "l1", "log", "arctan"),
    gamma: float | None = None,
) -> Axes:
    """The weight that an entry gets at the next stage, against its size at this one.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> ax = gnc.plots.weight_functions(0.2, penalties=["scad", "l1"])
    >>> ax.figure.savefig("weights.png")
    """
    ax = style.axes(ax, 7, 4)
    t = np.linspace(0, 4 * alpha, 801)
    colours = cycle([style.POSITIVE, style.NEGATIVE, "#009E73", "black", "#CC79A7", "#E69F00"])
    dashes = cycle(["-", "--", "-.", ":", (0, (6, 1)), (0, (3, 1, 1, 1, 1, 1))])
    for penalty in [penalties] if isinstance(penalties, str) else penalties:
        name = penalty if isinstance(penalty, str) else getattr(penalty, "__name__", "yours")
        weights = penalty_weights(t, alpha, penalty=penalty, gamma=gamma)
        ax.plot(t, weights, color=next(colours), ls=next(dashes), lw=2, label=name)
    ax.set(xlabel="size of the entry, |Ψ|", ylabel=f"next weight, at alpha {alpha:g}")
    ax.legend(frameon=False, loc="center right", handlelength=3)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def path(result: Path | Fit, ax: Axes | None = None) -> Axes:
    """The score at each alpha, with the number of edges along the top.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> X = gnc.simulate.graph("band", 6).sample(200, random_state=0)
    >>> gnc.plots.path(gnc.fit(X)).figure.savefig("path.png")
    """
    selection = result.selection
    if selection is None or selection.criterion not in _SCORES:
        raise InputError(
            "This fit's alpha did not come from a path. Plot fit(X) or fit_path(X) instead."
        )
    ax = style.axes(ax, 7.5, 4)
    alphas, scores = np.array(selection.alphas), np.array(selection.scores)
    ax.plot(alphas, scores, "o-", color=style.POSITIVE, ms=3.5)
    if np.isnan(scores).any():
        failed = alphas[np.isnan(scores)]
        text, floor = "no solution or no certificate", ax.get_xaxis_transform()
        ax.plot(failed, np.full(len(failed), 0.04), "kx", transform=floor, label=text)
    if selection.criterion == "stars":
        ax.axhline(STARS_THRESHOLD, color="grey", ls=":", label="threshold")
    if (k := selection.index) is not None:
        text = f"chosen: alpha {alphas[k]:.3g}, {counted(selection.n_edges[k] or 0, 'edge')}"
        ax.axvline(alphas[k], color=style.NEGATIVE, ls="--", label=text)
    if alphas.min() > 0:
        ax.set_xscale("log")
    shown = np.unique(np.linspace(0, len(alphas) - 1, 8).round().astype(int))
    ax.set_xticks(alphas[shown], [f"{alpha:.2g}" for alpha in alphas[shown]])
    top = ax.secondary_xaxis("top")
    counts = (selection.n_edges[k] for k in shown)
    top.set_xticks(alphas[shown], ["–" if n is None else f"{n:,}" for n in counts])
    top.set_xlabel("edges")
    for axis in (ax.xaxis, top.xaxis):
        axis.set_minor_locator(NullLocator())
    ax.set(xlabel="alpha", ylabel=_SCORES[selection.criterion])
    ax.legend()
    return ax
