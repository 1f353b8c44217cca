"""Each group's own fit, with one kind of correlation that suits them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.fitting import fit_part
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.preparation import Sample, looks_like_covariance
from gnc_cvx.analysis.preparation.items import attenuation, effective_sample_size
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.errors import InputError, NoSolutionError, listing, prefixing_warnings, warn
from gnc_cvx.core.linalg.matrices import Array

from .assumptions import NoTests
from .tables import for_table

# Of a group; the second is for polychoric correlations, after the noise of the items.
_LEAST_ROWS, _LEAST_EFFECTIVE = 10, 50


def fit_alike(
    tables: list[Any],
    unused: Sequence[Any],
    labels: Sequence[str],
    alpha: float | None,
    options: list[Options],
    notes: list[str],
) -> tuple[list[Fit], list[Sample]]:
    def fit_each(correlation: str | None = None) -> tuple[list[Fit], list[Sample]]:
        each = zip(tables, unused, labels, options, strict=True)
        results = [_fit_group(*group, alpha, correlation) for group in each]
        return [fit for fit, _ in results], [sample for _, sample in results]

    fits, samples = fit_each()
    if len({fit.names for fit in fits}) > 1:  # a column may vary within the subjects of only one
        common = [name for name in fits[0].names if all(name in fit.names for fit in fits)]
        notes.append("A column that does not vary within one group's subjects was left out of all.")
        tables = [X[common] for X in tables]
        options = [for_table(own, X, None) for own, X in zip(options, tables, strict=True)]
        fits, samples = fit_each()
    groups, every = [sample.data for sample in samples], "both" if len(fits) == 2 else "all"
    if len({group.study.differenced for group in groups}) > 1:
        raise InputError(
            "Some groups wander, so that their differences were fitted, and others do not. Give "
            "the differences for all of them."
        )
    if len(chosen := {sample.correlation for sample in samples}) > 1:
        if "normal_scores" in chosen:
            notes.append(f"One group is far from Gaussian, so {every} have normal scores.")
            return fit_each("normal_scores")
        notes.append(f"One group did not suit polychoric correlations, so {every} have Pearson's.")
        return fit_each("pearson")
    if samples[0].kind.linear and (uneven := _uneven_items(groups)):
        note = f"The groups answer {uneven} so differently that Pearson's correlations must differ"
        rows = min(effective_sample_size(group.with_items()) for group in groups)
        if options[0].correlation == "auto" and rows >= _LEAST_EFFECTIVE:
            notes.append(f"{note}, so {every} have polychoric ones.")
            return fit_each("polychoric")
        notes.append(f"{note}, even if the networks behind the items are the same.")
        warn(notes[-1])
    return fits, samples


def _uneven_items(groups: list[Data]) -> str:
    columns = unevenly_attenuated([*map(attenuation, groups)], [len(g.values) for g in groups])
    return listing((groups[0].names[j] for j in columns), 6)


def unevenly_attenuated(attenuations: list[Array], n_rows: list[int]) -> list[int]:
    """The items whose coarseness weakens their correlations more in one group, beyond chance."""
    error = np.sqrt(sum(sorted(1 / n for n in n_rows)[-2:]))
    return np.flatnonzero(np.ptp(attenuations, axis=0) > 1.5 * error).tolist()


def _fit_group(
    X: Any, unused: Any, label: str, options: Options, alpha: float | None, correlation: str | None
) -> tuple[Fit, Sample]:
    try:
        if looks_like_covariance(X):
            raise InputError("this looks like a covariance matrix. Give the rows themselves.")
        if len(X) < _LEAST_ROWS:
            raise InputError(f"a group needs {_LEAST_ROWS} rows, and this has {len(X)}.")
        with prefixing_warnings(f"In {label!r}: "):
            fit, sample = fit_part(X, alpha, options, correlation, unused)
    except (InputError, NoSolutionError) as error:
        error.args = (f"In {label!r}: {error}",)
        raise
    is_declared = any(fit.options[name] for name in ("subject", "cluster", "time"))
    if not is_declared and (sample.data.has_dependent_rows or sample.data.study.differenced):
        raise NoTests(
            f"the rows of {label!r} are dependent, so they cannot be permuted one by one",
            "Declare the column that identifies the subjects or gives the time.",
        )
    return fit, sample
