"""The network."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.matrices import Array

from . import style
from .drawing import Drawing
from .labels import place_names
from .positions import find_positions


def layout(fit: Fit) -> Array:
    """Where `network` puts each variable, of shape (d, 2). Strong edges are short.

    Give it to `network(positions=...)` to draw several fits alike. Past 2,000 variables it
    places them all, whereas `network` lays out only the part that it draws.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> fit = gnc.fit(gnc.simulate.graph("band", 6).sample(200, random_state=0), 0.2)
    >>> gnc.plots.layout(fit).shape
    (6, 2)
    """
    return find_positions(fit.final.partial, fit.nodes.community.to_numpy())


def drawing_of(
    fit: Fit, groups: style.Groups | None = None, positions: ArrayLike | None = None
) -> Drawing:
    community = fit.nodes.community.to_numpy() if len(fit.names) <= matrices.LARGE else None
    return Drawing.of(fit.final.partial, fit.names, groups, positions, community)


def network(
    fit: Fit,
    ax: Axes | None = None,
    *,
    groups: style.Groups | None = None,
    labels: bool | None = None,
    positions: ArrayLike | None = None,
) -> Axes:
    """Draw the graph: wider edges are stronger, blue ones positive, dashed orange ones negative.

    The colours are those of the communities, or of `groups`, which maps each name to a group.
    Names are shown for up to 60 variables, unless `labels` says otherwise. `positions` has shape
    (d, 2), as from `layout`. Past 2,000 variables only 1,500 edges are drawn: those of the largest
    components if they fit whole, and otherwise those around the strongest variable.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> fit = gnc.fit(gnc.simulate.graph("band", 6).sample(200, random_state=0), 0.2)
    >>> gnc.plots.network(fit, groups=list("aaabbb")).figure.savefig("network.png")
    """
    drawing = drawing_of(fit, groups, positions)
    ax = style.axes(ax, *((7.5, 5.5) if len(drawing.nodes) <= 15 else (10, 8)))
    if drawing.title:
        ax.set_title(drawing.title, size=10)
    keys = _draw_edges(ax, drawing)
    dots: dict[str, Any] = {"s": 4 * drawing.radius**2, "edgecolors": "white", "linewidths": 0.5}
    for group in np.unique(drawing.group).tolist():
        colour, shape = drawing.marker(group)
        x, y = drawing.xy[drawing.group == group].T
        ax.scatter(x, y, c=colour, marker=shape, zorder=3, **dots)
        if 0 <= group < len(drawing.legend):
            text = drawing.legend[group]
            keys.append(Line2D([], [], color=colour, marker=shape, ls="", ms=9, label=text))
    if keys:
        legend = ax.legend(
            keys,
            ["key"] * len(keys),  # Matplotlib 3.9 would drop a name that starts with "_"
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=min(len(keys), 4),
            frameon=False,
            fontsize=9,
        )
        for entry, key in zip(legend.get_texts(), keys, strict=True):
            entry.set(text=key.get_label(), **style.as_text())
    ax.margins(*((0.1, 0.08) if drawing.labelled else (0.02, 0.02)))
    if drawing.labelled if labels is None else labels:
        _draw_names(ax, drawing)
    ax.set_axis_off()
    return ax


def _draw_edges(ax: Axes, drawing: Drawing) -> list[Line2D]:
    """Draw the strongest last, and return the legend's keys."""
    keys, edges, widths = [], drawing.edges, drawing.widths
    for place, text in drawing.signs():
        chosen = edges.values * edges.values[place] > 0
        positive = edges.values[place] > 0
        colour, dashes = (style.POSITIVE, "-") if positive else (style.NEGATIVE, (0, style.DASHES))
        ends = drawing.xy[edges.rows[chosen]], drawing.xy[edges.cols[chosen]]
        ax.add_collection(
            LineCollection(
                list(np.stack(ends, axis=1)),
                linewidths=widths[chosen],
                colors=[to_rgba(colour, opacity) for opacity in drawing.opacities[chosen]],
                linestyles=dashes,
            )
        )
        keys.append(Line2D([], [], color=colour, ls=dashes, lw=widths[place], label=text))
    return keys


def _draw_names(ax: Axes, drawing: Drawing) -> None:
    backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.8}
    inside = drawing.names_inside
    offsets = np.zeros(drawing.xy.shape)
    if not inside and drawing.labelled:
        ax.autoscale_view()
        width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi  # in points
        xy, sizes = (
            ax.transLimits.transform(drawing.xy) * (width, height),
            (drawing.font_size, drawing.radius),
        )
        offsets = place_names(xy, drawing.names, *sizes, drawing.edges, (width, height))[0]
    elif not inside:
        offsets[:, 1] = drawing.radius + drawing.font_size
    for k, offset in enumerate(offsets):
        ax.annotate(
            drawing.names[k],
            tuple(drawing.xy[k]),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            fontsize=drawing.font_size,
            color=style.ink_on(drawing.marker(drawing.group[k])[0]) if inside else "black",
            bbox=None if inside else backing,
            zorder=4,
            **style.as_text(),
        )
