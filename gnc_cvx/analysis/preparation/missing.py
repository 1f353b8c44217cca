"""What takes the place of pairwise correlations where values are missing.

That is EM, unless there are too many variables or too little time. The correlations then stay
pairwise. A pair with too few rows gets no edge, and is given the correlation that its strongest
common neighbour implies.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnc_cvx.analysis.correlation import Data, Moments, moments_of_data
from gnc_cvx.analysis.correlation.moments import PAIR_ROWS, shared_rows, without_attenuation
from gnc_cvx.analysis.correlation.ranks import with_normal_scores
from gnc_cvx.analysis.linalg.tiles import by_tiles
from gnc_cvx.base.deadline import Deadline
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Mask

from .em import estimate_by_em

# EM refits the graph at each step, which past this many variables takes many minutes.
MOST_FOR_EM = 1000


def with_em(
    moments: Moments, data: Data, linear: bool, centred: bool, deadline: Deadline
) -> Moments:
    """It raises `TimeoutError`, with `moments` as they were, if the deadline passes."""
    used = data.used
    part, block, C = data.of_columns(used), np.ix_(used, used), moments.C.dense()
    X, scale, rows = part.values, moments.scale.copy(), np.zeros(C.shape)
    if linear:
        model = estimate_by_em(part, moments, centred, deadline)
        C[block], scale[used] = without_attenuation(model.C.dense(), part), model.scale
    else:
        # Ranks and items are moved by as much as EM moves their normal scores.
        shared = shared_rows(X)
        thin = _thin(shared, shared.mean()) & ~np.eye(len(shared), dtype=bool)
        model = estimate_by_em(with_normal_scores(part), moments, False, deadline)
        pairwise = moments_of_data(part, "normal_scores", False, lenient=True).C.dense()
        C[block] = np.clip(
            without_attenuation(model.C.dense(), part) + np.where(thin, 0.0, C[block] - pairwise),
            -1,
            1,
        )
    rows[block] = model.pair_rows
    return replace(moments, C=Stored(C), scale=scale, pair_rows=rows)


def with_thin_pairs_imputed(moments: Moments, data: Data) -> Moments:
    """Each pair with few shared rows gets what its strongest common neighbour implies."""
    present = (1.0 - np.isnan(data.values)) * ~data.isolated
    rows = by_tiles(len(data.names), lambda i, j: present[:, i].T @ present[:, j], PAIR_ROWS)
    thin = _thin(rows, float(np.sum((present.sum(axis=1) / len(data.used)) ** 2)))
    thin[data.isolated] = thin[:, data.isolated] = False
    np.fill_diagonal(thin, False)
    rows[thin] = 0.0
    moments = replace(moments, pair_rows=rows).isolate(np.flatnonzero(data.isolated))
    C = moments.C.dense()
    C[thin] = 0.0
    implied = {}
    for i in np.flatnonzero(thin.any(axis=1)):
        paths = C[thin[i]] * C[i]
        implied[i] = paths[np.arange(len(paths)), np.abs(paths).argmax(axis=1)]
    for i, values in implied.items():
        C[i, thin[i]] = C[thin[i], i] = values
    return replace(moments, C=Stored(C))


def _thin(shared: Array, mean: float) -> Mask:
    return shared < max(mean / 3, 4)
