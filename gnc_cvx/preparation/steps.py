"""From the caller's table or matrix to what Algorithm 1 takes, naming the traps on the way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.deadline import Deadline
from ..base.errors import InputError, warn
from ..base.memory import check_memory
from ..base.progress import progress_bar
from ..certificate.sparse import SCREEN
from ..correlation import (
    CORRELATIONS,
    Data,
    Moments,
    checked_data,
    moments_of_covariance,
    moments_of_data,
)
from ..linalg.entries import Crowded
from ..linalg.matrices import Mask
from ..options import Options
from ..solvers.route import stored_instead
from ..splits import Splits
from .items import chosen_correlation
from .sample import dense_cause, is_streamed, remedied
from .traps import inspect_covariance, inspect_table, repeated_columns, tail_note
from .traps.finding import Finding
from .traps.relations import closely_tied

# The dense matrices that each cause holds at its peak, if that is more than C and one other.
_MATRICES = {"The search": 4, "Kendall's tau": 6, "min_eigenvalue": 7, "penalty_factor": 6}
_MATRICES["A polychoric correlation"] = 8

_WITHOUT_DENSE = (
    "fit(X, alpha) needs none, on a complete table with Pearson, Spearman or normal scores."
)


class Prepared(NamedTuple):
    data: Data | None
    moments: Moments
    options: Options
    repeats: Finding | None  # repeated columns that are still there


def from_data(X: ArrayLike, alpha: float | None, options: Options, deadline: Deadline) -> Prepared:
    """`alpha` is the one that will be fitted first, if it is known."""
    remedies, ranked = (
        options.remedies_wanted,
        options.correlation != "auto" and CORRELATIONS[options.correlation].ranks,
    )
    ordinal = options.correlation in ("auto", "polychoric")
    data = checked_data(X, options.missing, modelled="blanks" in remedies, ordinal=ordinal)
    options.backend(d := len(data.names))
    if isinstance(options.cv, Splits):
        options.cv.check(np.shape(X)[0])
    choice: tuple[str, ...] = ()
    if not remedies:  # which may change the columns' values, and so the choice
        data, options, choice = chosen_correlation(data, options)
    if cause := dense_cause(data, options):
        check_memory(d, _MATRICES.get(cause, 2), cause, _WITHOUT_DENSE)
    options, centred = options.for_variables(data.names), options.assume_centered
    drop = options.missing == "drop"
    with progress_bar(options.progress, "Examining the table"):
        if is_streamed(data, options):
            moments = moments_of_data(data, options.correlation, centred, streamed=True)
            moments, pool = _screened(moments, alpha)
            data = inspect_table(data, remedies, ranked=ranked, drop=drop, pool=pool)
            moments = replace(moments, notes=data.notes)
        else:
            data = inspect_table(data, remedies, ranked=ranked, drop=drop)
            if remedies:
                data, options, choice = chosen_correlation(data, options)
            lenient = "blanks" in remedies or bool(data.isolated.any())
            moments = moments_of_data(data, options.correlation, centred, lenient=lenient)
        # Two shared rows are always on a line; that is thin overlap, and is dealt with.
        least_rows = min(10, len(data.values) / 2) * ("blanks" in remedies)
        found = repeated_columns(
            moments, data, ranked, least_rows, options.correlation == "polychoric"
        )
        moments, isolated, repeats = _with_repeats(moments, found, remedies)
        data = replace(data, isolated=data.isolated | isolated) if isolated.any() else data
        data = replace(data, traps=data.traps | {repeats.remedy}) if repeats else data
        moments = remedied(data, moments, options, deadline.share(0.3))
    for note in moments.notes:
        warn(note)
    if "wild_values" in remedies and not ranked:
        choice += tail_note(data, options.correlation == "polychoric")
    moments = replace(moments, notes=moments.notes + choice)
    return Prepared(data, moments.repair(options.min_eigenvalue), options, repeats)


def for_tests(problem: Prepared) -> dict[str, Any]:
    """The fields of an `Fit` that tell `infer` which variances hold."""
    data, moments, options, repeats = problem
    if data is None:
        return {"ordinary": not (repeats or moments.repair_distance)}
    used = data.of_columns(np.flatnonzero(~data.isolated))
    if options.correlation == "pearson" and not moments.repair_distance and used.looks_gaussian:
        return {"ordinary": True}
    return {"rows": replace(data, values=data.values.copy())}


def _screened(moments: Moments, alpha: float | None) -> tuple[Moments, Mask | None]:
    """One pass over a streamed C serves the stages, and shows which columns may be dependent."""
    C = moments.C
    try:
        threshold = 0.6 * C.largest() if alpha is None else SCREEN * min(alpha, 1.0)
        return moments, closely_tied(C, C.above(threshold))
    except Crowded:
        return replace(moments, C=stored_instead(C)), None


def from_covariance(S: ArrayLike, n_samples: int | None, options: Options) -> Prepared:
    if options.correlation == "auto":
        options = replace(options, correlation=Options.correlation)
    for name in ("correlation", "missing", "n_resamples"):
        if getattr(options, name) != getattr(Options, name):
            raise InputError(f"{name} needs the rows of the data. Leave it out, or use fit(X).")
    options.backend(d := min(checks.floats("S", S).shape, default=0))
    check_memory(d, _MATRICES["The search"] if options.search else 2)
    moments, remedies = moments_of_covariance(S, n_samples), options.remedies_wanted
    options = options.for_variables(moments.names)
    moments = inspect_covariance(moments, remedies)
    moments, isolated, repeats = _with_repeats(
        moments, repeated_columns(moments, None, False), remedies
    )
    for note in moments.notes:
        warn(note)
    moments = moments.isolate(np.flatnonzero(isolated))
    return Prepared(None, moments.repair(options.min_eigenvalue), options, repeats)


def _with_repeats(
    moments: Moments, found: Finding | None, remedies: Sequence[str]
) -> tuple[Moments, Mask, Finding | None]:
    """`moments` with its note, the columns to set aside, and the repeats that then remain."""
    isolated = np.zeros(len(moments.C), bool)
    if found is None:
        return moments, isolated, None
    moments = replace(moments, notes=(*moments.notes, found.note(remedies)))
    isolated[found.columns] = found.remedy in remedies
    return moments, isolated, None if isolated.any() else found
