"""Columns with a correlation of ±1, whether they repeat each other or the rows are too few."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from gnc_cvx.analysis.correlation import CORRELATIONS, Data, Moments
from gnc_cvx.core.linalg.matrices import Array

from .finding import SET_ASIDE, Finding, by_name, some

EXACT = 1e-12

# An item that is cut from another column has a polychoric correlation with it beyond this.
_CUT = 0.98


def repeated_columns(
    moments: Moments, data: Data | None = None, least_rows: float = 0
) -> list[Finding]:
    """Among the columns that are not isolated, and the pairs that share `least_rows`.

    If the items are taken as ordinal, one that is cut from another column repeats it.
    """
    names, d = moments.names, len(moments.names)
    kind = CORRELATIONS[moments.correlation or "pearson"]
    ordinal, ranked = kind.ordinal, kind.ranks
    alike = moments.C.above(_CUT if ordinal else 1 - EXACT)
    i, j, kept = alike.rows, alike.cols, np.abs(np.abs(alike.values) - 1) < EXACT
    rank = np.argsort(by_name(names))
    if data is not None and len(i):
        if ordinal:
            cuts = [_is_cut(data.values[:, pair]) for pair in zip(i, j, strict=True)]
            kept |= np.array(cuts) & (data.items[i] | data.items[j])
            rank = rank - d * data.summary.distinct.astype(int)  # the finer column stays
        present = np.packbits(~np.isnan(data.values.T), axis=1)
        kept &= np.bitwise_count(present[i] & present[j]).sum(axis=1) >= least_rows
        kept &= ~data.isolated[i] & ~data.isolated[j]
    if not kept.any():
        return []
    i, j = i[kept], j[kept]
    pairs = some(f"{names[a]!r} and {names[b]!r}" for a, b in zip(i, j, strict=True))
    problem, advice = (
        f"Repeated columns, with a correlation of ±1: {pairs}",
        "Drop one of each pair.",
    )
    if data is not None:
        shared = [
            X[~np.isnan(X).any(axis=1), 0]
            for X in (data.values[:, k] for k in zip(i[:50], j[:50], strict=True))
        ]
        if all(_could_be_chance(column, d, ranked) for column in shared):
            problem = (
                f"Columns with a correlation of ±1: {pairs}. With {max(map(len, shared))} rows "
                "behind it, there are too few rows to tell a repeated column from chance"
            )
            advice = "Add rows, or keep fewer columns."
    columns = np.unique(np.where(rank[i] > rank[j], i, j))
    isolated = some((repr(names[k]) for k in columns), separator=", ")
    action = f"One of each pair was {SET_ASIDE}: {isolated}"
    return [
        Finding("dependent_columns", f"{problem}.", advice, action, columns=columns, unbounded=True)
    ]


def _is_cut(pair: Array) -> bool:
    """Whether one of two columns is a monotone function of the other."""
    rows = np.unique(pair[~np.isnan(pair).any(axis=1)], axis=0)
    for x, y in (rows.T, rows.T[::-1]):
        steps = np.diff(y[np.argsort(x)])
        if len(np.unique(x)) == len(x) and ((steps >= 0).all() or (steps <= 0).all()):
            return True
    return False


def _could_be_chance(column: Array, d: int, ranked: bool) -> bool:
    """Whether one of the pairs of d columns would often match this closely."""
    counts = np.unique(column, return_counts=True)[1]
    if not ranked and len(counts) > 3:  # measurements do not fall on a line by luck
        return False
    orders = gammaln(len(column) + 1) - gammaln(counts + 1).sum()
    return bool(math.log(d * (d - 1)) - orders > math.log(0.01))
