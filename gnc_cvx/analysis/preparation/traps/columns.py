"""Dummies, totals, means and proportions: columns that are tied by an equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gnc_cvx.analysis.correlation import Data, Moments
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.base.errors import listing
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.linalg.matrices import LARGE, Array, Indices, Mask

from .finding import SET_ASIDE, Finding, by_name, some
from .low_rank import is_low_rank, low_rank, many_columns
from .relations import (
    CompleteRows,
    Relation,
    confirm,
    from_rounding,
    propose,
    suspects,
)
from .repeats import EXACT
from .screening import worth_proposing

_LOG_RATIOS = (
    " They sum to zero in every row, as centred log-ratios do, and that constraint itself makes "
    "negative edges, whatever the parts have to do with each other."
)


def dependent_columns(data: Data, pool: Mask | None = None) -> list[Finding]:
    """With a `pool`, equations are sought in it, and in no other set that is too large to store."""
    n, d = data.values.shape
    if d < 2 or n < 5:
        return []
    # Forward selection misses parts that are only weakly correlated with each other, so where
    # the table is too wide to invert, the likely kinds of part are also examined by themselves.
    unit = (data.summary.least >= 0) & (data.summary.most <= 1)
    binary = unit & (data.summary.least_gap == 1)
    pools = [kind for kind in (binary, unit & ~binary) if pool is None or kind.sum() <= LARGE]
    pools.append(np.ones(d, bool) if pool is None else pool)
    relations, free, whole_table = list[Relation](), np.ones(d, bool), list[Finding]()
    X, (Z, mean, scale), rounding = data.values, data.standardised, rounding_variance(data)

    def complete_rows(columns: Indices) -> CompleteRows:
        part = X[np.ix_(~np.isnan(X[:, columns]).any(axis=1), columns)]
        if len(part) < 2:
            return CompleteRows(np.eye(len(columns)), 0, rounding[columns], scale[columns])
        shares = rounding[columns] / part.var(axis=0)
        return CompleteRows(_correlation(part), len(part), shares, part.std(axis=0), part)

    for kind in pools:
        if len(columns := np.flatnonzero(kind & free)) < 2:
            continue
        rivals, part = d if kind is pool else len(columns), data.of_columns(columns)
        complete = ~np.isnan(part.values).any(axis=1) if data.has_missing else np.ones(n, bool)
        tall = bool(complete.sum() >= rivals + 3)
        if complete.all() and not tall and kind is not pool and len(columns) > LARGE:
            columns = columns[worth_proposing(part.streamed, (rounding / scale**2)[columns])]
            if not len(columns):
                continue
            part = data.of_columns(columns)
        missing = (1 - data.summary.rows[columns] / n) * (not tall)
        if complete.all():
            C = part.streamed.dense()
        else:
            check_memory(len(columns), 1)
            C = _correlation(part.values[complete] if tall else Z[:, columns])
        n_rows = int(complete.sum()) if tall else n
        found = _relations(
            C, columns, rivals, n_rows, tall, missing, rounding / scale**2, data.names,
            complete_rows, free,
        )  # fmt: skip
        relations += found
        if is_low_rank(C, n_rows, d, relations, free[columns]):
            whole_table, relations = low_rank(C, tall, relations)
            break
    findings = _describe(relations, data.names, scale, mean, lambda k: Z[:, k].T @ Z / n, n)
    return findings + whole_table or whole_rows(data)


def dependent_covariances(moments: Moments, n: int) -> list[Finding]:
    """The same from a matrix, whose own rounding stands for that of the data."""
    C, d = moments.C.dense(), len(moments.C)
    if d < 2:
        return []
    rows = np.arange(0, d, math.ceil(d / 100))  # enough to show the digits
    S = C[rows] * np.outer(moments.scale[rows], moments.scale)
    entries = S[rows[:, None] != np.arange(d)]
    # An error in the entries moves a residual variance by its size, not by its square. The data's
    # own rounding is unknown, so a little is always allowed.
    digits = next((k for k in range(7) if np.allclose(entries, entries.round(k), 0, 1e-12)), 99)
    rounding = np.maximum(10.0 ** -max(digits, 2) / 10 / moments.scale**2, 5e-5)

    def complete_rows(columns: Indices) -> CompleteRows:
        return CompleteRows(
            C[np.ix_(columns, columns)], n, rounding[columns], moments.scale[columns]
        )

    free, whole_table = np.ones(d, bool), list[Finding]()
    relations = _relations(
        C, np.arange(d), d, n, n >= d + 3, np.zeros(d), rounding, moments.names, complete_rows, free
    )
    if is_low_rank(C, n, d, relations, free):
        whole_table, relations = low_rank(C, n >= d + 3, relations)
    return _describe(relations, moments.names, moments.scale, None, C.__getitem__, n) + whole_table


def rounding_variance(data: Data) -> Array:
    """step² / 12 for each column. The step is the least gap between values, so any unit will do."""
    steps = data.summary.least_gap
    return np.where(np.isfinite(steps), steps**2 / 12, 0.0)


def _correlation(X: Array) -> Array:
    Z = standardise(X, False)[0]
    C = Z.T @ Z
    C /= len(Z)
    np.fill_diagonal(C, 1.0)
    return C


def _relations(
    C: Array, columns: Indices, rivals: int, n: int, tall: bool, missing: Array, rounding: Array,
    names: Sequence[str], complete_rows: Callable[[Indices], CompleteRows], free: Mask,
) -> list[Relation]:  # fmt: skip
    """The relations among `columns`. Each starts with the one that it takes out of `free`.

    `rivals` is the number of columns that a chance relation could have been chosen from.
    The search ends early once it has shown that the table has a low rank.
    """
    found: list[Relation] = []
    if tall and not suspects(C, rounding[columns]).any():  # as for most tables
        return found
    order = np.array(by_name([names[j] for j in columns]))
    waiting = np.ones(len(columns), bool)
    while waiting.any():
        allowed = free[columns]
        waiting &= allowed
        if tall:
            waiting[allowed] &= suspects(C[np.ix_(allowed, allowed)], rounding[columns[allowed]])
        # The columns of a new relation may be in another, which the next pass finds.
        again = np.zeros(len(names), bool)
        for k in order[waiting[order]].tolist():
            if again[columns[k]]:
                continue
            terms = propose(C, k, allowed, n, rounding[columns], missing, tall=tall)
            if terms is not None and (relation := confirm(columns[terms], complete_rows, rivals)):
                found.append(_derived_first(relation, names))
                free[found[-1].columns[0]], again[relation.columns] = False, True
                allowed = free[columns]
                if sum(not each.is_plain for each in found) >= many_columns(len(names)):
                    return found
        waiting = again[columns]
    return found


def _derived_first(relation: Relation, names: Sequence[str]) -> Relation:
    """A total has the odd sign. Failing that, the heaviest column leaves the others least tied."""
    columns, weights = relation.columns, relation.weights
    order = np.array(by_name([names[j] for j in columns])[::-1])
    if len(columns) > 2:
        odd = np.sum(np.sign(weights[:, None]) == np.sign(weights), axis=0) == 1
        order = order[np.lexsort((-np.abs(weights[order]).round(6), ~odd[order]))]
    return relation._replace(columns=columns[order], weights=weights[order])


def _describe(
    relations: list[Relation], names: Sequence[str], scale: Array, mean: Array | None,
    correlations: Callable[[Indices], Array], n: int,
) -> list[Finding]:  # fmt: skip
    # Exact repeats are named later, with those that only a rank correlation shows.
    relations = [r for r in relations if len(r.columns) > 2 or r.unexplained > EXACT]
    if not relations:
        return []
    sentences, isolated, totals, remark = [], [], [], ""
    for relation in relations:
        columns, raw = relation.columns, relation.weights / scale[relation.columns]
        how = "up to rounding" if relation.is_rounded else "almost exactly"
        how = "exactly" if relation.is_exact else how
        isolated.append(columns[:1])
        if len(columns) > 2 and np.allclose(raw, raw[0], rtol=0.05, atol=0):
            parts = listing((names[j] for j in np.sort(columns)), 30)
            sentences.append(f"{parts} sum to a constant, {how}, as dummies and proportions do")
            if mean is not None and abs(mean[columns].sum()) < 0.05 * scale[columns].min():
                remark = _LOG_RATIOS
            elif _unrelated(columns, correlations(columns), n):
                isolated.append(columns)  # their only edges would be those that the sum makes
            else:
                remark = remark or " Edges among the parts of a fixed sum may come from the sum."
        elif len(columns) == 2:
            sentences.append(f"{names[columns[0]]!r} repeats {names[columns[1]]!r}, {how}")
        else:
            parts = listing((names[j] for j in np.sort(columns[1:])), 30)
            sentences.append(f"{names[columns[0]]!r} is, {how}, a total, mean or mix of {parts}")
            if relation.is_exact or relation.is_surely_plain:
                totals.append(int(columns[0]))
    finding = _finding(some(sentences) + "." + remark, np.unique(np.concatenate(isolated)), names)
    return [replace(finding, totals=tuple(totals))]


def _unrelated(columns: Indices, correlations: Array, n: int) -> bool:
    """Whether there are other columns, and none is correlated with these beyond chance."""
    outside = np.abs(np.delete(correlations, columns, axis=1))
    return bool(outside.size and outside.max() * math.sqrt(n) < -ndtri(0.005 / outside.size))


def whole_rows(data: Data) -> list[Finding]:
    """Relations of all the columns at once, which a wide table shows only in its row sums."""
    (Z, mean, scale), rounding = data.standardised, rounding_variance(data)
    if data.has_missing:
        Z, _, scale = standardise(data.values[~np.isnan(data.values).any(axis=1)], False)
    if min(Z.shape) < 8:
        return []
    sums, variances = Z @ scale, scale**2
    weights, least = np.ones(len(variances)), 1e-10 * variances.sum()
    if sums.var() <= np.clip(from_rounding(weights, rounding), least, 1e-2 * variances.sum()):
        zero = abs(mean.sum()) < 0.05 * math.sqrt(variances.sum())
        tie = _LOG_RATIOS if zero else " That constraint itself makes negative edges."
        problem = f"Dependent columns: all {len(variances):,} sum to a constant.{tie}"
        advice = "Read weak negative edges with caution."
        return [Finding("", problem, advice)]
    slopes = sums @ Z / len(sums) / scale
    left = sums.var() - slopes**2 * variances
    j = int(left.argmin())
    weights[j] -= slopes[j]
    allowed = max(float(from_rounding(weights, rounding)), least)
    # A column in a large unit explains the sums too, but not the sums of the others.
    if left[j] <= min(allowed, 1e-3 * np.var(sums - Z[:, j] * scale[j])):
        sentence = f"{data.names[j]!r} is the total or mean of all the others."
        return [replace(_finding(sentence, np.array([j]), data.names), totals=(j,))]
    return []


def _finding(problem: str, isolated: Indices, names: Sequence[str]) -> Finding:
    listed = listing((names[j] for j in isolated), 30)
    return Finding(
        "dependent_columns",
        f"Dependent columns: {problem}",
        f"Such an equation hides true edges and makes false ones. Leave out {listed}.",
        f"{listed} {'was' if len(isolated) == 1 else 'were'} {SET_ASIDE}",
        columns=isolated,
    )
