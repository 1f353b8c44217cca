"""Tells a table of low rank, such as spectra or filtered series, from a table with totals.

In both, some columns are nearly linear functions of others. A total or a dummy has plain weights,
and once it is set aside the rest are far from dependent. At a low rank, most columns are about as
dependent as any other, so none is to blame, and setting some aside would only lose their edges.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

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


def many_columns(d: int) -> float:
    """The number of nearly dependent columns, among d, that makes the rank low."""
    return max(_SHARE * d, _FEWEST)


def is_low_rank(C: Array, n: int, d: int, relations: Sequence[Relation], is_free: Mask) -> bool:
    """Whether many columns are nearly dependent, but not as totals, means or dummies are.

    C is for some of the table's d columns. `is_free` marks those that no relation accounts for.
    """
    if all(relation.is_plain and relation.is_exact for relation in relations):
        return False
    n_dependent = sum(not relation.is_plain for relation in relations)
    free, most = np.flatnonzero(is_free), min(MOST_TERMS, n // 3)
    if len(free) and most:
        # Sorting by the strength of the correlations keeps the order of the columns out of it.
        free = free[np.argsort(np.einsum("ij,ij->i", C, C)[free])]
        chosen, gain = np.empty(most, np.int64), least_gain(len(C), n)
        sample = free[:: math.ceil(len(free) / _SAMPLE)].tolist()
        left = [forward_selection(C, j, is_free, gain, math.inf, chosen)[1] for j in sample]
        n_dependent += round(len(free) * np.mean(np.less(left, _NEARLY)))
    return n_dependent >= many_columns(d)


def low_rank(relations: Sequence[Relation]) -> Finding:
    """The finding for a table of low rank, in which these relations were found."""
    problem = (
        "Low rank: many columns are almost linear combinations of others, as in spectra, smoothed "
        "images or filtered series. Quite different graphs may then fit about equally well, so "
        "single edges are not to be trusted."
    )
    advice = "Average or thin out neighbouring columns, or use the data before it was smoothed."
    if min(relation.unexplained for relation in relations) >= RIDGE:
        return Finding("", problem, f"No column was set aside for that. {advice}")
    shrunk = f"the correlations were multiplied by 1 − {RIDGE:g} to keep the likelihood bounded"
    return Finding(
        "dependent_columns",
        problem,
        advice,
        f"{advice} No column was set aside for that, and {shrunk}",
        f"The table had a low rank, so {shrunk}.",
        ridge=RIDGE,
    )
