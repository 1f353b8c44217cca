"""The traits of a generated problem. Each is drawn independently of the others.

A trait's scale maps a uniform number u in [0, 1] to its value. So a problem is a point in a cube,
and a nearby point gives a similar problem.

The ranges below are what may be drawn. A draw is dropped if its answer cannot be certified or is
too ill-conditioned, so each report states the ranges that its run really covered.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.core.linalg.matrices import Array

Scale = Callable[[float], Any]

PLANTED, SAMPLE, LATER_STAGE = "planted answer", "sample", "later stage"


class Traits(NamedTuple):
    """All but the two for units are on the correlation scale."""

    source: str  # PLANTED, SAMPLE or LATER_STAGE
    size: float
    # The precision matrix that is planted, or from which the sample is drawn.
    graph: str
    density: float  # of a random graph; for blocks, their size as a share of all variables
    positive_share: float  # of its entries
    entry_spread: float  # its largest entry over its smallest, off the diagonal
    strength: float  # ρ/(1 − ρ), where 1 − ρ is its least eigenvalue with a unit diagonal
    # The sample.
    rows: float  # for each variable
    n_factors: int  # of hidden causes
    collinearity: float  # some columns are mixes of others plus 1/collinearity of noise; 0 for none
    may_be_indefinite: bool  # then a sample has Kendall's correlations
    decimals: int  # to which it is rounded, which makes ties and exact zeros; 0 for no rounding
    # The weights.
    alpha: float
    weight_spread: float  # the largest over the smallest; 0 if they are even
    zero_share: float
    zero_place: str  # on the strong pairs, on the weak ones, or anywhere
    infinite_share: float
    infinite_place: str
    diagonal_weight: float
    slack: float  # some pairs are this near, relatively, to becoming edges; 0 for no such pairs
    # The units.
    variance: float  # the typical one; 0 leaves the correlation scale
    variance_spread: float  # the largest over the smallest; 0 if they are even


def logarithmic(knots: Mapping[float, float]) -> Scale:
    """It has the value knots[u] at each u that is listed, and is log-linear between them."""
    return lambda u: float(np.exp(np.interp(u, list(knots), np.log(list(knots.values())))))


def between(low: float, high: float) -> Scale:
    return logarithmic({0: low, 1: high})


def sometimes(share: float, scale: Scale) -> Scale:
    """The value 0, except in this share of the draws."""
    return lambda u: scale(u / share) if u < share else 0.0


def one_of(*values: Any) -> Scale:
    return lambda u: values[min(int(u * len(values)), len(values) - 1)]


_PLACES = one_of("strong", "weak", "anywhere")

# The extremes of size and strength get a small share of the draws, since they take most solvers
# far longer.
SCALES: dict[str, Scale] = {
    "source": one_of(PLANTED, PLANTED, SAMPLE, SAMPLE, LATER_STAGE),
    "size": logarithmic({0: 2, 0.15: 4, 0.8: 14, 0.95: 30, 1: 130}),
    "graph": one_of("chain", "cycle", "star", "blocks", "random", "random", "random"),
    "density": between(0.05, 1.5),
    "positive_share": one_of(0.0, 0.0, 0.2, 0.5, 0.5, 1.0),
    "entry_spread": logarithmic({0: 1, 0.6: 5, 1: 1e4}),
    "strength": logarithmic({0: 1e-3, 0.1: 0.3, 0.8: 20, 0.93: 300, 1: 3e4}),
    "rows": between(0.3, 100),
    "n_factors": one_of(0, 0, 0, 1, 1, 3),
    "collinearity": sometimes(0.3, between(2, 100)),
    "may_be_indefinite": one_of(*[False] * 7, True),
    "decimals": one_of(*[0] * 8, 1, 2),
    "alpha": logarithmic({0: 1e-5, 0.12: 0.01, 0.7: 0.25, 0.93: 1, 1: 10}),
    "weight_spread": sometimes(0.45, between(1.5, 1e3)),
    "zero_share": sometimes(0.3, between(0.01, 1)),
    "zero_place": _PLACES,
    "infinite_share": sometimes(0.25, between(0.01, 1)),
    "infinite_place": _PLACES,
    "diagonal_weight": sometimes(0.2, between(1e-3, 3)),
    "slack": sometimes(0.4, between(1e-7, 0.1)),
    "variance": sometimes(0.25, between(1e-3, 1e4)),
    "variance_spread": sometimes(0.25, between(1.5, 1e4)),
}


def without(*names: str) -> dict[str, Scale]:
    """Scales that turn these traits off."""
    return dict.fromkeys(names, one_of(0))


def traits_at(point: Array, changed: Mapping[str, Scale]) -> Traits:
    """The traits at a point of the cube, with the scales in `changed` in place of the usual."""
    scales = SCALES | dict(changed)
    return Traits(*(scales[name](u) for name, u in zip(Traits._fields, point, strict=True)))
