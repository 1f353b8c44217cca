"""Rows and cells so far out that they decide the correlations by themselves.

A cell is an outlier if it lies over six robust standard deviations from the centre of its column.
That limit is wider if the rows are few or the tail is long. Rank correlations skip this test.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import by_slabs, standardise
from gnc_cvx.analysis.correlation.robust_range import LIMIT
from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .finding import Finding, some

# More far values than this are a part of the distribution, not accidents.
_MOST = 0.1


def wild_values(data: Data) -> list[Finding]:
    X, ordinary, summary = data.values, data.ordinary_range, data.summary
    far = np.flatnonzero((summary.least < ordinary.low) | (summary.most > ordinary.high))
    left = data.residuals
    given = left.ordinary_range

    def distance(columns: slice | Indices) -> Array:
        """A value that the covariates account for is not wild."""
        own = ordinary.reach(X, columns)
        if left is data:
            return own
        adjusted = given.reach(left.values, columns)
        return np.where(np.abs(adjusted) < np.abs(own), adjusted, own)

    # No row is longer than one that had every column's farthest value.
    farthest = np.abs(ordinary.reach(np.array((summary.least, summary.most)), slice(None))).max(0)
    if not len(far) and (farthest @ farthest <= 2 or np.count_nonzero(farthest > 0.5) <= 2):
        return []
    reach = np.abs(distance(far))
    spared = np.count_nonzero(reach > 1, axis=0) > np.maximum(_MOST * summary.rows[far], 1)
    cells, weight = np.zeros(X.shape, bool), np.full(X.shape[1], LIMIT)
    cells[:, far], weight[far[spared]] = (reach > 1) & ~spared, 0.0
    rows = _wild_rows(X.shape, lambda j: np.clip(distance(j), -1, 1) * weight[j])
    cells[rows] = False
    advice, instead = "Correct or remove them", ("correlation", "normal_scores")
    findings = []
    if len(rows):
        numbers = some(map(str, data.study.row_numbers[rows]), 12, ", ")
        findings.append(
            Finding(
                "wild_values",
                f"Wild values fill row {numbers} (counting from 0), enough to make false edges.",
                advice,
                f"{counted(len(rows), 'row')} had to be left out",
                f"We left out {counted(len(rows), 'row')} of extreme values.",
                instead=instead,
                rows=rows,
            )
        )
    if cells.any():
        i, j = np.nonzero(cells)
        worst = np.argsort(-reach[i, np.searchsorted(far, j)])[:5]
        places = "; ".join(
            f"{X[a, b]:.6g} in {data.names[b]!r}, row {data.study.row_numbers[a]}"
            for a, b in zip(i[worst], j[worst], strict=True)
        )
        findings.append(
            Finding(
                "wild_values",
                f"{counted(len(i), 'wild value')}, over {LIMIT:g} robust deviations out, can make "
                f"false edges{'. The farthest' if len(i) > 5 else ''}: {places} (counting from 0).",
                advice,
                "Those cells were left out of the correlations; they may be real, so they still "
                "count in the variances",
                f"We left {counted(len(i), 'extreme value')} out of the correlations.",
                instead=instead,
                cells=cells,
                scale_factor=_scale_factor(X, cells, rows),
            )
        )
    return findings


def _scale_factor(X: Array, cells: Mask, gone: Indices) -> Array:
    scale_factor, columns = np.ones(X.shape[1]), cells.any(axis=0)
    X, cells = np.delete(X[:, columns], gone, axis=0), np.delete(cells[:, columns], gone, axis=0)
    whole, rest = (standardise(part, False)[2] for part in (X, np.where(cells, np.nan, X)))
    scale_factor[columns] = np.where(rest > 0, whole / rest, 1.0)
    return scale_factor


def _wild_rows(shape: tuple[int, ...], scores: Callable[[slice], Array]) -> Indices:
    """Rows that are too long for Gaussian ones, by Laurent and Massart's bound on Σ z²."""
    n, lengths = shape[0], {}
    by_slabs(shape, lambda j: lengths.update({j.start: np.einsum("ij,ij->i", *[scores(j)] * 2)}))
    length = np.sum([lengths[left] for left in sorted(lengths)], axis=0)
    if length.max() <= 2 * LIMIT**2 or length.max() <= 2 * np.median(length):
        return np.empty(0, np.int64)
    Z = scores(slice(None))
    usual = Z[length <= np.quantile(length, 1 - _MOST)]
    usual = usual[np.argsort(usual.sum(axis=1) ** 2)[:: math.ceil(len(usual) / 500)]]
    # The rows' inner products estimate tr(C²), whose root bounds the largest eigenvalue.
    products = (usual @ usual.T)[np.triu_indices(len(usual), 1)]
    norm = math.sqrt(np.mean(products**2)) if len(products) else math.inf
    x = math.log(n / FALSE_ALARMS)
    bound = 2 * max(np.median(length) + norm * (math.sqrt(x) + x), LIMIT**2)
    # One or two wild cells do not condemn the rest of their row.
    rows = np.flatnonzero((length > bound) & (np.count_nonzero(np.abs(Z) > LIMIT / 2, axis=1) > 2))
    return rows if len(rows) <= _MOST * n else rows[:0]
