"""Correlations that rest on a handful of rows: near-constant columns, and thin overlap."""

from __future__ import annotations

import math

import numpy as np

from ..base.errors import counted
from ..correlation import Data
from ..correlation.moments import shared_rows
from .finding import SET_ASIDE, Finding, some


def near_constant(data: Data) -> list[Finding]:
    """Where m rows differ and m² is small beside n, one shared row looks like a strong edge."""
    X = np.sort(data.values, axis=0)
    n = np.count_nonzero(~np.isnan(X), axis=0)
    usual = X[n // 2, np.arange(len(n))]
    differing = n - np.count_nonzero(usual == X, axis=0)
    enough = np.minimum(n / 10, np.maximum(10, np.sqrt(n) / 2))
    if not (columns := np.flatnonzero((differing < enough) | (differing == 0))).size:
        return []
    # Another remedy may have left a column constant, or empty.
    state = np.select([n == 0, differing == 0], [" (no values left)", " (now constant)"], "")
    which = some(f"{data.names[j]!r} in {differing[j]} of {n[j]:,}{state[j]}" for j in columns)
    return [
        Finding(
            "near_constant",
            f"Near-constant columns differ from their usual value in too few rows: {which}. One "
            "shared row can then pass for an edge.",
            "Leave them out, or merge them into commoner categories.",
            f"They were {SET_ASIDE}",
            columns=columns,
        )
    ]


def thin_overlap(data: Data) -> list[Finding]:
    if not np.isnan(data.values).any() or len(data.names) < 2:
        return []
    i, j = np.triu_indices(len(data.names), 1)
    shared = shared_rows(data.values)[i, j]
    least = max(shared.mean() / 3, min(10, math.ceil(len(data.values) / 2)))
    if not (thin := np.flatnonzero(shared < least)).size:
        return []
    pairs = some(
        f"{data.names[i[k]]!r} and {data.names[j[k]]!r} share "
        + (counted(int(shared[k]), "row") if shared[k] else "no rows")
        for k in thin[np.argsort(shared[thin], kind="stable")]
    )
    return [
        Finding(
            "blanks",
            f"Thin overlap: of {len(data.values):,} rows, {pairs}. Such a correlation is mostly "
            "chance, and it can make false edges elsewhere too.",
            "Leave out one column of each pair, or collect rows that have both.",
            "Each pair was judged by its own rows, so a true edge there may be missed",
        )
    ]
