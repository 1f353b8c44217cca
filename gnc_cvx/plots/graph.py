"""The network."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from scipy.sparse.csgraph import connected_components

from ..base import matrices
from ..base.errors import counted
from ..base.matrices import Array, Indices, SparseSymmetric
from ..result.fit import Fit, estimate_of
from . import style
from .positions import LABELLED, positions

_MOST_EDGES = 1500


def network(
    fit: Fit,
    ax: Axes | None = None,
    *,
    groups: style.Groups | None = None,
    labels: bool | None = None,
) -> Axes:
    """Draw the graph: wider edges are stronger, blue ones positive, dashed orange ones negative.

    `groups` maps each name to a group, which sets its colour and shape. Names are shown for up
    to 60 variables, unless `labels` says otherwise. Past 2,000 variables only 1,500 edges
    are drawn: those of the largest components if they fit whole, and otherwise the strongest.
    """
    partial, nodes, title = _drawn(estimate_of(fit).partial())
    d, names = len(nodes), [fit.names[k] for k in nodes]
    member = None if groups is None else style.group_of_each(fit.names, groups)[nodes]
    small = d <= LABELLED
    ax = style.axes(ax, *((7.5, 5.5) if d <= 15 else (10, 8)))
    if title:
        ax.set_title(title, size=10)
    xy = positions(partial)
    keys = _draw_edges(ax, partial, xy, 6.0 if d <= 15 else 4.0 if small else 2.2)

    size = 170 if d <= 15 else 80 if small else max(6, 18000 / max(d, 400))
    look: dict[str, Any] = {"s": size, "edgecolors": "white", "linewidths": 0.5, "zorder": 3}
    if member is None:
        ax.scatter(*xy.T, color="#3a3a3a", **look)
    else:
        for k, group in enumerate(np.unique(member)):
            colour = style.GROUP_COLOURS[k % len(style.GROUP_COLOURS)]
            shape = style.GROUP_SHAPES[k % len(style.GROUP_SHAPES)]
            ax.scatter(*xy[member == group].T, color=colour, marker=shape, **look)
            keys.append(Line2D([], [], color=colour, marker=shape, ls="", label=style.label(group)))
    if small if labels is None else labels:
        # A name goes above its node, unless that is where most of the node's edges leave.
        i, j = partial.rows, partial.cols
        rising = np.sign(xy[j, 1] - xy[i, 1]) * np.abs(partial.values)
        sides = np.where(np.bincount(i, rising, d) > np.bincount(j, rising, d), -1, 1)
        for name, (x, y), side in zip(names, xy, sides, strict=True):
            ax.annotate(
                style.label(name),
                (x, y),
                (0, side * (np.sqrt(size) / 2 + 2)),
                textcoords="offset points",
                ha="center",
                va="bottom" if side > 0 else "top",
                fontsize=10 if d <= 15 else 8 if small else 5,
                bbox={"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.8},
                zorder=4,
                **style.as_text(),
            )
    if keys:
        legend = ax.legend(
            keys,
            [str(key.get_label()) for key in keys],
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=min(len(keys), 2 if member is None else 3),
            frameon=False,
            fontsize=9,
        )
        for text in legend.get_texts():
            text.update(style.as_text())
    ax.margins(0.1 if small else 0.02, 0.08 if small else 0.02)
    ax.set_axis_off()
    return ax


def _drawn(partial: SparseSymmetric) -> tuple[SparseSymmetric, Indices, str]:
    """As much of the graph as a page can show, its variables, and a title if that is not all."""
    d, n_edges = len(partial.diagonal), len(partial.values)
    if d <= matrices.LARGE or not n_edges:
        nodes = np.arange(min(d, matrices.LARGE))
        title = f"No edges among {d:,} variables" if len(nodes) < d else ""
        return replace(partial, diagonal=partial.diagonal[nodes]), nodes, title
    component = connected_components(partial.csr(), directed=False)[1][partial.rows]
    sizes = np.bincount(component)
    largest = np.argsort(-sizes, kind="stable")
    if len(whole := largest[sizes[largest].cumsum() <= _MOST_EDGES]):
        kept, words = np.flatnonzero(np.isin(component, whole)), "The largest components:"
    else:
        kept, words = (
            np.argsort(-np.abs(partial.values), kind="stable")[:_MOST_EDGES],
            "The strongest",
        )
    nodes, ends = np.unique(np.append(partial.rows[kept], partial.cols[kept]), return_inverse=True)
    i, j = ends.reshape(2, -1)
    title = (
        f"{words} {len(kept):,} of {counted(n_edges, 'edge')}, on {len(nodes):,} of {d:,} variables"
    )
    return SparseSymmetric(partial.diagonal[nodes], i, j, partial.values[kept]), nodes, title


def _draw_edges(ax: Axes, partial: SparseSymmetric, xy: Array, widest: float) -> list[Line2D]:
    """Draw the strongest last, and return the legend's keys."""
    keys = []
    strongest = np.abs(partial.values).max(initial=0.0)
    faintest = 0.55 if len(partial.values) < 300 else 0.1  # in a crowd, weak edges must recede
    for sign, word, colour, dashes in (
        (1, "positive", style.POSITIVE, "-"),
        (-1, "negative", style.NEGATIVE, (0, (2.2, 1))),
    ):
        chosen = np.flatnonzero(sign * partial.values > 0)
        if not len(chosen):
            continue
        chosen = chosen[np.argsort(np.abs(partial.values[chosen]))]
        strength = np.abs(partial.values[chosen]) / strongest
        ax.add_collection(
            LineCollection(
                list(np.stack((xy[partial.rows[chosen]], xy[partial.cols[chosen]]), axis=1)),
                linewidths=widest * (0.1 + 0.9 * strength),
                colors=[to_rgba(colour, faintest + (1 - faintest) * s) for s in strength],
                linestyles=dashes,
            )
        )
        text = f"{word}, {'up' if sign > 0 else 'down'} to {partial.values[chosen[-1]]:.2f}"
        width = widest * (0.1 + 0.9 * strength[-1])
        keys.append(Line2D([], [], color=colour, ls=dashes, lw=width, label=text))
    return keys
