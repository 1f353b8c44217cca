"""Splitting the rows for cross-validation."""

from __future__ import annotations

from typing import Any

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.ranks import normal_scores, normal_scores_among
from gnc_cvx.analysis.linalg.least_squares import coefficients
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.splits import Splits
from gnc_cvx.analysis.study import draws
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, Indices


def split_rows(
    data: Data, cv: Any, seed: int | None, *, in_runs: bool = False
) -> list[tuple[Indices, Indices]]:
    """Each fold's training and test rows. A number of folds are dealt at random, or `in_runs`."""
    X = data.values
    if isinstance(cv, Splits):
        return cv.among(data.study.row_numbers)
    if hasattr(cv, "split"):
        return list(cv.split(X))
    if len(X) < max(cv, 4):
        remedy = f"Set cv to {len(X)} or less" if len(X) >= 4 else "Add rows"
        raise InputError(
            f"{len(X)} rows are too few for {cv}-fold cross-validation. {remedy}, or find the "
            "graph with criterion='ebic' and no goal."
        )
    tests = draws.folds(data.study, cv, seed, in_runs=in_runs)
    return [(np.setdiff1d(np.arange(len(X)), test), test) for test in tests]


def held_out_rows(sample: Sample, train: Indices, test: Indices) -> Array:
    """The test rows, adjusted and standardised as the training rows are."""
    known, held_out = sample.data.values[train], sample.data.values[test]
    if not sample.kind.linear:
        known, held_out = normal_scores(known), normal_scores_among(held_out, known)
    if (design := sample.data.design) is not None:
        B = coefficients(known, design[train])
        known, held_out = known - design[train] @ B, held_out - design[test] @ B
    if sample.kind.linear or design is not None:
        mean, scale = standardise(known, sample.assume_centered)[1:]
        held_out = (held_out - mean) / np.where(scale > 0, scale, np.inf)
    return held_out
