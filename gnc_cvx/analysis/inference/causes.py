"""Which of the columns that were left out is the shared cause that a fit was warned of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.design import Encoding, as_numbers
from gnc_cvx.analysis.linalg import least_squares
from gnc_cvx.analysis.preparation.traps.covariates import is_total
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.search.notes import SharedCause
from gnc_cvx.analysis.study import Study, regression
from gnc_cvx.core.linalg.matrices import Array

# The share of a factor's variance that a column must explain, beyond what chance would.
_EXPLAINS = 0.3

_MOST_LEVELS = 200

# Of the variance that a score would keep, if the variables' residuals were uncorrelated.
_LEAST_NOISE = 0.4


def name_the_cause(fit: Fit, X: pd.DataFrame, others: pd.DataFrame) -> Fit:
    """With that column in its note. `others` has the rows of X."""
    note = next((note for note in fit.moments.notes if isinstance(note, SharedCause)), None)
    others = others.drop(columns=list(fit.column_roles.names), errors="ignore")
    if note is None or not others.shape[1]:
        return fit
    Z = standardise(X[list(fit.names)].to_numpy(), False)[0]
    shares = {str(name): _explained(Z, note.weights, column) for name, column in others.items()}
    likely = sorted((name for name in shares if shares[name] >= _EXPLAINS), key=shares.__getitem__)
    column = next((name for name in reversed(likely) if not _is_total(others[name], X)), None)
    if column is None:
        return fit
    named = replace(note, column=column)
    notes = tuple(named if each is note else each for each in fit.moments.notes)
    return replace(fit, moments=replace(fit.moments, notes=notes))


def _is_total(column: pd.Series, X: pd.DataFrame) -> bool:
    x, none = as_numbers(column), np.zeros(X.shape[1], bool)
    data = Data(X.to_numpy(), tuple(X.columns), (), Study(np.arange(len(X))), none, none)
    return x is not None and is_total(x, data)


def _explained(Z: Array, weights: Array, column: pd.Series) -> float:
    """The largest adjusted R² of any of the scores Z·weights. A few whole numbers may be codes.

    A cause leaves each variable's own noise in a score. A column that explains most of that too is
    computed from the variables, as a total of them and of others is, and gets 0.
    """
    known = column.notna().to_numpy() & ~column.isin([np.inf, -np.inf]).to_numpy()
    Z, column, n = Z[known], column[known], int(known.sum())
    if n < 10:
        return 0.0
    encoding = Encoding.of("", column, column.nunique() <= 12)
    if encoding.levels is not None and len(encoding.levels) > min(n / 4, _MOST_LEVELS):
        return 0.0
    design = np.c_[np.ones(n), encoding.columns(column)]
    E = regression.residuals(Z, design, Study(np.arange(n)))
    left = (E @ weights).var(axis=0)
    if (left < _LEAST_NOISE * (E.var(axis=0) @ weights**2)).any():
        return 0.0
    share = (left / (Z @ weights).var(axis=0)).min()
    return float(1 - share * (n - 1) / (n - least_squares.rank(design)))
