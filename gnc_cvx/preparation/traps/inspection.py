"""Looks for each trap in turn, and applies the remedies that are wanted."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from ...correlation import Data, Moments
from ...linalg.matrices import Mask
from .codes import missing_codes
from .columns import dependent_columns, dependent_covariances
from .finding import Finding
from .rows import copied_rows, serial_rows, wandering_rows
from .sparse import near_constant, thin_overlap
from .wild import wild_values


def inspect_table(
    data: Data, remedies: Collection[str], *, ranked: bool, drop: bool, pool: Mask | None = None
) -> Data:
    """`data` with a note for each trap, and with these remedies applied.

    Each test sees the table as if all the traps before it had been dealt with, so that one
    fault is named once. With `drop`, a row goes if one of its cells is blanked. `pool` narrows
    the hunt for dependent columns.
    """

    def equations(view: Data) -> list[Finding]:
        return dependent_columns(view, None if pool is None else pool[~clean.isolated])

    tests: list[Callable[[Data], list[Finding]]] = [copied_rows, missing_codes]
    tests += [wandering_rows] if "dependent_rows" in remedies else []
    tests += [] if ranked else [wild_values]  # a rank is never wild
    tests += [near_constant, equations, serial_rows, thin_overlap]
    clean = data
    for test in tests:
        columns = np.flatnonzero(~clean.isolated)
        if not len(columns):
            break
        view = clean.of_columns(columns)
        with np.errstate(all="ignore"):  # a spread too extreme to square is refused later
            findings = test(view)
        for finding in findings:
            clean = _apply(finding, view, columns, clean, drop)
            if finding.remedy in remedies:
                data = _apply(finding, view, columns, data, drop)
            elif finding.remedy:
                data = replace(data, traps=data.traps | {finding.remedy})
            data = replace(data, notes=(*data.notes, finding.note(remedies)))
    return data


def inspect_covariance(moments: Moments, remedies: Collection[str]) -> Moments:
    """Without the number of rows, a relation cannot be told from chance."""
    if moments.n_samples is not None:
        for finding in dependent_covariances(moments, moments.n_samples):
            moments = replace(moments, notes=(*moments.notes, finding.note(remedies)))
            if finding.remedy in remedies:
                moments = moments.isolate(finding.columns)
    return moments


def _apply(finding: Finding, view: Data, columns: np.ndarray, data: Data, drop: bool) -> Data:
    """`finding` speaks of `view`, which has these `columns` of `data` and some of its rows."""
    isolated, values, autocorrelation = data.isolated.copy(), data.values, data.autocorrelation
    isolated[columns[finding.columns]] = True
    gone = view.row_numbers[finding.rows]
    if finding.cells is not None and drop:
        gone = view.row_numbers[finding.cells.any(axis=1)]
    elif finding.cells is not None:
        i, j = np.nonzero(finding.cells)
        kept = np.isin(view.row_numbers[i], data.row_numbers)
        values = values.copy()
        values[np.searchsorted(data.row_numbers, view.row_numbers[i[kept]]), columns[j[kept]]] = (
            np.nan
        )
    if finding.differences:
        data = replace(data, differenced=True)
        values, gone = np.diff(values, axis=0, prepend=np.nan), data.row_numbers[:1]
    if finding.autocorrelation is not None:
        autocorrelation = np.zeros((len(finding.autocorrelation), len(isolated)))
        autocorrelation[:, columns] = finding.autocorrelation
    if finding.scale_factor is not None:
        scale_factor = np.ones(len(isolated))
        scale_factor[columns] = finding.scale_factor
        data = replace(data, scale_factor=scale_factor)
    data = replace(data, values=values, isolated=isolated, autocorrelation=autocorrelation)
    stay = np.flatnonzero(~np.isin(data.row_numbers, gone))
    return data.of_rows(stay) if 2 <= len(stay) < len(values) else data
