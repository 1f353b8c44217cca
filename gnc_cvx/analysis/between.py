"""The graph between subjects: an ordinary fit of the table of their means."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.base.errors import InputError, NoSolutionError, collecting_warnings
from gnc_cvx.base.notes import Remark
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.matrices import Array

from .correlation import CORRELATIONS, Data
from .options import OF_ROWS, TYPES, Options
from .pipeline import run
from .preparation import Sample, check_table
from .result.fit import Fit
from .study.rows import LEAST_UNITS

# The graph within subjects leaks into that between them by enough to matter if it adds this much to
# a partial correlation, and this many standard errors.
_LEAST_LEAK, _LEAK_IN_ERRORS = 0.05, 1.0


def with_between(fit: Fit, sample: Sample, alpha: float | None, options: Options) -> Fit:
    """`fit` with that graph, or with a note on why there is none. Its warnings become its notes."""
    data = sample.unlagged or sample.data
    if data.study.n_subjects < LEAST_UNITS or data.study.differenced:
        return fit
    try:
        if len(data.names) > matrices.LARGE:
            raise InputError(f"It is not fitted for over {matrices.LARGE:,} variables.")
        means, own = _subjects_as_rows(data, options)
        with collecting_warnings([]):
            between = run(check_table(means, own), alpha, own)[0]
    except (InputError, NoSolutionError) as error:
        return fit.with_notes(Remark(f"There is no graph between subjects. {error}", routine=True))
    if warning := _leak(fit, data, means.to_numpy()):
        between = between.with_notes(Remark(warning, caution=True))
    return replace(fit, between_fit=between)


def _subjects_as_rows(data: Data, options: Options) -> tuple[pd.DataFrame, Options]:
    """Each subject's means, and the options for that table."""
    study = data.study
    first = np.flatnonzero(study.is_first)
    has_values = study.subject_means(1.0 - np.isnan(data.values))[first] > 0
    means = np.where(has_values, study.subject_means(data.values)[first], np.nan)
    changes: dict[str, Any] = dict.fromkeys((*OF_ROWS, *TYPES, "lags", "most_variable"))
    changes |= dict.fromkeys(("penalty_factor", "constraints", "start"))  # of the graph within
    changes |= {"n_resamples": 0, "exact": False, "cv": None, "continuous": data.names}
    changes["assume_centered"] = False  # as within subjects, where it is reported as not used
    if options.correlation != "auto" and CORRELATIONS[options.correlation].ordinal:
        changes["correlation"] = "pearson"  # the mean of an item is no item
    if data.subject_covariates is not None:
        rows = study.row_numbers[first]
        changes["covariates"] = data.subject_covariates.loc[rows].reset_index(drop=True)
    if options.cluster is not None:
        changes["cluster"] = study.row_units[first]
    if study.weights is not None:
        changes["sample_weight"] = study.subject_means(study.weights[:, None])[first, 0]
    return pd.DataFrame(means, columns=list(data.names)), replace(options, **changes)


def _leak(within: Fit, data: Data, means: Array) -> str:
    """A warning, if the means of so few rows still show the edges within subjects.

    If the share s_j of the variance of variable j's means is noise from within subjects, then an
    edge r within them adds about r·√(s_i·s_j) to the same pair between them.
    """
    study, left = data.study, data.residuals
    assert study.subjects is not None
    size = 1 / np.mean(1 / np.bincount(study.subjects))
    noise = left.standardised[2] ** 2 / max(size - 1, 1)
    if study.is_timed and len(now := np.flatnonzero((earlier := study.earlier(1)) >= 0)):
        Z = left.standardised[0]
        rho = np.clip(np.mean(Z[now] * Z[earlier[now]], axis=0) + 1 / size, 0, 0.9)
        noise = noise * (1 + rho) / (1 - rho)  # autocorrelated rows average out more slowly
    share, edges = np.minimum(noise / np.nanvar(means, axis=0), 1), within.final.partial
    added = np.abs(edges.values) * np.sqrt(share[edges.rows] * share[edges.cols])
    if added.max(initial=0) < max(_LEAST_LEAK, _LEAK_IN_ERRORS / math.sqrt(len(means))):
        return ""
    return (
        f"With only about {size:.0f} rows a subject, {np.median(share):.0%} of the variance of the "
        "subjects' means is variation within subjects. The graph within subjects therefore leaks "
        f"into the graph between them, by up to {added.max():.2f} in a partial correlation. Do not "
        "trust an edge between subjects that is also one within them."
    )
