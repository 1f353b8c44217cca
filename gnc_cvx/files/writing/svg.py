"""A drawing of a network as SVG, with a mark on each node and edge for the report's script."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.markers import MarkerStyle

from gnc_cvx.base.terminal import printable
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.plots import style
from gnc_cvx.plots.drawing import Drawing

from .pages import render

_WIDTH, _KEY_ROW = 720, 18

# A browser slows down past this many lines.
_MOST_EDGES = 6000

# The width of a character, as a share of the font's size.
_CHARACTER = 0.56


def network_svg(
    drawing: Drawing, names: tuple[str, ...], *, label: str = "", opacities: Array | None = None,
    signs: tuple[str, str] | None = None,
) -> Markup:  # fmt: skip
    """`opacities` and `signs`, the legend's words for the two, replace the drawing's own."""
    d, edges, title = len(drawing.nodes), drawing.edges, drawing.title
    opacities = drawing.opacities if opacities is None else opacities
    drawn = np.sort(np.argsort(opacities, kind="stable")[-_MOST_EDGES:])
    if len(drawn) < len(opacities):
        title = f"The strongest {len(drawn):,} of {len(opacities):,} edges"
    height = 260 if d <= 4 else 440 if d <= 15 else 580 if drawing.labelled else 680
    xy, widths = _page_coordinates(drawing, height), drawing.widths
    lines = [
        {
            "a": drawing.nodes[i],
            "b": drawing.nodes[j],
            "value": edges.values[k],
            "path": f"M{xy[i]}L{xy[j]}",
            "attrs": _stroke(edges.values[k], widths[k], opacities[k]),
        }
        for k, i, j in zip(drawn, edges.rows[drawn], edges.cols[drawn], strict=True)
    ]
    nodes = [
        {"k": k, "name": printable(names[k]), "place": xy[i]} | _node(drawing, i, side)
        for i, (k, side) in enumerate(zip(drawing.nodes, drawing.sides, strict=True))
    ]
    keys, rows = _legend(drawing, signs, height)
    size = {"width": _WIDTH, "height": height + _KEY_ROW * rows + 6}
    parts = {"edges": lines, "nodes": nodes, "keys": keys, "title": title, "label": label}
    font_size = 1.1 * drawing.font_size if drawing.labelled else 10
    return Markup(render("network.svg.jinja", **size, **parts, font_size=font_size))


def _page_coordinates(drawing: Drawing, height: int) -> list[str]:
    longest = max(map(len, drawing.names)) * (not drawing.names_inside)
    side = max(24, 8 + longest * _CHARACTER * 11 / 2) if drawing.labelled else 40
    margin, reach = np.array([side, 30]), np.ptp(drawing.xy, axis=0)
    middle = drawing.xy.min(axis=0) + reach / 2
    scale = ((_WIDTH, height) - 2 * margin) / np.maximum(reach, 1e-9)
    scale = np.minimum(scale, 2 * scale.min())  # stretched to the page, but not out of shape
    xy = (drawing.xy - middle) * scale * (1, -1) + (_WIDTH / 2, height / 2)
    return [f"{x:.1f},{y:.1f}" for x, y in xy]


def _stroke(value: float, width: float, opacity: float) -> dict[str, str | None]:
    dashes = " ".join(f"{length * max(width, 1):.1f}" for length in style.DASHES)
    return {
        "stroke": style.POSITIVE if value > 0 else style.NEGATIVE,
        "stroke-width": f"{width:.2f}",
        "stroke-opacity": f"{opacity:.2f}",
        "stroke-dasharray": None if value > 0 else dashes,
    }


def _node(drawing: Drawing, i: int, side: int) -> dict[str, Any]:
    (colour, marker), radius = drawing.marker(drawing.group[i]), drawing.radius
    attrs: dict[str, Any] = {"y": 0.38 * drawing.font_size, "fill": style.ink_on(colour)}
    if not drawing.names_inside:
        attrs = {"y": -radius - 4 if side > 0 else radius + 11}
        attrs |= {"stroke": "white", "stroke-width": 3, "paint-order": "stroke"}
        attrs["stroke-linejoin"] = "round"
        attrs["visibility"] = None if drawing.labelled else "hidden"
    shape = _shape(marker, radius)
    return {"label": drawing.names[i], "colour": colour, "shape": shape, "attrs": attrs}


def _shape(marker: str, r: float) -> str:
    if marker == "o":
        arc = f"a{r:.1f},{r:.1f} 0 1 0"
        return f"M{-r:.1f},0{arc} {2 * r:.1f},0{arc} {-2 * r:.1f},0"
    known = MarkerStyle(marker)
    corners = np.asarray(known.get_path().transformed(known.get_transform()).vertices)[:-1]
    return "M" + "L".join(f"{x:.1f},{y:.1f}" for x, y in corners * (2 * r, -2 * r)) + "Z"


def _legend(
    drawing: Drawing, signs: tuple[str, str] | None, top: int
) -> tuple[list[dict[str, Any]], int]:
    """The keys in columns, with the signs on a row of their own; and the number of rows."""
    values, lines, groups = drawing.edges.values, [], []
    for k, text in drawing.signs():
        text = f"{signs[int(values[k] < 0)]}, by up to {abs(values[k]):.2f}" if signs else text
        lines.append((text, {"d": "M-11,0H11"} | _stroke(values[k], drawing.widths[k], 1)))
    for group, text in enumerate(drawing.legend):
        colour, marker = drawing.marker(group)
        groups.append((text, {"d": _shape(marker, 5), "fill": colour}))
    keys, row = [], 0
    for kind in (part for part in (lines, groups) if part):
        step = 40 + 10 * _CHARACTER * max(len(text) for text, _ in kind)
        across = min(max(int(_WIDTH // step), 1), len(kind))
        for k, (text, attrs) in enumerate(kind):
            x = (_WIDTH - across * step) / 2 + k % across * step + 16
            y = top + _KEY_ROW * (row + k // across + 0.5)
            keys.append({"text": text, "attrs": attrs, "place": f"{x:.0f},{y:.0f}"})
        row += math.ceil(len(kind) / across)
    return keys, row
