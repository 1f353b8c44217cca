"""Two visits of the same subjects: matching their rows, and noticing that they match."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import InputError, counted, listing, warn
from ..correlation.ranks import normal_scores
from ..linalg.matrices import Array, Indices
from ..preparation.table import frame_values

_LEAST_SUBJECTS = 10


def paired_rows(tables: Sequence[Any], labels: Sequence[str], notes: list[str]) -> list[Indices]:
    """For each table, the places of the subjects that both have, in the same order."""
    if len(tables) != 2:
        raise InputError(
            f"A paired test takes two visits of each subject, and there are {len(tables)}: "
            f"{listing(labels)}. Compare two at a time."
        )
    if (subjects := _subjects(*tables)) is None:
        if len(tables[0]) != len(tables[1]):
            raise InputError(
                f"The visits have {len(tables[0]):,} and {len(tables[1]):,} rows, so the rows "
                "cannot be paired in order. Give two DataFrames whose index names the subjects."
            )
        return [np.arange(len(X)) for X in tables]
    for label, index in zip(labels, subjects, strict=True):
        if len(repeated := index[index.duplicated() & index.notna()].unique()):
            raise InputError(
                f"Subject {listing(repeated)} has more than one row in {label!r}. A paired test "
                "takes one row for each subject at each of two visits; keep one, or their mean."
            )
    both = subjects[0].dropna().intersection(subjects[1].dropna(), sort=False)
    if len(both) < _LEAST_SUBJECTS:
        raise InputError(
            f"Only {counted(len(both), 'subject')} can be found at both visits, and a paired test "
            f"needs {_LEAST_SUBJECTS}. Label the subjects alike, or leave out paired=True."
        )
    if once := [name for index in subjects for name in index[~index.isin(both)]]:
        notes.append(f"Left out {counted(len(once), 'subject')} seen only once: {listing(once)}.")
        warn(notes[-1])
    return [index.get_indexer_for(both) for index in subjects]


def same_subjects(tables: Sequence[Any], labels: Sequence[str]) -> str | None:
    """A warning, if two groups that were given as independent evidently are not."""
    for (one, first), (other, second) in combinations(zip(tables, labels, strict=True), 2):
        if evidence := _evidence(one, other):
            return (
                f"{first!r} and {second!r} seem to be the same subjects: {evidence}. This test is "
                "for independent groups, and will miss real changes. Use paired=True."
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
    A, B = (frame_values(X, "auto") if isinstance(X, pd.DataFrame) else X for X in (one, other))
    subjects, least = _subjects(one, other), max(min(len(A), len(B)) / 2, _LEAST_SUBJECTS)
    keys = [subjects] if subjects else [[pd.RangeIndex(len(A))] * 2] if len(A) == len(B) else []
    whole = np.flatnonzero((A.round() == A).all(axis=0))  # a column may number the subjects
    keys += [[pd.Index(A[:, j]), pd.Index(B[:, j])] for j in whole]
    for left, right in keys:
        if (
            not (left.is_unique and right.is_unique)
            or len(both := left.intersection(right)) < least
        ):
            continue
        r = _typical_correlation(A[left.get_indexer(both)], B[right.get_indexer(both)])
        if r > max(4 / math.sqrt(len(both)), 0.15):
            where = "" if left.name is None else f" by {left.name!r}"
            return (
                f"{len(both):,} of their rows match{where}, and a typical variable correlates "
                f"{r:.2f} with itself across them"
            )
        if both.dtype.kind not in "iuf":
            return f"both have rows labelled {listing(both, 3)}"
    return None


def _typical_correlation(A: Array, B: Array) -> float:
    a, b = (np.nan_to_num(normal_scores(X, X)) for X in (A, B))
    sizes = np.sqrt(np.sum(a * a, axis=0) * np.sum(b * b, axis=0))
    # The lower middle one, since a column that both tables were sorted by correlates anyway.
    return float(np.quantile(np.sum(a * b, axis=0) / np.maximum(sizes, 1e-12), 0.5, method="lower"))
