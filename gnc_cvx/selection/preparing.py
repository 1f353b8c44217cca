"""Step 1 of Algorithm 1 with the remedies in it, for the whole table and for each resample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.deadline import NEVER, Deadline
from ..base.matrices import Indices
from ..correlation import Data, Moments, moments_of_data
from ..correlation.moments import check_scale, inflation, normal_scores, shared_rows
from ..options import Options
from ..traps import tail_inflation
from .blanks import bridged, modelled

# EM refits the graph at each step, which past this many variables takes many minutes.
_MOST_MODELLED = 1000


def moments_of_rows(data: Data, rows: Indices, options: Options) -> Moments:
    part = data.of_rows(rows)
    moments = moments_of_data(part, options.correlation, options.assume_centered, lenient=True)
    return remedied(part, moments, options).repaired(options.min_eigenvalue)


def remedied(data: Data, moments: Moments, options: Options, deadline: Deadline = NEVER) -> Moments:
    """`moments`, allowing for blanks, dependent rows, tails and the columns that are set aside."""
    used = np.flatnonzero(~data.aside)
    part, block = data.of_columns(used), np.ix_(used, used)
    blanks = "blanks" in options.remedies_wanted and bool(np.isnan(part.values).any())
    tails = None
    if "wild_values" in options.remedies_wanted and options.correlation == "pearson":
        tails = tail_inflation(part.values, moments.C[block])
    if len(used) > 1 and (blanks or part.memory is not None or tails is not None):
        inner = replace(moments, C=moments.C[block], scale=moments.scale[used])
        if blanks:
            inner = _with_blanks(part, inner, options, deadline)
        C, scale, rows = moments.C.copy(), moments.scale.copy(), np.zeros(moments.C.shape)
        C[block], scale[used] = inner.C, inner.scale
        rows[block] = inner.n_effective if inner.pair_rows is None else inner.pair_rows
        if part.memory is not None:
            rows[block] /= inflation(part.memory)
        if tails is not None:
            rows[block] /= tails
        mean = float((rows.sum() - rows.trace()) / (len(used) * (len(used) - 1)))
        moments = replace(moments, C=C, scale=scale, pair_rows=rows, n_effective=max(mean, 1.0))
    if data.stretch is not None:
        moments = replace(moments, scale=moments.scale * data.stretch)
        check_scale(moments.scale, data.names)
    return moments.setting_aside(np.flatnonzero(data.aside))


def _with_blanks(data: Data, moments: Moments, options: Options, deadline: Deadline) -> Moments:
    X = data.values
    if options.correlation == "pearson" and X.shape[1] <= _MOST_MODELLED:
        return modelled(X, moments, options.assume_centered, deadline)
    shared = shared_rows(X)
    thin = (shared < max(shared.mean() / 3, 4)) & ~np.eye(len(shared), dtype=bool)
    if X.shape[1] > _MOST_MODELLED:
        return replace(moments, C=bridged(moments.C, thin), pair_rows=np.where(thin, 0.0, shared))
    # Ranks have no likelihood. They are moved by as much as EM moves their normal scores.
    scores = modelled(normal_scores(X, X), moments, False, deadline)
    pairwise = moments_of_data(data, "normal_scores", False, lenient=True).C
    C = scores.C + np.where(thin, 0.0, moments.C - pairwise)
    return replace(moments, C=np.clip(C, -1, 1), pair_rows=scores.pair_rows)
