"""What the pictures share: colours for colour-blind readers, and names shown as plain text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from gnc_cvx.base.terminal import printable

POSITIVE, NEGATIVE = "#0072B2", "#D55E00"  # Okabe and Ito's blue and vermilion
DASHES = (2.2, 1)  # of a negative edge, in line widths

# Paul Tol's muted scheme, and black. Groups that the user gives differ in shape too.
GROUP_COLOURS = (
    "#332288", "#DDCC77", "#117733", "#CC6677", "#88CCEE",
    "#882255", "#44AA99", "#999933", "#AA4499", "#000000",
)  # fmt: skip
NO_GROUP = "#8C8C8C"
GROUP_SHAPES = "os^DvPX"

Groups = Mapping[str, Any] | Iterable[Any]

_LONGEST_NAME = 30


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def label(name: object) -> str:
    text = printable(str(name))
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


def ink_on(colour: str) -> str:
    return "black" if np.dot(to_rgb(colour), [0.3, 0.6, 0.1]) > 0.5 else "white"


def as_text() -> dict[str, Any]:
    """Text properties under which $x_$ is not a formula, and other scripts find a font."""
    return {
        "parse_math": False,
        "usetex": False,
        "family": [*rcParams["font.family"], *_fallbacks()],
    }


@cache
def _fallbacks() -> list[str]:
    wide = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic")
    return [name for name in wide if name in font_manager.get_font_names()]
