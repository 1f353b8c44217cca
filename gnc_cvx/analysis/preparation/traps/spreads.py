"""Unequal weights and unequal spreads, which the declarations of a study bring to light."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.analysis.correlation import Data, Moments
from gnc_cvx.analysis.study import Study
from gnc_cvx.base.notes import Note, Remark

_LEAST_SHARE_LEFT = 0.1  # of the rows, after the weights

_LEAST_ROWS = 10  # of a subject, for a spread to be estimated
_MOST_COLUMNS = 100

_HARMFUL_ERRORS = 2.0  # by how many standard errors a pair with no edge may be moved


def concentrated_weights(study: Study) -> list[Note]:
    if (weights := study.weights) is None:
        return []
    if (effective := len(study) ** 2 / (weights @ weights)) >= _LEAST_SHARE_LEFT * len(study):
        return []
    heaviest = int(weights.argmax())
    return [
        Remark(
            f"The weights are so unequal that the {len(study):,} rows are worth only about "
            f"{effective:,.0f}. Row {study.row_numbers[heaviest]} (counting from 0) has "
            f"{weights[heaviest] / len(study):.0%} of the weight. Check the largest, or trim them."
        )
    ]


def unequal_spreads(centred: Data, moments: Moments) -> list[Note]:
    """Pooling subjects who vary in different columns weakens all correlations by some factor a.

    That acts like noise in the measurements. Two variables that each correlate at r with a common
    neighbour then get a partial correlation of about (1 − a)·r² / (1 − r²).
    """
    study, used = centred.study, centred.used[:_MOST_COLUMNS]
    if study.subjects is None or study.n_subjects < 2 or len(used) < 3:
        return []
    sums = Study(study.row_numbers).sums_by(study.subjects)
    counts = sums @ (1.0 - np.isnan(centred.values[:, used]))
    if (size := counts.mean()) < _LEAST_ROWS:
        return []
    spreads = np.sqrt(sums @ centred.standardised[0][:, used] ** 2)
    spreads /= np.maximum(np.linalg.norm(spreads, axis=0), 1e-12)
    by_chance = np.median(centred.summary.kurtosis[used] - 1) / (4 * size)
    loss = 1 - np.mean((spreads.T @ spreads)[np.triu_indices(len(used), 1)]) - by_chance
    C = moments.C.rows(used)[:, used] - np.eye(len(used))
    r2 = min(np.median(np.max(C**2, axis=0)), 0.9)
    if (false := loss * r2 / (1 - r2)) * math.sqrt(moments.n_effective or 1) < _HARMFUL_ERRORS:
        return []
    return [
        Remark(
            "The subjects differ in which columns vary most. That weakens the pooled correlations "
            f"by about {loss:.0%}, and can make false edges of about {false:.2f} between variables "
            "that share a neighbour. To avoid it, standardise each column within each subject.",
            caution=True,
        )
    ]
