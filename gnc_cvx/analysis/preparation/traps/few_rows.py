"""Correlations that rest on a handful of rows: near-constant columns, and thin overlap."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.base.errors import counted

from .finding import SET_ASIDE, Finding, some

_STRIP = 256


def near_constant(data: Data) -> list[Finding]:
    """Where m rows differ and m² is small beside n, one shared row looks like a strong edge."""
    n, differing = data.summary.rows.astype(int), data.summary.differing.astype(int)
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
    n, d = data.values.shape
    if not data.has_missing or d < 2:
        return []
    present = ~np.isnan(data.values)
    in_row, in_column = present.sum(axis=1), present.sum(axis=0)
    least = max(in_row @ (in_row - 1) / (d * (d - 1)) / 3, min(10, math.ceil(n / 2)))
    # Two columns share at least their rows less the table's.
    incomplete = np.flatnonzero(in_column + in_column.min() - n < least)
    ones, found = present[:, incomplete].astype(np.float32), [np.empty((3, 0), np.int64)]
    for top in range(0, len(incomplete), _STRIP):
        shared = ones[:, top : top + _STRIP].T @ ones
        a, b = np.nonzero(np.triu(shared < least, top + 1))
        found.append(np.array((incomplete[top + a], incomplete[b], shared[a, b].astype(np.int64))))
    i, j, rows = np.hstack(found)
    if not len(rows):
        return []
    pairs = some(
        f"{data.names[i[k]]!r} and {data.names[j[k]]!r} share "
        + (counted(int(rows[k]), "row") if rows[k] else "no rows")
        for k in np.argsort(rows, kind="stable")
    )
    return [
        Finding(
            "blanks",
            f"Thin overlap: of {len(data.values):,} rows, {pairs}. Such a correlation is mostly "
            "chance, and it can make false edges elsewhere too.",
            "Leave out one column of each pair, or collect rows that have both.",
            "Each pair was judged by its own rows, so a true edge there may be missed",
            without_search="Those correlations were inferred from other pairs too, so a true "
            "edge there may be missed",
        )
    ]
