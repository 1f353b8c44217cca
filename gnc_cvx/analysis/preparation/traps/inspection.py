"""Looks for each trap in turn, and applies the remedies that are wanted.

Each test sees the table as if the earlier traps had been dealt with. Each is set to raise a false
alarm on about one clean table in a thousand.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from gnc_cvx.analysis.correlation import Data, Moments, moments_of_data
from gnc_cvx.analysis.options import REMEDIES, Options
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import LARGE, Indices, Mask

from .codes import missing_codes
from .columns import dependent_columns
from .few_rows import near_constant, thin_overlap
from .finding import Finding
from .identifiers import with_proposals
from .repeats import repeated_columns
from .rows import copied_rows, serial_rows, wandering_rows, with_autocorrelation
from .wild import wild_values

Test = Callable[[Data], list[Finding]]


def inspect_table(
    data: Data,
    options: Options,
    by_ranks: bool,
    find_skew: Callable[[Data], tuple[str, ...]],
    pool: Mask | None = None,
) -> tuple[Data, tuple[str, ...]]:
    """`data` with a note for each trap, and with the remedies that are wanted; and the skewed
    columns, if any, for whose sake it is to be correlated by its ranks.

    Each test sees the table as if all the traps before it had been dealt with, so that one
    fault is named once. `pool` narrows the hunt for dependent columns.
    """
    skewed: tuple[str, ...] = ()

    def wild(view: Data) -> list[Finding]:
        nonlocal skewed
        skewed = find_skew(view)
        return [] if by_ranks or skewed else wild_values(view)  # a rank is never wild

    def equations(view: Data) -> list[Finding]:
        return dependent_columns(
            view, None if pool is None else pool[np.isin(data.names, view.names)]
        )

    # The rows of declared units may be alike in any way, and rows at different times are no copies.
    study = data.study
    has_units, is_series = study.units is not None, study.is_series
    first: list[Test] = [] if has_units or is_series else [copied_rows]
    data, clean = _run([*first, missing_codes], data, data, options)
    with np.errstate(all="ignore"):
        data = with_proposals(data, clean) if len(clean.used) else data
    may_wander = is_series or ("dependent_rows" in options.remedies_wanted and not has_units)
    tests: list[Test] = [wandering_rows] if may_wander and not options.lags else []
    tests += [wild, near_constant, equations]
    tests += [] if has_units or is_series else [serial_rows]
    data = _run([*tests, thin_overlap], data, clean, options)[0]
    return with_autocorrelation(data) if is_series else data, skewed


def with_remedies(data: Data, remedies: Collection[str]) -> Data:
    """The table with these remedies applied after all. It is never replaced by its differences."""
    options = Options(remedies=True, without=[name for name in REMEDIES if name not in remedies])
    on_rows: list[Test] = [] if data.study.is_dependent else [copied_rows, serial_rows]
    tests = [*on_rows[:1], missing_codes, near_constant, dependent_columns, *on_rows[1:]]
    data = _run(tests, data, data, options)[0]
    if "dependent_columns" in remedies and len(data.names) <= LARGE:
        moments = moments_of_data(data.residuals, "pearson", False, lenient=True)
        data = inspect_correlations(data, moments, options)
    return replace(data, unremedied=data.unremedied.difference(remedies))


def _run(tests: list[Test], data: Data, clean: Data, options: Options) -> tuple[Data, Data]:
    """`data` gets the remedies that are wanted, and `clean`, which the tests see, gets them all."""
    for test in tests:
        columns = clean.used
        if not len(columns):
            break
        view = clean.of_columns(columns)
        with np.errstate(all="ignore"):  # a spread too extreme to square is refused later
            findings = test(view)
        for finding in findings:
            repaired = _apply(finding, view, columns, clean, options.missing == "drop")
            clean = repaired if len(repaired.values) >= 2 else clean
            data = _record_and_apply(finding, view, columns, data, options)
    return data, clean


def inspect_correlations(data: Data, moments: Moments, options: Options) -> Data:
    """The same for repeated columns, which only the chosen correlation shows."""
    # Two shared rows are always on a line; that is thin overlap, and is dealt with.
    least_rows = min(10, len(data.values) / 2) * ("blanks" in options.remedies_wanted)
    for finding in repeated_columns(moments, data, least_rows):
        data = _record_and_apply(finding, data, np.arange(len(data.names)), data, options)
    return data


def _record_and_apply(
    finding: Finding, view: Data, columns: Indices, data: Data, options: Options
) -> Data:
    note = finding.note(options)
    if note.applied:
        data = _apply(finding, view, columns, data, options.missing == "drop")
    elif finding.remedy:
        data = replace(data, unremedied=data.unremedied | {finding.remedy})
    if len(data.values) < 2:
        raise InputError(
            f"{finding.problem} Without those cells, fewer than two rows are complete. Use "
            f"missing='pairwise', or without={finding.remedy!r}."
        )
    return replace(data, notes=(*data.notes, note))


def _apply(finding: Finding, view: Data, columns: Indices, data: Data, drop: bool) -> Data:
    """`finding` speaks of `view`, which has these `columns` of `data` and some of its rows.

    With `drop`, a row goes if one of its cells does.
    """
    isolated, values, study = data.isolated.copy(), data.values, data.study
    isolated[columns[finding.columns]] = True
    numbers = view.study.row_numbers
    gone = numbers[finding.rows]
    if finding.cells is not None and drop:
        gone = numbers[finding.cells.any(axis=1)]
    elif finding.cells is not None:
        i, j = np.nonzero(finding.cells)
        rows = study.places(numbers[i])
        values = values.copy()
        values[rows[rows >= 0], columns[j[rows >= 0]]] = np.nan
    if finding.differences:
        design = data.design
        if design is not None:  # the constant stays
            design = np.c_[design[:, :1], np.diff(design[:, 1:], axis=0, prepend=0.0)]
        data, study = replace(data, design=design), replace(study, differenced=True)
        values, gone = np.diff(values, axis=0, prepend=np.nan), study.row_numbers[study.is_first]
    if finding.autocorrelation is not None:
        autocorrelation = np.zeros((len(finding.autocorrelation), len(isolated)))
        autocorrelation[:, columns] = finding.autocorrelation
        study = replace(study, autocorrelation=autocorrelation, period=finding.period)
    if finding.scale_factor is not None:
        scale_factor = np.ones(len(isolated))
        scale_factor[columns] = finding.scale_factor
        data = replace(data, scale_factor=scale_factor)
    data = replace(data, ridge=max(data.ridge, finding.ridge))
    data = replace(data, values=values, isolated=isolated, study=study)
    stay = np.flatnonzero(~np.isin(study.row_numbers, gone))
    return data.of_rows(stay) if len(stay) < len(values) else data
