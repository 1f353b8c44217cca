"""Known causes: which covariates can be adjusted for, and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data, Moments
from gnc_cvx.analysis.correlation.design import Encoding, as_numbers
from gnc_cvx.analysis.linalg import least_squares
from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.base.notes import Note, Remark, Spell
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .traps.columns import rounding_variance
from .traps.unordered import find_unordered

# Rows that must be left for the correlations.
_LEAST_ROWS = 3

# The most whole numbers in a covariate that may turn out to be codes, such as those of batches.
_MOST_CODES = 100

# A variable is explained wholly if this share of its variance is left; or up to the second, if its
# own rounding accounts for that.
_EXACT, _ROUNDED = 1e-10, 1e-3


@dataclass(frozen=True)
class Adjustment(Note):
    """Each covariate's name, and its levels if it is a category."""

    covariates: tuple[tuple[str, int | None], ...]
    n_terms: int

    routine = True

    @property
    def listed(self) -> str:
        each = [f"{name!r}{f' ({k} categories)' if k else ''}" for name, k in self.covariates]
        return ", ".join(each[:12]) + f" and {len(each) - 12} more" * (len(each) > 12)

    def words(self, spell: Spell) -> str:
        return (
            f"The variables were adjusted for {self.listed}, which cost "
            f"{counted(self.n_terms, 'degree')} of freedom. The edges are those given the "
            "covariates."
        )

    @property
    def methods(self) -> str:
        return f"The correlations were adjusted for {self.listed} by linear regression."


def incomplete_rows(covariates: pd.DataFrame, missing: str) -> tuple[Indices, tuple[Note, ...]]:
    """A row that lacks a covariate cannot be adjusted."""
    if covariates.empty or not (absent := covariates.isna()).any(axis=None):
        return np.empty(0, np.int64), ()
    rows = np.flatnonzero(absent.any(axis=1))
    if empty := list(covariates.columns[absent.all()]):
        raise InputError(f"Covariate {listing(empty)} has no values. Leave it out.")
    numbered = covariates.index.equals(pd.RangeIndex(len(covariates)))
    problem = (
        f"Covariate {listing(covariates.columns[absent.any()], 6)} has no value for "
        f"{counted(len(rows), 'row')}: {listing(covariates.index[rows])}"
        f"{' (counting from 0)' if numbered else ''}."
    )
    if missing == "error":
        raise InputError(f"{problem} Give their values, or use missing='drop'.")
    methods = f"We left out {counted(len(rows), 'row')} with no value for a covariate."
    return rows, (Remark(f"{problem} Those rows were left out.", methods),)


def encode(covariates: pd.DataFrame, data: Data) -> tuple[list[Encoding], Array, list[Note]]:
    """The covariates that add to those before them, their design matrix, and notes on the rest."""
    n, notes = len(covariates), list[Note]()
    encodings: list[Encoding] = []
    design, terms = np.ones((n, 1)), 1
    for name, column in covariates.items():
        if (x := as_numbers(column)) is None:
            _check_no_stray_words(str(name), column)
        codes = x is not None and bool(find_unordered(x[:, None], data, _MOST_CODES))
        encoding = Encoding.of(name := str(name), column, codes)
        if encoding.levels is not None and len(encoding.levels) > max(0.8 * n, 1):
            raise InputError(
                f"Covariate {name!r} has {len(encoding.levels):,} different values in {n:,} rows, "
                "so as a category it would explain nearly every row by itself. If it is an "
                "identifier, leave it out; if it is a number or a date, convert it to one."
            )
        wider = np.hstack((design, encoding.columns(column)))
        if (rank := least_squares.rank(wider)) == terms:
            constant = Remark(f"Covariate {name!r} is constant, so it was left out.")
            repeated = _repeated(name, [earlier.name for earlier in encodings])
            notes.append(constant if column.nunique() == 1 else repeated)
            continue
        if codes:
            notes.append(
                Remark(
                    f"Covariate {name!r} has whole numbers whose effects neither rise nor "
                    "fall with them, so they were taken as codes for categories."
                )
            )
        design, terms = wider, rank
        encodings.append(encoding)
    return encodings, design, notes


def with_covariates(data: Data, covariates: pd.DataFrame) -> Data:
    """`covariates` has the rows of `data`, and no missing value."""
    encodings, design, notes = encode(covariates, data)
    if not encodings:
        return replace(data, notes=(*data.notes, *notes))
    names = tuple(encoding.name for encoding in encodings)
    data = replace(data, encodings=tuple(encodings), design=design)
    _check_rows(len(covariates), data.n_terms)
    with np.errstate(all="ignore"):  # a spread too extreme to square is refused later
        before, after = data.standardised[2] ** 2, data.residuals.standardised[2] ** 2
        allowed = np.clip(2 * rounding_variance(data) / before, _EXACT, _ROUNDED)
        _check_left(after / before <= allowed, data.names, names)
    levels = (None if each.levels is None else len(each.levels) for each in encodings)
    done = Adjustment(tuple(zip(names, levels, strict=True)), data.n_terms)
    return replace(data, notes=(*data.notes, *notes, done))


def partial_out(moments: Moments, places: Sequence[int]) -> Moments:
    """The other variables of a matrix, given those at these places: a Schur complement."""
    C, notes, used = moments.C.dense(), list[Note](), list[int]()
    for k in places:
        left = 1 - C[k, used] @ np.linalg.solve(C[np.ix_(used, used)], C[used, k])
        if left > _EXACT:
            used.append(k)
        else:
            notes.append(_repeated(moments.names[k], [moments.names[j] for j in used]))
    rest = [j for j in range(len(C)) if j not in places]
    names, given = (tuple(moments.names[j] for j in some) for some in (rest, used))
    cross = C[np.ix_(used, rest)]
    S = C[np.ix_(rest, rest)] - cross.T @ np.linalg.solve(C[np.ix_(used, used)], cross)
    if moments.n_samples is not None:
        _check_rows(moments.n_samples, len(used))
    _check_left(S.diagonal() <= _EXACT, names, given)
    deviations = np.sqrt(S.diagonal())
    S = (S + S.T) / 2 / np.outer(deviations, deviations)
    np.fill_diagonal(S, 1.0)
    notes.append(Adjustment(tuple((name, None) for name in given), len(used)))
    scale = moments.scale[rest] * deviations
    moments = replace(moments, C=Stored(S), scale=scale, names=names, notes=tuple(notes))
    return moments.given(given, len(used))


def _repeated(name: str, earlier: Sequence[str]) -> Note:
    return Remark(f"Covariate {name!r} adds nothing to {listing(earlier)}, so it was left out.")


def _check_no_stray_words(name: str, column: pd.Series) -> None:
    """One word would turn a column of ages into dozens of categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    values = pd.Series(column.unique()).astype(str)
    words = values[pd.to_numeric(values, errors="coerce").isna()]
    if 0 < len(words) < len(values) / 10:
        raise InputError(
            f"Covariate {name!r} holds numbers, but for {listing(words, 4)}. Correct those cells, "
            "or mark them as missing."
        )


def _check_rows(n: int, n_terms: int) -> None:
    if n - n_terms < _LEAST_ROWS:
        raise InputError(
            f"The covariates take {counted(n_terms, 'degree')} of freedom, which leaves too few of "
            f"the {n:,} rows for a correlation. Use fewer covariates, or merge their categories."
        )


def _check_left(explained: Mask, names: Sequence[str], covariates: Sequence[str]) -> None:
    if explained.any():
        raise InputError(
            f"The covariates ({listing(covariates, 6)}) explain all of column "
            f"{listing(compress(names, explained))}, so nothing of it is left to relate to the "
            "others. Leave out that column, or the covariate that repeats it."
        )
