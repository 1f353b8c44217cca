"""Which rows are resampled or held out together. Each function returns places among the rows."""

from __future__ import annotations

import math

import numpy as np

from gnc_cvx.core.linalg.matrices import Indices

from .rows import Study


def resample(study: Study, random: np.random.Generator) -> Indices:
    """A bootstrap sample. A series is drawn in runs, long enough to keep most of its dependence."""
    n, run = len(study), 1
    if study.autocorrelation is not None:
        run = min(math.ceil(2 + 4 * np.mean(np.sum(study.autocorrelation**2, axis=0))), n // 4)
    starts = random.integers(n, size=math.ceil(n / run))
    return (starts[:, None] + np.arange(run)).ravel()[:n] % n


def subsample(study: Study, size: int, random: np.random.Generator) -> Indices:
    """So many rows, drawn without replacement."""
    return random.choice(len(study), size, replace=False)


def dropping_order(study: Study, random: np.random.Generator) -> Indices:
    """A random order in which to drop rows. What is left of a series is one unbroken run."""
    order = random.permutation(len(study))
    return order if study.autocorrelation is None else np.roll(np.arange(len(study)), order[0])


def folds(study: Study, count: int, seed: int | None, *, in_runs: bool) -> list[Indices]:
    """The test rows of each fold: at random, or `in_runs` of consecutive rows."""
    n = len(study)
    rows = np.arange(n) if in_runs else np.random.default_rng(seed).permutation(n)
    return np.array_split(rows, count)
