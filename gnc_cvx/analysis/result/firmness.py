"""Which edges another sample of the same size would show again."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gnc_cvx.core.linalg.matrices import Indices
from gnc_cvx.core.linalg.products import inner_products

from .data import FitData

F = TypeVar("F", bound=FitData)


def with_rows_of_edges(fit: F) -> F:
    """They are counted while the table is at hand, since a saved fit does not have it."""
    if fit.rows is None or not fit.rows.has_missing:
        return fit
    present = np.ascontiguousarray(1.0 - np.isnan(fit.rows.values.T))
    return replace(fit, rows_of_edges=inner_products(present, *_ends(fit, fit.edges)))


def _ends(fit: FitData, edges: pd.DataFrame) -> tuple[Indices, Indices]:
    names = pd.Index(fit.names)
    return names.get_indexer(pd.Index(edges.source)), names.get_indexer(pd.Index(edges.target))


def with_evidence(fit: FitData) -> pd.DataFrame:
    """`Fit.edges`, with each called firm or marginal where that can be judged.

    An edge is found once its Fisher's z passes about √(2 log d) standard errors, so it is firm if
    it would pass in 19 samples of 20. `python -m validation repeatability` tests that.
    """
    edges, n = fit.edges, fit.moments.n_effective
    if n is None or fit.for_prediction or not len(edges):
        return edges
    i, j = _ends(fit, edges)
    rows = n if fit.rows_of_edges is None else np.minimum(n, fit.rows_of_edges)
    degree = np.bincount(np.append(i, j), minlength=len(fit.names))
    given = np.minimum(degree[i] + degree[j] - 2, len(fit.names) - 2)
    z = np.arctanh(np.abs(edges.partial_correlation)) * np.sqrt(np.maximum(rows - given - 3, 0))
    firm = z >= math.sqrt(2 * math.log(len(fit.names))) + ndtri(0.95)
    return edges.assign(evidence=np.where(firm, "firm", "marginal"))


def evidence_of(fit: FitData) -> pd.Series:
    edges = with_evidence(fit)
    return edges.get("evidence", pd.Series(None, edges.index, object, "evidence"))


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
