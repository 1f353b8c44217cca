"""What a picture of a network holds, whichever way it is then rendered."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from gnc_cvx.analysis.result.nodes import communities
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.labels import group_of_each
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.matrices import Array, Indices, SparseSymmetric

from . import style
from .positions import MOST_LABELS, find_positions

# What a page can show of a large graph.
_MOST_EDGES, _MOST_NODES = 1500, 600

# Names this short go inside their nodes.
_SHORT = 4


@dataclass(frozen=True, eq=False)
class Drawing:
    nodes: Indices  # the variables that are drawn
    names: list[str]
    xy: Array
    edges: SparseSymmetric  # among `nodes`, the weakest first
    strongest: float  # the size that gets the widest line
    title: str  # says what was left out, if anything
    group: Indices  # of each node; −1 for none
    legend: list[str]  # the groups' names
    shaped: bool  # whether the groups differ in shape as well as in colour
    key: list[str] | None = None  # the names, if the nodes show numbers
    is_directed: bool = False  # whether each edge is an arrow, from its row to its column

    @classmethod
    def of(
        cls, partial: SparseSymmetric, names: tuple[str, ...], groups: style.Groups | None = None,
        xy: ArrayLike | None = None, community: Indices | None = None,
    ) -> Drawing:  # fmt: skip
        """Without `groups`, the colours are those of `community`, which is found if need be."""
        edges, nodes, title = _visible_part(partial)
        found = communities(edges, 0) if community is None else community[nodes]
        places = (
            find_positions(edges, found) if xy is None else _check_positions(xy, len(names))[nodes]
        )
        if groups is None:
            labels, group, sizes = np.unique(found, return_inverse=True, return_counts=True)
            # Only the largest get a colour, so that none is used twice.
            coloured = np.argsort(-sizes, kind="stable")[: len(style.GROUP_COLOURS)]
            coloured = np.sort(coloured[sizes[coloured] > 1])
            group = np.where(np.isin(group, coloured), np.searchsorted(coloured, group), -1)
            legend = [f"community {k}" for k in labels[coloured]] * (len(coloured) > 1)
        else:
            member = group_of_each(names, groups)[nodes]
            labels, group = np.unique(member, return_inverse=True)
            legend = [*map(style.label, labels)]
        shown = [style.label(names[k]) for k in nodes]
        drawing = cls(nodes, shown, places, edges, 0.0, title, group, legend, groups is not None)
        return drawing.with_edges(edges)

    def with_edges(self, edges: SparseSymmetric, strongest: float = 0.0) -> Drawing:
        """Drawings that are given one `strongest` share a scale."""
        sizes = np.abs(edges.values)
        order = np.argsort(sizes, kind="stable")
        rows, cols, values = edges.rows[order], edges.cols[order], edges.values[order]
        edges = SparseSymmetric(edges.diagonal, rows, cols, values)
        return replace(self, edges=edges, strongest=strongest or float(sizes.max(initial=0.0)))

    @property
    def labelled(self) -> bool:
        return len(self.nodes) <= MOST_LABELS

    @property
    def names_inside(self) -> bool:
        """That needs circles, so not where only shapes can tell some groups apart."""
        few = self.key is not None or len(self.legend) <= len(style.GROUP_COLOURS)
        return self.labelled and few and max(map(len, self.names)) <= _SHORT

    @property
    def radius(self) -> float:
        """Of a node, in points, as are the other sizes."""
        d = len(self.nodes)
        if self.names_inside:
            return 15.0 if d <= 30 else 12.0
        return 7.5 if d <= 15 else 6.0 if self.labelled else max(1.5, 70 / max(d, 400) ** 0.5)

    @property
    def font_size(self) -> float:
        return 10.0 if len(self.nodes) <= 30 else 8.0 if self.labelled else 5.0

    @property
    def widths(self) -> Array:
        widest = 6.0 if len(self.nodes) <= 30 else 4.5 if self.labelled else 2.2
        return widest * (0.08 + 0.92 * self._strength)

    @property
    def opacities(self) -> Array:
        """In a crowd, weak edges must recede."""
        n_lines = len(self.edges.values) / (3 if self.is_directed else 1)  # loops, and both ways
        crowding = n_lines / min(len(self.nodes), 100)
        faintest, strength = (0.55 if crowding < 2 else 0.1), self._strength
        if crowding >= 2 and self.labelled:
            strength = np.minimum(strength / np.quantile(strength, 0.9), 1) ** 2
        return faintest + (1 - faintest) * strength

    def numbered(self) -> Drawing:
        """With a number in each node, and the names in a key. That is for names that do not fit."""
        numbers = [str(k) for k in range(1, len(self.names) + 1)]
        return replace(self, names=numbers, key=self.names)

    def marker(self, group: int) -> tuple[str, str]:
        """A group's colour, and its matplotlib marker."""
        if group < 0:
            return style.NO_GROUP, "o"
        shapes = style.GROUP_SHAPES if self.shaped and not self.names_inside else "o"
        return style.GROUP_COLOURS[group % len(style.GROUP_COLOURS)], shapes[group % len(shapes)]

    def signs(self) -> list[tuple[int, str]]:
        """For each sign that occurs, the place of its strongest edge, and the legend's words."""
        values = self.edges.values
        return [
            (int(places[-1]), f"{word} to {values[places[-1]]:.2f}")
            for sign, word in ((1, "positive, up"), (-1, "negative, down"))
            if len(places := np.flatnonzero(sign * values > 0))
        ]

    @property
    def _strength(self) -> Array:
        return np.minimum(np.abs(self.edges.values) / (self.strongest or 1.0), 1)


def _check_positions(xy: Any, d: int) -> Array:
    places = checks.floats("positions", xy)
    if places.shape != (d, 2) or not np.isfinite(places).all():
        raise InputError(
            f"positions must hold two finite numbers for each of the {d} variables, as "
            f"plots.layout(fit) does; its shape is {places.shape}."
        )
    return places


def _visible_part(partial: SparseSymmetric) -> tuple[SparseSymmetric, Indices, str]:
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
        kept, title = np.flatnonzero(np.isin(component, whole)), "The largest components:"
    else:
        core = _core(partial.where(component == largest[0]))
        kept = np.flatnonzero(np.isin(partial.rows, core) & np.isin(partial.cols, core))
        kept = kept[np.argsort(-np.abs(partial.values[kept]), kind="stable")[:_MOST_EDGES]]
        title = "The strongest ties around the strongest variable:"
    nodes, ends = np.unique(np.append(partial.rows[kept], partial.cols[kept]), return_inverse=True)
    i, j = ends.reshape(2, -1)
    title += f" {len(kept):,} of {counted(n_edges, 'edge')}, on {len(nodes):,} of {d:,} variables"
    return SparseSymmetric(partial.diagonal[nodes], i, j, partial.values[kept]), nodes, title


def _core(partial: SparseSymmetric) -> list[int]:
    """One connected piece, grown by its strongest edge; the strongest overall are mere pairs."""
    sizes = abs(partial.csr())
    core: dict[int, None] = {}
    frontier = [(0.0, int(sizes.sum(axis=1).argmax()))]
    while frontier and len(core) < _MOST_NODES:
        if (node := heapq.heappop(frontier)[1]) not in core:
            core[node], row = None, slice(*sizes.indptr[node : node + 2])
            for entry in zip((-sizes.data[row]).tolist(), sizes.indices[row].tolist(), strict=True):
                heapq.heappush(frontier, entry)
    return list(core)
