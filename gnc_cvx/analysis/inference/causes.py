"""Which of the columns that were left out is the shared cause that a fit was warned of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.design import Encoding
from gnc_cvx.analysis.linalg import least_squares
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.search.notes import SharedCause
from gnc_cvx.analysis.study import Study, regression
from gnc_cvx.core.linalg.matrices import Array

# The share of a factor's variance that a column must explain, beyond what chance would.
_EXPLAINS = 0.3

_MOST_LEVELS = 200


def name_the_cause(fit: Fit, X: pd.DataFrame, others: pd.DataFrame) -> Fit:
    """With that column in its note. `others` has the rows of X."""
    note = next((note for note in fit.moments.notes if isinstance(note, SharedCause)), None)
    others = others.drop(columns=list(fit.moments.covariates), errors="ignore")
    if note is None or not others.shape[1]:
        return fit
    scores = standardise(X[list(fit.names)].to_numpy(), False)[0] @ note.weights
    shares = {str(name): _explained(scores, column) for name, column in others.items()}
    if shares[column := max(shares, key=shares.__getitem__)] < _EXPLAINS:
        return fit
    named = replace(note, column=column)
    notes = tuple(named if each is note else each for each in fit.moments.notes)
    return replace(fit, moments=replace(fit.moments, notes=notes))


def _explained(scores: Array, column: pd.Series) -> float:
    """The largest adjusted R² of any score. A few whole numbers may be codes."""
    known = column.notna().to_numpy() & ~column.isin([np.inf, -np.inf]).to_numpy()
    scores, column, n = scores[known], column[known], int(known.sum())
    if n < 10:
        return 0.0
    encoding = Encoding.of("", column, column.nunique() <= 12)
    if encoding.levels is not None and len(encoding.levels) > min(n / 4, _MOST_LEVELS):
        return 0.0
    design = np.c_[np.ones(n), encoding.columns(column)]
    left = regression.residuals(scores, design, Study(np.arange(n))).var(axis=0) / scores.var(
        axis=0
    )
    return float(1 - left.min() * (n - 1) / (n - least_squares.rank(design)))
