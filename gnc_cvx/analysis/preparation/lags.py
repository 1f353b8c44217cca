"""The rows before each row, as its covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.kinds import Correlation
from gnc_cvx.analysis.correlation.scores import normal_scores
from gnc_cvx.base.errors import InputError, counted
from gnc_cvx.base.notes import Remark
from gnc_cvx.core.linalg.matrices import Array

from .traps.rows import with_autocorrelation

_SPARE_ROWS = 10  # besides two for each coefficient of a variable's regression


def lagged_values(data: Data, kind: Correlation, lags: int) -> tuple[Array, Array]:
    """The used columns, standardised; and beside each row their values 1, 2, … steps before.

    Both have NaN where there is no such value. With ranks, the values are normal scores.
    """
    part = data.of_columns(data.used)
    if kind.ranks or data.is_scored:
        part = replace(part, values=normal_scores(part.values, part.study.weights))
    Y = np.where(np.isnan(part.values), np.nan, part.weighted[0])
    padded = np.vstack((Y, np.full(Y.shape[1], np.nan)))  # so that the place −1 gives NaN
    return Y, np.hstack([padded[data.study.earlier(lag)] for lag in range(1, lags + 1)])


def with_lags(data: Data, kind: Correlation, lags: int) -> Data:
    """The rows that have complete rows before them, with those in their design matrix."""
    (n, d), count = data.values.shape, lags * len(data.used)
    if 2 * count + _SPARE_ROWS > n:  # known at once, and the lagged table might not fit in memory
        raise _too_few_rows(lags, d, count, n)
    before = lagged_values(data, kind, lags)[1]
    rows = np.flatnonzero(~np.isnan(before).any(axis=1))
    n_subjects = 0 if data.study.subjects is None else len(np.unique(data.study.subjects[rows]))
    if 2 * count + _SPARE_ROWS > len(rows) - n_subjects:
        raise _too_few_rows(lags, d, count, len(rows), n_subjects)
    design = np.ones((n, 1)) if data.design is None else data.design
    lagged = replace(data, design=np.hstack((design, before))).of_rows(rows)
    if flat := [data.names[j] for j in data.used if lagged.residuals.summary.distinct[j] < 2]:
        raise InputError(
            f"The rows before explain all of column {flat[0]!r}, as they would a time or a count "
            "of the rows. Leave it out, or name it in time."
        )
    which = "the row" if lags == 1 else f"the {lags} rows"
    note = Remark(
        f"Each row was adjusted for {which} before it, and the temporal graph shows those effects. "
        f"Of {n:,} rows, {n - len(rows):,} served only as earlier rows, since they follow a gap, "
        "a missing value, or the start of a day or series.",
        f"Each row was regressed on {which} before it (a vector autoregression of order {lags}), "
        f"and the graph is that of the residuals. No lag crossed a gap in the time, which left "
        f"{len(rows):,} of the {n:,} rows.",
        routine=True,
    )
    lagged = replace(lagged, notes=(*data.notes, note))
    return with_autocorrelation(lagged) if lagged.study.is_series else lagged


def _too_few_rows(lags: int, d: int, count: int, n: int, n_subjects: int = 0) -> InputError:
    means = f", and one more for each of the {n_subjects:,} subjects" if n_subjects else ""
    remedy = "Keep fewer columns or lags."
    if n == n_subjects > 0:
        remedy = f"A subject needs at least {lags + 2} rows in a run. Leave out lags."
    return InputError(
        f"With lags={lags}, each of the {counted(d, 'variable')} is regressed on {count:,} earlier "
        f"values. That needs {2 * count + _SPARE_ROWS:,} rows that follow complete ones with no "
        f"gap{means}, and there are only {n:,}. {remedy} If the times are irregular, give the "
        "number of each occasion as the time."
    )
