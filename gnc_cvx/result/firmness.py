"""Which edges another sample of the same size would show again."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

if TYPE_CHECKING:
    from .fit import Fit


def with_evidence(fit: Fit) -> pd.DataFrame:
    """`Fit.edges`, with each called firm or marginal where that can be judged.

    An edge is found once its Fisher's z passes about √(2 log d) standard errors, so it is firm if
    it would pass in 19 samples of 20. docs/accuracy.md has how often such edges do come back.
    """
    edges, n = fit.edges, fit.moments.n_effective
    if n is None or fit.for_prediction:
        return edges
    z = np.arctanh(np.abs(edges.partial_correlation)) * math.sqrt(max(n - 3, 0))
    firm = z >= math.sqrt(2 * math.log(len(fit.names))) + ndtri(0.95)
    return edges.assign(evidence=np.where(firm, "firm", "marginal"))


def on_evidence(edges: pd.DataFrame) -> str:
    """A sentence for a table from `with_evidence`; it may be empty."""
    if "evidence" not in edges or not len(edges):
        return ""
    firm = int((edges.evidence == "firm").sum())
    if firm == len(edges):
        return "Every edge is firm: another sample of this size would probably show it too."
    return (
        f"Firm edges: {firm:,}. Marginal ones, which another sample of this size may well not "
        f"show: {len(edges) - firm:,}."
    )
