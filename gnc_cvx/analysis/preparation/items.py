"""Ordinal items: when to use polychoric correlations, and their effective sample size.

An item's score is its latent variable plus noise. That noise does not cancel in a partial
correlation as shared variance does, so a pair rests on fewer rows than the table has, and on fewer
still where its neighbours explain much. `python -m validation items` tests this.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gnc_cvx.analysis.correlation import CORRELATIONS, Data, Moments
from gnc_cvx.analysis.correlation.moments import shared_rows
from gnc_cvx.analysis.correlation.ordinal import latent_scores
from gnc_cvx.analysis.linalg.graph import Graph
from gnc_cvx.analysis.options import EBIC_GAMMA
from gnc_cvx.analysis.search.graphs import first_climb
from gnc_cvx.analysis.search.space import Space
from gnc_cvx.base.deadline import NEVER
from gnc_cvx.base.errors import listing
from gnc_cvx.base.notes import Note
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Mask, SparseSymmetric

from .notes import ItemsAsMeasurements, ItemsAsOrdinal, NoItems, NormalScores

# An item with more levels loses so little to Pearson's correlation that "auto" lets it be.
_COARSE = 7

# For the search, "auto" asks for this share of items, these rows after their noise, and a size
# that takes seconds.
_LEAST_SHARE, _LEAST_ROWS, _MOST_COLUMNS = 1 / 3, 100, 1000


def may_be_ordinal(correlation: str) -> bool:
    return correlation == "auto" or (
        correlation in CORRELATIONS and CORRELATIONS[correlation].ordinal
    )


def costliest_correlation(data: Data, correlation: str, search: bool) -> str:
    """What "auto" may come to, as far as the table shows before it is examined."""
    if correlation in ("auto", "pearson") and data.has_declared_items:
        return "polychoric"
    if correlation != "auto":
        return correlation
    too_wide = search and len(data.names) > _MOST_COLUMNS
    return "polychoric" if _coarse(data).any() and not too_wide else "pearson"


def choose_correlation(
    data: Data, correlation: str, search: bool, skewed: tuple[str, ...]
) -> tuple[Data, str, tuple[Note, ...]]:
    """`data` with its items marked, the correlation with "auto" settled, and a note on that.

    `skewed` has the measurements that are far from Gaussian, if the choice is to heed them.
    """
    is_declared = data.has_declared_items
    if not may_be_ordinal(correlation) and not (correlation == "pearson" and is_declared):
        return data, correlation, ()
    # Under Pearson's correlation nothing is guessed.
    marked = data.with_items()
    if correlation == "pearson":
        marked = replace(data, items=data.items & data.is_declared)
    items, d = marked.items & ~data.isolated, len(data.used)
    which = f"all {d:,} columns" if items.sum() == d > 1 else _names(data, items) or "no column"
    if correlation == "auto" and not is_declared:
        has_items, why = _coarse(data).any(), _unsuited(data) if search else None
        if skewed and (why or not has_items):
            return data, "normal_scores", (NormalScores(skewed),)
        if not has_items:
            return data, "pearson", () if search else (NoItems(_COARSE),)
        if why:
            return data, "pearson", (ItemsAsMeasurements(which, why),)
    note = ItemsAsOrdinal(which, d - int(items.sum()), bool(skewed))
    chosen = "polychoric" if correlation in ("auto", "pearson") else correlation
    return replace(marked, is_scored=bool(skewed)), chosen, (note,)


def _names(data: Data, columns: Mask) -> str:
    return listing((data.names[j] for j in np.flatnonzero(columns)), 6)


def _coarse(data: Data) -> Mask:
    return (
        data.with_items().items & ~data.isolated & (data.items | (data.summary.distinct <= _COARSE))
    )


def share_of_items(data: Data) -> float:
    return float(_coarse(data).sum() / max(len(data.used), 1))


def mostly_items(data: Data) -> bool:
    return bool(_coarse(data).sum() >= _LEAST_SHARE * max(int(np.sum(~data.isolated)), 1))


def is_scale(data: Data) -> bool:
    """Whether nearly all the columns are items, or are sliders with the same two ends."""
    least, most = data.summary.least[data.used], data.summary.most[data.used]
    is_slider = (least == np.median(least)) & (most == np.median(most))
    return bool(max(share_of_items(data), is_slider.mean()) >= 0.8)


def effective_sample_size(data: Data) -> float:
    """The complete rows of measurements that would tell as much of a typical weak correlation."""
    share = data.summary.rows / len(data.values) * data.margins.reliability
    typical = data.items & ~data.isolated if data.items[~data.isolated].any() else ~data.isolated
    return float(len(data.values) * np.median(share[typical]) ** 2)


def stays_with_pearson(data: Data) -> bool:
    """Whether the table is mostly of items, and yet polychoric correlations do not suit it."""
    return mostly_items(data) and not data.has_declared_items and _unsuited(data) is not None


def _unsuited(data: Data) -> str | None:
    if not mostly_items(data):
        return "most columns are measurements"
    if len(data.names) > _MOST_COLUMNS:
        return f"polychoric ones are slow past {_MOST_COLUMNS:,} columns"
    if effective_sample_size(data.with_items()) < _LEAST_ROWS:
        return "polychoric ones find fewer of the edges on so few rows"
    return None


def item_inflation(data: Data, C: Array) -> Array:
    """By what factor the items' noise raises the variance of each partial correlation."""
    margins, n = data.margins, len(data.values)
    products = _mean_products(data)
    pilot = _pilot(products, n, data)
    # The covariance of scores that are unbiased for the latent variables.
    reliability = np.maximum(margins.reliability, 1e-9)
    noisy = products / np.outer(reliability, reliability)
    factor, floor = np.empty(C.shape), min(0.1, 2 / math.sqrt(n))
    degrees = pilot.sum(axis=1)
    for degree in np.unique(degrees):  # nodes with as many neighbours go together
        nodes = np.flatnonzero(degrees == degree)[:, None]
        near = np.hstack((nodes, np.nonzero(pilot[nodes[:, 0]])[1].reshape(len(nodes), -1)))
        block = near[:, :, None], near[:, None]
        values, vectors = np.linalg.eigh(C[block])
        K = (vectors / np.maximum(values, floor)[:, None]) @ vectors.mT
        # Row 0 gives a node's residual on its neighbours, and row k the same without neighbour k.
        weights = K[:, :1] - (K[:, 0] / K.diagonal(axis1=1, axis2=2))[..., None] * K
        weights[:, 0] = K[:, 0]
        ratio = np.sum(weights @ noisy[block] * weights, axis=2) / weights[..., 0]
        ratio = np.maximum(ratio, 1 / reliability[nodes])
        factor[nodes[:, 0]], factor[nodes, near] = ratio[:, :1], ratio
    return factor * factor.T


def near_singular(data: Data, psi: SparseSymmetric) -> Mask:
    """The variables whose residual variance under Ψ cannot be told from zero.

    Each polychoric correlation is estimated alone, so together they can be nearly singular by
    chance. The edges of such a variable are then huge, and of either sign.
    """
    margins, weights = data.margins, psi.csr() / psi.diagonal[:, None]
    reliability = np.maximum(margins.reliability, 1e-9)
    noisy = _mean_products(data) / np.outer(reliability, reliability)
    ratio = weights.multiply(weights @ noisy).sum(axis=1) * psi.diagonal
    errors = np.sqrt(data.summary.rows / 2) / ratio  # by which it exceeds zero
    return (errors < 2) & (ratio > 2) & (np.diff(weights.tocsr().indptr) > 1)


def attenuation(data: Data) -> Array:
    """Each coarse item's correlation with the normal variable behind it; 1 for other columns."""
    factor = np.ones(len(data.names))
    if len(coarse := np.flatnonzero(_coarse(data))):
        items = data.of_columns(coarse).with_items()
        scores, weights = np.nan_to_num(items.margins.scores.T), data.study.row_weights
        factor[coarse] = (
            (scores * items.weighted[0]).T @ weights / (weights @ ~np.isnan(items.values))
        )
    return np.clip(factor, 0.1, 1)


def _mean_products(data: Data) -> Array:
    scores = np.nan_to_num(latent_scores(data)) * np.sqrt(data.study.row_weights)
    rows = np.maximum(shared_rows(data.values), 1) if data.has_missing else len(data.values)
    return scores @ scores.T / rows


def _pilot(products: Array, n: int, data: Data) -> Mask:
    """A quick graph of the scores themselves, which errs towards more edges."""
    deviations = np.sqrt(np.maximum(products.diagonal(), 1e-12))
    R = np.clip(products / np.outer(deviations, deviations), -1, 1)
    np.fill_diagonal(R, 1.0)
    start = np.zeros(R.shape, bool)
    if n > 10 * len(R):  # the full partial correlations are then a start that saves most rounds
        K = np.linalg.inv(R + 0.01 * np.eye(len(R)))
        start = n * (K + K.T) ** 2 / 4 > 8 * np.abs(np.outer(K.diagonal(), K.diagonal()))
    start &= ~(np.eye(len(R), dtype=bool) | data.isolated | data.isolated[:, None])
    if n > 40 * len(R):  # and then good enough as they are
        return start
    moments = Moments(Stored(R), deviations, data.names, n, n)
    space = Space.of(moments.isolate(np.flatnonzero(data.isolated)), None)
    return first_climb(space, Graph.of(start), EBIC_GAMMA, NEVER).adjacency
