"""Splitting the rows for cross-validation."""

from __future__ import annotations

from typing import Any

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.scores import normal_scores, normal_scores_among
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.splits import Splits
from gnc_cvx.analysis.study import draws, regression
from gnc_cvx.base.errors import InputError, warn
from gnc_cvx.core.linalg.matrices import Array, Indices


def split_rows(
    data: Data, cv: Any, seed: int | None, *, in_runs: bool = False
) -> list[tuple[Indices, Indices]]:
    """Each fold's training and test rows. A number of folds are dealt at random, or `in_runs`."""
    X = data.values
    if isinstance(cv, Splits):
        return cv.among(data.study.row_numbers)
    if hasattr(cv, "split"):
        units = data.study.units
        splits = list(cv.split(X) if units is None else cv.split(X, None, units))
        if units is not None and any(np.isin(units[b], units[a]).any() for a, b in splits):
            warn(
                "cv puts rows of one subject or cluster on both sides of a split, which favours "
                "too many edges. Use GroupKFold, or a number of folds."
            )
        return splits
    if data.study.units is not None and (count := data.study.units.max() + 1) < cv:
        raise InputError(
            f"Each fold holds out whole clusters or subjects, and there are only {count}. Set cv "
            f"to {count} or less."
        )
    if len(X) < max(cv, 4):
        remedy = f"Set cv to {len(X)} or less" if len(X) >= 4 else "Add rows"
        raise InputError(
            f"{len(X)} rows are too few for {cv}-fold cross-validation. {remedy}, or find the "
            "graph with criterion='ebic' and no goal."
        )
    tests = draws.folds(data.study, cv, seed, in_runs=in_runs)
    return [(np.setdiff1d(np.arange(len(X)), test), test) for test in tests]


def held_out_rows(sample: Sample, train: Indices, test: Indices) -> Array:
    """The test rows, adjusted and standardised as the training rows are.

    A subject among them is centred by its own mean. Each row is multiplied by the square root of
    its weight, so that their mean products are weighted ones.
    """
    known, held_out = sample.data.of_rows(train), sample.data.of_rows(test)
    X, Y, weights = known.values, held_out.values, known.study.weights
    if not sample.kind.linear:
        X, Y = normal_scores(X, weights), normal_scores_among(Y, X, known.study.row_weights)
    if known.design is not None and held_out.design is not None:
        B = regression.coefficients(X, known.design, known.study)
        X, Y = X - known.design @ B, Y - held_out.design @ B
        X, Y = X - known.study.subject_means(X), Y - held_out.study.subject_means(Y)
    if sample.kind.linear or known.design is not None:
        mean, scale = standardise(X, sample.assume_centered, weights)[1:]
        Y = (Y - mean) / np.where(scale > 0, scale, np.inf)
    return Y * np.sqrt(held_out.study.row_weights)[:, None]
