"""A drawing of a network as SVG, with a mark on each node and edge for the report's script."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.markers import MarkerStyle

from gnc_cvx.base.terminal import printable
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric
from gnc_cvx.plots import style
from gnc_cvx.plots.drawing import Drawing
from gnc_cvx.plots.labels import place_names, text_width

from .pages import render

_WIDTH, _KEY_ROW = 720, 18

# Pictures that stand side by side are narrower, so that their text keeps its size.
_PANEL_WIDTH = 480

# A browser slows down past this many lines.
_MOST_EDGES = 6000

_BEND, _ARROWHEAD = 0.12, 9.0  # an arrow's bend as a share of its length; the length of its head


class Page(NamedTuple):
    """A drawing's nodes and names, placed on a page. Several graphs can be drawn on one."""

    drawing: Drawing
    width: int
    height: int
    xy: Array  # with y downwards
    offsets: Array  # of the names from their nodes

    @classmethod
    def of(cls, drawing: Drawing, *, is_panel: bool = False) -> Page:
        d, width = len(drawing.nodes), _PANEL_WIDTH if is_panel else _WIDTH
        height = 260 if d <= 4 else 440 if d <= 15 else 580 if drawing.labelled else 680
        height = round(height * 0.85) if is_panel else height
        xy, offsets = _page_coordinates(drawing, width, height), np.zeros((d, 2))
        if not drawing.labelled:
            offsets[:, 1] = -drawing.radius - 8
        elif not drawing.names_inside:
            sizes, upwards = (_font_size(drawing), drawing.radius), xy * (1, -1) + (0, height)
            offsets, fit = place_names(
                upwards, drawing.names, *sizes, drawing.edges, (width, height)
            )
            if not fit:
                return cls.of(drawing.numbered(), is_panel=is_panel)
        return cls(drawing, width, height, xy, offsets * (1, -1 if drawing.labelled else 1))

    def showing(
        self, edges: SparseSymmetric, strongest: float = 0.0, *, arrows: bool = False
    ) -> Page:
        """With these edges among all the variables, in place of the drawing's own."""
        place = np.full(len(edges.diagonal), -1)
        place[self.drawing.nodes] = np.arange(len(self.xy))
        shown = replace(edges, rows=place[edges.rows], cols=place[edges.cols])
        shown = shown.where((shown.rows >= 0) & (shown.cols >= 0))
        drawing = replace(self.drawing.with_edges(shown, strongest), is_directed=arrows)
        return self._replace(drawing=drawing)


def network_svg(
    page: Page, names: Sequence[str], *, label: str = "", opacities: Array | None = None,
    signs: tuple[str, str] | None = None, with_key: bool = True,
) -> Markup:  # fmt: skip
    """`opacities` and `signs`, the legend's words for the two, replace the drawing's own.

    Without `with_key`, the page that holds the picture must say what any numbers in its nodes mean.
    """
    drawing = page.drawing
    edges, title, widths = drawing.edges, drawing.title, drawing.widths
    opacities = drawing.opacities if opacities is None else opacities
    drawn = np.sort(np.argsort(opacities, kind="stable")[-_MOST_EDGES:])
    if len(drawn) < len(opacities):
        title = f"The strongest {len(drawn):,} of {len(opacities):,} edges"
    lines = [
        {
            "a": drawing.nodes[i],
            "b": drawing.nodes[j],
            "value": edges.values[k],
            "path": _arrow(page, i, j) if drawing.is_directed else _path("ML", page.xy[[i, j]]),
            "attrs": _stroke(edges.values[k], widths[k], opacities[k]),
        }
        for k, i, j in zip(drawn, edges.rows[drawn], edges.cols[drawn], strict=True)
    ]
    nodes = [
        {"k": k, "name": printable(names[k])} | _node(page, i) for i, k in enumerate(drawing.nodes)
    ]
    keys, rows = _legend(page, signs, with_key)
    return Markup(
        render(
            "network.svg.jinja",
            width=page.width,
            height=page.height + _KEY_ROW * rows + 6,
            edges=lines,
            nodes=nodes,
            keys=keys,
            title=title,
            label=label,
            font_size=_font_size(drawing),
            heads={"plus": style.POSITIVE, "minus": style.NEGATIVE} if drawing.is_directed else {},
            head_length=_ARROWHEAD,
        )
    )


def _font_size(drawing: Drawing) -> float:
    return 1.1 * drawing.font_size if drawing.labelled else 10


def _page_coordinates(drawing: Drawing, width: int, height: int) -> Array:
    longest = 0.0 if drawing.names_inside else max(text_width(name, 11) for name in drawing.names)
    side = np.clip(8 + longest / 2, 36, width / 6) if drawing.labelled else 40
    margin, reach = np.array([side, 38]), np.ptp(drawing.xy, axis=0)
    middle = drawing.xy.min(axis=0) + reach / 2
    scale = ((width, height) - 2 * margin) / np.maximum(reach, 1e-9)
    scale = np.minimum(scale, 2 * scale.min())  # stretched to the page, but not out of shape
    return (drawing.xy - middle) * scale * (1, -1) + (width / 2, height / 2)


def _path(commands: str, points: Array) -> str:
    """Each point follows one of SVG's commands, or a space."""
    return "".join(f"{c}{x:.1f},{y:.1f}" for c, (x, y) in zip(commands, points, strict=True))


def _arrow(page: Page, i: int, j: int) -> str:
    """It bends, so that opposite arrows stay apart. A loop points outwards, clear of the name."""
    start, end, radius = page.xy[i], page.xy[j], page.drawing.radius

    def unit(vector: Array) -> Array:
        return vector / max(float(np.linalg.norm(vector)), 1e-9)

    if i == j:
        angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        ways = np.column_stack((np.cos(angles), np.sin(angles)))
        is_clear = ways @ page.offsets[i] <= -0.6 * np.linalg.norm(page.offsets[i])
        away = ways[is_clear][np.argmax(ways[is_clear] @ (start - page.xy.mean(axis=0)))]
        left, right = (unit(away + side * away[::-1] * (1, -1)) for side in (0.8, -0.8))
        reach = radius + 26
        points = [radius * left, reach * left, 1.1 * reach * right, (radius + _ARROWHEAD) * right]
        return _path("MC  ", start + np.array(points))
    control = (start + end) / 2 + _BEND * (end - start)[::-1] * (1, -1)
    tip = end + (radius + _ARROWHEAD) * unit(control - end)
    return _path("MQ ", np.array([start + radius * unit(control - start), control, tip]))


def _stroke(value: float, width: float, opacity: float) -> dict[str, str | None]:
    dashes = " ".join(f"{length * max(width, 1):.1f}" for length in style.DASHES)
    return {
        "stroke": style.POSITIVE if value > 0 else style.NEGATIVE,
        "stroke-width": f"{width:.2f}",
        "stroke-opacity": f"{opacity:.2f}",
        "stroke-dasharray": None if value > 0 else dashes,
    }


def _node(page: Page, i: int) -> dict[str, Any]:
    drawing, (x, y) = page.drawing, page.offsets[i]
    colour, marker = drawing.marker(drawing.group[i])
    attrs: dict[str, Any] = {"x": f"{x:.1f}", "y": f"{y + 0.38 * drawing.font_size:.1f}"}
    if drawing.names_inside:
        attrs["fill"] = style.ink_on(colour)
    else:
        attrs |= {"stroke": "white", "stroke-width": 3, "paint-order": "stroke"}
        attrs["stroke-linejoin"] = "round"
        attrs["visibility"] = None if drawing.labelled else "hidden"
    shape, place = _shape(marker, drawing.radius), _path(" ", page.xy[[i]]).strip()
    return {
        "label": drawing.names[i],
        "colour": colour,
        "shape": shape,
        "place": place,
        "attrs": attrs,
    }


def _shape(marker: str, r: float) -> str:
    if marker == "o":
        arc = f"a{r:.1f},{r:.1f} 0 1 0"
        return f"M{-r:.1f},0{arc} {2 * r:.1f},0{arc} {-2 * r:.1f},0"
    known = MarkerStyle(marker)
    corners = np.asarray(known.get_path().transformed(known.get_transform()).vertices)[:-1]
    return "M" + "L".join(f"{x:.1f},{y:.1f}" for x, y in corners * (2 * r, -2 * r)) + "Z"


def _legend(
    page: Page, signs: tuple[str, str] | None, with_key: bool
) -> tuple[list[dict[str, Any]], int]:
    """The keys in columns: the signs, the groups and the numbered names; and the number of rows."""
    drawing = page.drawing
    values, lines, groups = drawing.edges.values, [], []
    for k, text in drawing.signs():
        text = f"{signs[int(values[k] < 0)]}, by up to {abs(values[k]):.2f}" if signs else text
        lines.append((text, {"d": "M-11,0H11"} | _stroke(values[k], drawing.widths[k], 1)))
    for group, text in enumerate(drawing.legend):
        colour, marker = drawing.marker(group)
        groups.append((text, {"d": _shape(marker, 5), "fill": colour}))
    numbered: list[tuple[str, dict[str, Any]]] = [
        (f"{k} {name}", {}) for k, name in enumerate(drawing.key or (), 1) if with_key
    ]
    keys, row = [], 0
    for kind in (part for part in (lines, groups, numbered) if part):
        step = (40 if kind[0][1] else 12) + max(text_width(text, 10) for text, _ in kind)
        across = min(max(int(page.width // step), 1), len(kind))
        for k, (text, attrs) in enumerate(kind):
            x = (page.width - across * step) / 2 + k % across * step + (16 if attrs else -10)
            y = page.height + _KEY_ROW * (row + k // across + 0.5)
            keys.append({"text": text, "attrs": attrs, "place": f"{x:.0f},{y:.0f}"})
        row += math.ceil(len(kind) / across)
    return keys, row
