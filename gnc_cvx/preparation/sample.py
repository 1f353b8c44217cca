"""Step 1 of Algorithm 1 with the remedies in it, for the whole table and for each resample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.deadline import NEVER, Deadline
from ..correlation import CORRELATIONS, Data, Moments, moments_of_data
from ..correlation.moments import PAIR_ROWS, check_scale, serial_inflation, shared_rows
from ..correlation.ranks import normal_scores
from ..linalg import matrices
from ..linalg.entries import Stored
from ..linalg.matrices import Array, Indices, Mask
from ..linalg.tiles import by_tiles
from ..options import Options
from .items import item_inflation
from .missing import estimate_by_em, impute_thin_pairs
from .traps import tail_inflation

# EM refits the graph at each step, which past this many variables takes many minutes.
_MOST_MODELLED = 1000

# Items that each have a smaller share of blanks are left to their pairs; EM would barely move them.
_FEW_BLANKS = 0.03


def dense_cause(data: Data, options: Options) -> str | None:
    """What, if anything, needs the whole correlation matrix."""
    causes = {
        "The search": options.search,
        "remedies=True": options.remedies_wanted,
        "Kendall's tau": options.correlation.startswith("kendall"),
        "A polychoric correlation": options.correlation == "polychoric",
        "min_eigenvalue": options.min_eigenvalue is not None,
        "penalty_factor": options.penalty_factor is not None,
        "This solver": options.solver != "fast",
        "A table with blanks": data.has_missing,
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def is_streamed(data: Data, options: Options) -> bool:
    return len(data.names) > matrices.LARGE and dense_cause(data, options) is None


def bytes_for_a_fit(data: Data, options: Options) -> float:
    """Roughly what a fold or a resample holds."""
    dense = 0 if is_streamed(data, options) else 5 * len(data.names) ** 2
    return 8.0 * (4 * data.values.size + dense)


def moments_of_rows(data: Data, rows: Indices, options: Options) -> Moments:
    part, how = data.of_rows(rows), (options.correlation, options.assume_centered)
    moments = moments_of_data(part, *how, lenient=True, streamed=is_streamed(data, options))
    return remedied(part, moments, options).repair(options.min_eigenvalue)


def remedied(data: Data, moments: Moments, options: Options, deadline: Deadline = NEVER) -> Moments:
    """`moments`, allowing for blanks, dependent rows, tails, items and the columns set aside.

    It reuses their matrices.
    """
    used, d, wanted = np.flatnonzero(~data.isolated), len(data.names), options.remedies_wanted
    blanks = "blanks" in wanted and data.of_columns(used).has_missing
    ordinal, tails = options.correlation == "polychoric" and bool(data.items.any()), None
    if ordinal and blanks:
        blanks = np.isnan(data.values).mean(axis=0)[used].max() > _FEW_BLANKS
    if "wild_values" in wanted and not CORRELATIONS[options.correlation].ranks:
        tails = tail_inflation(data, moments.C.dense(), ordinal)
    if len(used) > 1 and (
        blanks or ordinal or data.autocorrelation is not None or tails is not None
    ):
        if blanks and len(used) <= _MOST_MODELLED:
            moments = _modelled(data, used, moments, options, deadline)
        elif blanks:
            moments = _bridged(data, used, moments)
        before, n = moments.pair_rows, moments.n_effective or 0.0
        if ordinal:
            before = (n if before is None else before) / item_inflation(data, moments.C.dense())

        def tile(i: slice, j: slice) -> Array:
            rows: Array = np.where(data.isolated[i, None] | data.isolated[j], 0.0, 1.0)
            rows *= n if before is None else before[i, j]
            if data.autocorrelation is not None:
                rows = rows / serial_inflation(
                    data.autocorrelation[:, i], data.autocorrelation[:, j]
                )
            return rows if tails is None else rows / tails(i, j)

        rows = by_tiles(d, tile, PAIR_ROWS)
        total = rows.sum(dtype=np.float64) - rows.trace(dtype=np.float64)
        mean = float(total / (len(used) * (len(used) - 1)))
        moments = replace(moments, pair_rows=rows, n_effective=max(mean, 1.0))
    if data.scale_factor is not None:
        moments = replace(moments, scale=moments.scale * data.scale_factor)
        check_scale(moments.scale, data.names)
    return moments.isolate(np.flatnonzero(data.isolated))


def _modelled(
    data: Data, used: Indices, moments: Moments, options: Options, deadline: Deadline
) -> Moments:
    part, block, C = data.of_columns(used), np.ix_(used, used), moments.C.dense()
    X, scale, rows = part.values, moments.scale.copy(), np.zeros(C.shape)
    if options.correlation == "pearson":
        model = estimate_by_em(X, moments, options.assume_centered, deadline)
        C[block], scale[used] = model.C.dense(), model.scale
    else:
        # Ranks and items are moved by as much as EM moves their normal scores.
        shared = shared_rows(X)
        thin = _thin(shared, shared.mean()) & ~np.eye(len(shared), dtype=bool)
        model = estimate_by_em(normal_scores(X, X), moments, False, deadline)
        pairwise = moments_of_data(part, "normal_scores", False, lenient=True).C.dense()
        C[block] = np.clip(model.C.dense() + np.where(thin, 0.0, C[block] - pairwise), -1, 1)
    rows[block] = model.pair_rows
    return replace(moments, C=Stored(C), scale=scale, pair_rows=rows)


def _bridged(data: Data, used: Indices, moments: Moments) -> Moments:
    present = (1.0 - np.isnan(data.values)) * ~data.isolated
    rows = by_tiles(len(data.names), lambda i, j: present[:, i].T @ present[:, j], PAIR_ROWS)
    thin = _thin(rows, float(np.sum((present.sum(axis=1) / len(used)) ** 2)))
    thin[data.isolated] = thin[:, data.isolated] = False
    np.fill_diagonal(thin, False)
    rows[thin] = 0.0
    moments = replace(moments, pair_rows=rows).isolate(np.flatnonzero(data.isolated))
    return replace(moments, C=Stored(impute_thin_pairs(moments.C.dense(), thin)))


def _thin(shared: Array, mean: float) -> Mask:
    return shared < max(mean / 3, 4)
