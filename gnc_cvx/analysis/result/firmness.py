"""Which edges another sample of the same size would show again."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gnc_cvx.core.linalg.products import inner_products

from .data import FitData


def with_evidence(fit: FitData) -> pd.DataFrame:
    """`Fit.edges`, with each called firm or marginal where that can be judged.

    An edge is found once its Fisher's z passes about √(2 log d) standard errors, so it is firm if
    it would pass in 19 samples of 20. docs/accuracy.md has how often such edges do come back.
    """
    edges, n = fit.edges, fit.moments.n_effective
    if n is None or fit.for_prediction or not len(edges):
        return edges
    i, j = (pd.Index(fit.names).get_indexer(edges[end]) for end in ("source", "target"))
    if fit.rows is not None and fit.rows.has_missing:
        present = np.ascontiguousarray(1.0 - np.isnan(fit.rows.values.T))
        rows = np.minimum(n, inner_products(present, i, j))
    else:
        rows = np.full(len(i), n)
    degree = np.bincount(np.append(i, j), minlength=len(fit.names))
    given = np.minimum(degree[i] + degree[j] - 2, len(fit.names) - 2)
    z = np.arctanh(np.abs(edges.partial_correlation)) * np.sqrt(np.maximum(rows - given - 3, 0))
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
