"""Tells a table of low rank, such as spectra or filtered series, from a table with totals.

In both, some columns are nearly linear functions of others. A total or a dummy has plain weights,
and once it is set aside the rest are far from dependent. At a low rank, most columns are about as
dependent as any other, so none is to blame, and setting some aside would only lose their edges.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from gnc_cvx.analysis.linalg.regressions import forward_selection
from gnc_cvx.core.linalg.matrices import Array, Mask

from .finding import Finding
from .relations import MOST_TERMS, Relation, least_gain

# A column is nearly dependent if others explain all but this share of its variance.
_NEARLY = 5e-3

# The rank is low if this share of the columns are nearly dependent, and at least this many.
_SHARE, _FEWEST = 0.2, 5

# About this many columns are examined, which is enough to estimate that share.
_SAMPLE = 100

# Independent noise of this share of each variance bounds Ψ's entries by about its inverse, which
# can still be certified. More would bias the graph of a table whose own noise is small.
RIDGE = 1e-6

# C counts as singular if it has an eigenvalue under this.
_SINGULAR = 1e-8


def many_columns(d: int) -> float:
    """The number of nearly dependent columns, among d, that makes the rank low."""
    return max(_SHARE * d, _FEWEST)


def is_low_rank(C: Array, n: int, d: int, relations: Sequence[Relation], is_free: Mask) -> bool:
    """Whether many columns are nearly dependent, but not as totals, means or dummies are.

    C is for some of the table's d columns. `is_free` marks those that no relation accounts for.
    """
    if all(relation.is_surely_plain for relation in relations):
        return False
    n_dependent = sum(not relation.is_plain for relation in relations)
    free, most = np.flatnonzero(is_free), min(MOST_TERMS, n // 3)
    if len(free) and most:
        # Sorting by the strength of the correlations keeps the order of the columns out of it.
        free = free[np.argsort(np.einsum("ij,ij->i", C, C)[free])]
        chosen, gain = np.empty(most, np.int64), least_gain(len(C), n)
        sample = free[:: math.ceil(len(free) / _SAMPLE)].tolist()
        allowed = is_free.copy()
        for j in sample:  # so that two columns which nearly repeat each other count once
            allowed[j] = forward_selection(C, j, allowed, gain, math.inf, chosen)[1] >= _NEARLY
        n_dependent += round(len(free) * np.mean(~allowed[sample]))
    return n_dependent >= many_columns(d)


def low_rank(
    C: Array, is_tall: bool, relations: Sequence[Relation]
) -> tuple[list[Finding], list[Relation]]:
    """The finding for a table of low rank, and those of its relations that still count as totals.

    `is_tall` says whether C has more rows behind it than columns. If not, C is singular anyway.
    """
    totals = [relation for relation in relations if relation.is_surely_plain]
    problem = (
        "Low rank: many columns are almost linear combinations of others, as in spectra, smoothed "
        "images or filtered series. Quite different graphs may then fit about equally well, so "
        "single edges are not to be trusted."
    )
    advice = (
        "Average or thin out neighbouring columns, or use the data before it was smoothed. If some "
        "columns were computed from others, leave those out."
    )
    is_singular = is_tall and lapack.dpotrf(C - _SINGULAR * np.eye(len(C)))[1] > 0
    if not is_singular and min(relation.unexplained for relation in relations) >= RIDGE:
        return [Finding("", problem, advice)], totals
    shrunk = f"the correlations were multiplied by 1 − {RIDGE:g}"
    action = f"{advice} To keep the likelihood bounded, {shrunk}"
    methods = f"The table had a low rank, so {shrunk} to keep the likelihood bounded."
    return [Finding("dependent_columns", problem, advice, action, methods, ridge=RIDGE)], totals
