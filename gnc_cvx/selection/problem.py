"""From the caller's table or matrix to what Algorithm 1 takes, naming the traps on the way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base import checks
from ..base.deadline import Deadline
from ..base.errors import InputError, warn
from ..base.matrices import Mask
from ..base.memory import check_memory
from ..base.progress import progress_bar
from ..correlation import Data, Moments, checked_data, moments_of_covariance, moments_of_data
from ..correlation.moments import shared_rows
from ..options import Options
from ..traps import inspected, inspected_covariance, repeated, tail_note
from ..traps.finding import Finding
from .preparing import remedied

# Dense d × d arrays that a fit with the search holds at once.
_SEARCH_MATRICES = 16


class Prepared(NamedTuple):
    data: Data | None
    moments: Moments
    options: Options
    repeats: Finding | None  # repeated columns that are still there


def _refuse_if_too_large(d: int, options: Options) -> None:
    options.backend(d)
    check_memory(d, _SEARCH_MATRICES if options.search else 7)


def from_data(X: ArrayLike, options: Options, deadline: Deadline) -> Prepared:
    data = checked_data(X, options.missing, modelled="blanks" in options.remedies_wanted)
    _refuse_if_too_large(len(data.names), options)
    options, remedies = options.for_variables(data.names), options.remedies_wanted
    ranked = options.correlation != "pearson"
    with progress_bar(options.progress, "Examining the table"):
        data = inspected(data, remedies, ranked=ranked, drop=options.missing == "drop")
        lenient = "blanks" in remedies or bool(data.aside.any())
        moments = moments_of_data(
            data, options.correlation, options.assume_centered, lenient=lenient
        )
        seen = moments.setting_aside(np.flatnonzero(data.aside))
        if "blanks" in remedies and np.isnan(data.values).any():
            # Two shared rows are always on a line; that is thin overlap, and is dealt with.
            seen = replace(
                seen, C=seen.C * (shared_rows(data.values) >= min(10, len(data.values) / 2))
            )
        moments, aside, repeats = _with_repeats(moments, repeated(seen, data, ranked), remedies)
        del seen
        data = replace(data, aside=data.aside | aside)
        moments = remedied(data, moments, options, deadline.share(0.3))
    for note in moments.notes:
        warn(note)
    if "wild_values" in remedies and not ranked:
        moments = replace(moments, notes=moments.notes + tail_note(data))
    return Prepared(data, moments.repaired(options.min_eigenvalue), options, repeats)


def from_covariance(S: ArrayLike, n_samples: int | None, options: Options) -> Prepared:
    for name in ("correlation", "missing", "n_resamples"):
        if getattr(options, name) != getattr(Options, name):
            raise InputError(f"{name} needs the rows of the data. Leave it out, or use fit(X).")
    _refuse_if_too_large(min(checks.floats("S", S).shape, default=0), options)
    moments, remedies = moments_of_covariance(S, n_samples), options.remedies_wanted
    options = options.for_variables(moments.names)
    moments = inspected_covariance(moments, remedies)
    moments, aside, repeats = _with_repeats(moments, repeated(moments, None, False), remedies)
    for note in moments.notes:
        warn(note)
    moments = moments.setting_aside(np.flatnonzero(aside))
    return Prepared(None, moments.repaired(options.min_eigenvalue), options, repeats)


def _with_repeats(
    moments: Moments, found: Finding | None, remedies: Sequence[str]
) -> tuple[Moments, Mask, Finding | None]:
    """`moments` with its note, the columns to set aside, and the repeats that then remain."""
    aside = np.zeros(len(moments.C), bool)
    if found is None:
        return moments, aside, None
    moments = replace(moments, notes=(*moments.notes, found.note(remedies)))
    aside[found.columns] = found.remedy in remedies
    return moments, aside, None if aside.any() else found
