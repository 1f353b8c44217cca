"""Two visits of the same subjects: matching their rows, and noticing that they match."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation.scores import normal_scores
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.preparation.table import frame_values
from gnc_cvx.analysis.preparation.traps.likeness import MOST_CATEGORIES
from gnc_cvx.base.errors import InputError, counted, listing, warn
from gnc_cvx.base.labels import match_labels
from gnc_cvx.core.linalg.matrices import Array, Indices

_LEAST_SUBJECTS = 10
_LABEL = "Name the subjects, in the index of two DataFrames (set_index) or with --paired-by."


def paired_rows(tables: Sequence[Any], labels: Sequence[str], notes: list[str]) -> list[Indices]:
    """For each table, the places of the subjects that both have, in the same order."""
    if len(tables) != 2:
        raise InputError(
            f"A paired test takes two visits of each subject, and there are {len(tables)}: "
            f"{listing(labels)}. Compare two at a time."
        )
    if subjects := _subjects(*tables):
        rows = _by_label(subjects, labels, notes)
        how = "by their labels" if subjects[0].name is None else f"by {subjects[0].name!r}"
    elif len(tables[0]) == len(tables[1]):
        rows, how = [np.arange(len(X)) for X in tables], "in their order"
    else:
        raise InputError(
            f"The visits have {len(tables[0]):,} and {len(tables[1]):,} rows, so the rows cannot "
            f"be paired in order. {_LABEL}"
        )
    r = _typical_correlation(*(_numbers(X)[own] for X, own in zip(tables, rows, strict=True)))
    notes.append(
        f"The rows were paired {how}; a typical variable correlates {r:.2f} between the visits."
    )
    if r < 2 / math.sqrt(len(rows[0])):
        notes[-1] += f" That is no more than chance, so the pairs may be wrong. {_LABEL}"
        warn(notes[-1])
    return rows


def _by_label(subjects: list[pd.Index], labels: Sequence[str], notes: list[str]) -> list[Indices]:
    """For each visit, the positions of the subjects that were seen at both."""
    named = [index.dropna() for index in subjects]
    both = named[0].intersection(named[1], sort=False)
    rows = []
    for visit, index, with_name in zip(labels, subjects, named, strict=True):
        among_named = match_labels(both, with_name, partial(_repeated_subjects, visit))
        rows.append(np.flatnonzero(index.notna())[among_named])
    if len(both) < _LEAST_SUBJECTS:
        raise InputError(
            f"Only {counted(len(both), 'subject')} can be found at both visits, and a paired test "
            f"needs {_LEAST_SUBJECTS}. Label the subjects alike, or compare independent groups."
        )
    if once := [name for index in named for name in index[~index.isin(both)]]:
        notes.append(f"Left out {counted(len(once), 'subject')} seen only once: {listing(once)}.")
        warn(notes[-1])
    if nameless := sum(int(index.isna().sum()) for index in subjects):
        notes.append(f"Left out {counted(nameless, 'row')} with no subject.")
        warn(notes[-1])
    return rows


def _repeated_subjects(visit: str, repeated: str) -> str:
    return (
        f"Subject {repeated} has more than one row in {visit!r}. A paired test takes one row for "
        "each subject at each of two visits; keep one, or their mean."
    )


def same_subjects(tables: Sequence[Any], labels: Sequence[str]) -> str | None:
    """A warning, if two groups that were given as independent evidently are not."""
    for (one, first), (other, second) in combinations(zip(tables, labels, strict=True), 2):
        if evidence := _evidence(one, other):
            return (
                f"{first!r} and {second!r} seem to be the same subjects, so this test for "
                f"independent groups will miss real changes: {evidence}"
            )
    return None


def subjects_as_covariate(samples: Sequence[Sample]) -> str | None:
    """A warning, if a covariate has so many categories that it probably names the subjects."""
    for encoding in (each for sample in samples for each in sample.data.encodings):
        if encoding.levels is not None and len(encoding.levels) > MOST_CATEGORIES:
            return (
                f"Single rows were permuted. If covariate {encoding.name!r} identifies people, the "
                f"p-values are too small; use subject={encoding.name!r}, which permutes them whole."
            )
    return None


def _subjects(one: Any, other: Any) -> list[pd.Index] | None:
    """The rows' labels, unless they only count the rows or are those of one table cut in two."""
    if not (isinstance(one, pd.DataFrame) and isinstance(other, pd.DataFrame)):
        return None
    indices = [X.index.to_flat_index() for X in (one, other)]
    if all(index.name is None and index.dtype.kind in "iu" for index in indices):
        counting = all(index.equals(pd.RangeIndex(len(index))) for index in indices)
        return None if counting or not indices[0].isin(indices[1]).any() else indices
    return indices


def _evidence(one: Any, other: Any) -> str | None:
    """How their rows match, and the remedy."""
    A, B, in_index = _numbers(one), _numbers(other), _subjects(one, other)
    if in_index is None and len(A) == len(B):
        in_index = [pd.RangeIndex(len(A))] * 2
    keys = [in_index] if in_index else []
    for j in np.flatnonzero((A.round() == A).all(axis=0)):  # a column may number the subjects
        name = one.columns[j] if isinstance(one, pd.DataFrame) else f"x{j}"
        keys.append([pd.Index(A[:, j], name=name), pd.Index(B[:, j])])
    for key in keys:
        (left, right), least = key, max(min(len(A), len(B)) / 2, _LEAST_SUBJECTS)
        if left.is_unique and right.is_unique and len(both := left.intersection(right)) >= least:
            r = _typical_correlation(A[left.get_indexer(both)], B[right.get_indexer(both)])
            if r > max(4 / math.sqrt(len(both)), 0.15):
                where = "" if left.name is None else f" by {left.name!r}"
                first = "" if key is in_index else ", with that column as the index of DataFrames"
                return (
                    f"{len(both):,} of their rows match{where}, and a typical variable correlates "
                    f"{r:.2f} with itself across them. Use paired=True{first}."
                )
    return None


def _numbers(table: Any) -> Array:
    return frame_values(table, "auto") if isinstance(table, pd.DataFrame) else table


def _typical_correlation(A: Array, B: Array) -> float:
    a, b = (np.nan_to_num(normal_scores(X)) for X in (A, B))
    sizes = np.sqrt(np.sum(a * a, axis=0) * np.sum(b * b, axis=0))
    # The lower middle one, since a column that both tables were sorted by correlates anyway.
    return float(np.quantile(np.sum(a * b, axis=0) / np.maximum(sizes, 1e-12), 0.5, method="lower"))
