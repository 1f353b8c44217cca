"""Where the names of a network's nodes go, so that none covers another name or a node."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric

# The directions in which a name may lie from its node, the preferred ones first.
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])

_PASSES = 6  # over the names, in each of which a name moves to its best place given the others
_ALONG = np.linspace(0.1, 0.9, 9)  # the points of an edge at which a name may be found to cover it


def text_width(text: str, font_size: float) -> float:
    """A generous estimate, since the reader's browser chooses the font."""

    def width(character: str) -> float:
        if unicodedata.east_asian_width(character) in "WF" or character in "mwMW…":
            return 1.0
        return 0.72 if character.isupper() else 0.38 if character in "iljtf.,' " else 0.62

    return font_size * sum(map(width, text))


def place_names(
    xy: Array, names: Sequence[str], font_size: float, radius: float, edges: SparseSymmetric,
    page: tuple[float, float],
) -> tuple[Array, bool]:  # fmt: skip
    """The offset of each name's centre from its node, and whether all of them found room.

    All lengths are in one unit, and the page runs from (0, 0) to `page`. Among the places that are
    free, a name takes the one that covers the least of the edges.
    """
    half = np.array([(text_width(name, font_size) / 2 + 1, 0.6 * font_size) for name in names])
    gaps = (radius + 1) / np.linalg.norm(_DIRECTIONS, axis=1)[:, None]
    offsets = _DIRECTIONS * (half[:, None] + gaps)  # by name, direction and axis
    centres, own = xy[:, None] + offsets, half[:, None]
    outside = np.maximum(np.maximum(own - centres, centres + own - page), 0).sum(axis=2)
    blocked = _overlap(centres[:, :, None], own[:, :, None], xy, radius).sum(axis=2)
    blocked += font_size * outside
    start, end = xy[edges.rows, None], xy[edges.cols, None]
    points = (start + _ALONG[:, None] * (end - start)).reshape(-1, 2)
    sizes = np.repeat(np.abs(edges.values), len(_ALONG))
    covered = [
        (np.abs(c[:, None] - points) < h).all(axis=2) @ sizes
        for c, h in zip(centres, half, strict=True)
    ]
    # This stays under 1, so it decides only among the places that are free.
    preference = 0.9 * np.tanh(covered) + 0.01 * np.arange(len(_DIRECTIONS))
    nodes, chosen = np.arange(len(xy)), np.argmin(blocked + preference, axis=1)

    def clashes(k: int) -> Array:
        others = nodes != k
        placed = centres[nodes, chosen][others]
        return blocked[k] + _overlap(centres[k, :, None], half[k], placed, half[others]).sum(axis=1)

    for k in np.tile(np.argsort(-half[:, 0]), _PASSES).tolist():
        chosen[k] = np.argmin(clashes(k) + preference[k])
    return offsets[nodes, chosen], all(clashes(k)[chosen[k]] < 1 for k in range(len(xy)))


def _overlap(centre: Array, half: Array, other: Array, other_half: Array | float) -> Array:
    """The area that two boxes share."""
    ends = np.minimum(centre + half, other + other_half)
    return np.maximum(ends - np.maximum(centre - half, other - other_half), 0).prod(axis=-1)
