"""The caller's covariance or correlation matrix, checked and examined for traps."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Moments
from gnc_cvx.analysis.options import STUDY, TYPES, Options
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, warn
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.core.linalg.entries import Stored

from .covariates import partial_out
from .dense import check_dense_matrices, dense_needs
from .matching import find_columns, is_table
from .table import names_of
from .traps.columns import dependent_covariances
from .traps.finding import Finding
from .traps.repeats import repeated_columns


def check_covariance(S: Any, n_samples: int | None, options: Options) -> Moments:
    needs_rows = {
        "correlation": options.correlation not in ("pearson", "auto"),
        "missing": options.missing != Options.missing,
        "n_resamples": options.n_resamples,
        "most_variable": options.most_variable,
    } | {name: getattr(options, name) is not None for name in (*STUDY, *TYPES, "lags")}
    for name in filter(needs_rows.get, needs_rows):
        raise InputError(f"{name} needs the rows of the data. Leave it out, or use fit(X).")
    d = min(checks.floats("S", S := as_pandas(S)).shape, default=0)
    check_dense_matrices(d, {"A matrix as input": 2} | dense_needs(options))
    moments = moments_of_covariance(S, n_samples)
    if options.covariates is None:
        return moments
    if is_table(options.covariates):
        raise InputError("A table of covariates needs the rows of the data. Name columns of S.")
    places = find_columns(options.covariates, list(moments.names))
    if len(places) == len(moments.names):
        raise InputError("Every column is a covariate, so no variable is left. Name fewer.")
    return partial_out(moments, places) if places else moments


def prepare_covariance(moments: Moments, options: Options) -> Moments:
    """With a note for each trap, and with the remedies that are wanted."""
    if moments.n_samples is not None:  # without it, a relation cannot be told from chance
        moments = _record_and_apply(
            dependent_covariances(moments, moments.n_samples - moments.n_terms), moments, options
        )
    moments = _record_and_apply(repeated_columns(moments), moments, options)
    for note in moments.notes:
        warn(note)
    return moments.repair(options.min_eigenvalue)


def _record_and_apply(findings: list[Finding], moments: Moments, options: Options) -> Moments:
    for finding in findings:
        note = finding.note(options)
        moments = (
            moments.isolate(finding.columns).shrink(finding.ridge) if note.applied else moments
        )
        moments = replace(moments, notes=(*moments.notes, note))
    return moments


def looks_like_covariance(X: Any) -> bool:
    try:
        matrix = checks.symmetric("X", as_pandas(X))
    except InputError:
        return False
    return len(matrix) > 1 and bool(matrix.diagonal().min() > 0)


def moments_of_covariance(S: Any, n_samples: int | None) -> Moments:
    C = checks.symmetric("S", S)
    names = names_of(S, len(C))
    if isinstance(S, pd.DataFrame):
        labels = tuple(map(str, S.index))
        if labels != names and set(labels) == set(names):
            raise InputError(
                "S lists its rows and columns in different orders. Use S.loc[S.columns]."
            )
    variances = C.diagonal().copy()
    if variances.min() <= 0:
        j = int(variances.argmin())
        kind = "a negative variance" if variances[j] < 0 else "zero variance: it is constant"
        raise InputError(f"In S, column {names[j]!r} has {kind}. Leave it out or correct it.")
    scale = np.sqrt(variances)
    if (variances != 1).any():
        C /= np.outer(scale, scale)
        np.fill_diagonal(C, 1.0)
    n = None if n_samples is None else checks.count("n_samples", n_samples, 2)
    return Moments(Stored(C), scale, names, n, n)
