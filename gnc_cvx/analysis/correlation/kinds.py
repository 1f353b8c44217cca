"""The table of the ways to estimate C. docs/architecture.md says how to add one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.core.linalg.matrices import Array

from .data import Data
from .ordinal import from_polychoric
from .pearson import pearson
from .ranks import from_kendall, from_normal_scores, from_spearman


class Correlation(NamedTuple):
    """All that the rest of the package knows about one way to estimate C."""

    # It ends the sentence "We applied the graphical lasso to …".
    description: str
    # From the table and `assume_centered` to a new d × d array, with NaN for an undefined entry.
    estimate: Callable[[Data, bool], Array | Streamed]
    # It averages products of the values, so EM and the Gaussian variances apply to it as it is.
    linear: bool = False
    # It depends on ranks alone, so it has no units and no value is wild.
    ranks: bool = False
    # It takes the columns that have few values as cut from normal variables, and so it
    # adjusts for `data.design` itself. The others are given residuals.
    ordinal: bool = False
    # On a complete table, `estimate` gives a `Streamed` matrix, which need not be stored.
    streams: bool = False
    # `estimate` heeds `data.study.weights`. Otherwise `sample_weight` is refused.
    weighs: bool = False
    # The dense d × d matrices that `estimate` holds at its peak.
    matrices: int = 2


CORRELATIONS = {
    "pearson": Correlation("Pearson correlations", pearson, linear=True, streams=True, weighs=True),
    "kendall": Correlation(
        "correlations estimated from Kendall's tau-b",
        lambda data, _: from_kendall(data, tau_a=False),
        ranks=True,
        matrices=6,
    ),
    "kendall_a": Correlation(
        "correlations estimated from Kendall's tau-a",
        lambda data, _: from_kendall(data, tau_a=True),
        ranks=True,
        matrices=6,
    ),
    "spearman": Correlation(
        "correlations estimated from Spearman's rho",
        lambda data, _: from_spearman(data),
        ranks=True,
        streams=True,
        weighs=True,
    ),
    "normal_scores": Correlation(
        "the correlations of normal scores",
        lambda data, _: from_normal_scores(data),
        ranks=True,
        streams=True,
        weighs=True,
    ),
    "polychoric": Correlation(
        "two-step polychoric correlations (polyserial or Pearson for measurements)",
        lambda data, _: from_polychoric(data),
        ordinal=True,
        weighs=True,
        matrices=8,
    ),
}
