"""Which rows are resampled or held out together. The functions return places among the rows.

Units move as wholes, a series moves in runs of consecutive rows, and other rows move one by one.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gnc_cvx.core.linalg.matrices import Indices

from .rows import Study
from .variance import serial_design_effect

# The jackknife leaves out at most so many blocks in turn. More units than that are merged.
_MOST_BLOCKS = 200

# A series is cut into blocks that are each worth about so many independent rows, and so are nearly
# independent of each other; but into no fewer blocks than this.
_ROWS_IN_A_BLOCK, _LEAST_BLOCKS = 8, 6


def resample(study: Study, random: np.random.Generator) -> Indices:
    """A bootstrap sample. The runs of a series are long enough to keep most of its dependence."""
    n, run = len(study), 1
    if study.units is not None:
        count = int(study.units.max()) + 1
        return _rows_of(study.units, random.integers(count, size=count))
    if study.autocorrelation is not None:
        run = min(math.ceil(2 + 4 * np.mean(np.sum(study.autocorrelation**2, axis=0))), n // 4)
    starts = random.integers(n, size=math.ceil(n / run))
    return (starts[:, None] + np.arange(run)).ravel()[:n] % n


def subsample(study: Study, size: int, random: np.random.Generator) -> Indices:
    """About so many rows, drawn without replacement."""
    if study.units is None and not study.is_series:
        return random.choice(len(study), size, replace=False)
    return dropping(study, random)(1 - size / len(study))


def dropping(study: Study, random: np.random.Generator) -> Callable[[float], Indices]:
    """A function from a share to the rows that are left when it is dropped, in one random order."""
    units = study.row_units
    order = random.permutation(count := int(units.max()) + 1)
    if study.autocorrelation is not None:
        order = np.roll(np.arange(count), order[0])  # what is left is one unbroken run
    return lambda share: _rows_of(units, order[min(round(share * count), count - 1) :])


def folds(study: Study, count: int, seed: int | None, *, in_runs: bool) -> list[Indices]:
    """The test rows of each fold. `in_runs` takes consecutive rows, as for a declared series."""
    units = study.row_units
    order = np.arange(units.max() + 1)
    if study.units is not None or not (in_runs or study.is_series):
        order = np.random.default_rng(seed).permutation(len(order))
    return [_rows_of(units, some) for some in np.array_split(order, count)]


def blocks(study: Study, seed: int | None) -> Indices:
    """Each row's block, for the jackknife. The blocks are independent, or nearly so."""
    n, units = len(study), study.row_units
    if study.autocorrelation is None:
        return np.random.default_rng(seed).permutation(units.max() + 1)[units] % _MOST_BLOCKS
    count = n / serial_design_effect(study) / _ROWS_IN_A_BLOCK
    span = study.period or n  # in a panel, the rows that lie a period apart stay together
    count = min(int(np.clip(count, _LEAST_BLOCKS, _MOST_BLOCKS)), span)
    return np.arange(n) % span * count // span


def permuted(groups: Indices, strata: Indices, random: np.random.Generator) -> Indices:
    """The labels `groups`, permuted within each stratum."""
    labels = np.empty_like(groups)
    labels[np.lexsort((random.random(len(groups)), strata))] = groups[
        np.argsort(strata, kind="stable")
    ]
    return labels


def _rows_of(units: Indices, chosen: Indices) -> Indices:
    """The rows of the chosen units, one unit after another."""
    order, sizes = np.argsort(units, kind="stable"), np.bincount(units)
    ends, lengths = sizes.cumsum()[chosen], sizes[chosen]
    return order[np.repeat(ends - lengths.cumsum(), lengths) + np.arange(lengths.sum())]
