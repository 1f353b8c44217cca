"""Known causes: which covariates can be adjusted for, and what they cost.

Each column is regressed on the covariates, on the rows that it has, and the residuals are
correlated. For a rank correlation, the normal scores are regressed, so the result still depends on
the ranks alone. Ordinal items must keep their levels, so for them the part that the covariates
explain is subtracted from the polychoric matrix. A covariance matrix gives its Schur complement.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data, Moments
from gnc_cvx.analysis.correlation.design import Encoding, as_numbers
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.study import Columns, regression
from gnc_cvx.base.errors import InputError, counted, listing
from gnc_cvx.base.memory import check_bytes
from gnc_cvx.base.notes import Note, Remark, Spell
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from .traps.columns import rounding_variance
from .traps.covariates import find_categories, with_dependence_in_categories, without_totals

# Rows that must be left for the correlations.
_LEAST_ROWS = 3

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


def incomplete_rows(
    table: pd.DataFrame, option: str, missing: str
) -> tuple[Indices, tuple[Note, ...]]:
    """The rows that lack a covariate, or a value of another such option. They cannot be used."""
    if table.empty or not (absent := table.isna()).any(axis=None):
        return np.empty(0, np.int64), ()
    rows, noun = np.flatnonzero(absent.any(axis=1)), option.removesuffix("s").split("_")[-1]
    if empty := list(table.columns[absent.all()]):
        raise InputError(f"{noun.capitalize()} {listing(empty)} has no values. Leave it out.")
    numbered = table.index.equals(pd.RangeIndex(len(table)))
    problem = (
        f"{noun.capitalize()} {listing(table.columns[absent.any()], 6)} has no value for "
        f"{counted(len(rows), 'row')}: {listing(table.index[rows])}"
        f"{' (counting from 0)' if numbered else ''}."
    )
    if missing == "error":
        raise InputError(f"{problem} Give their values, or use missing='drop'.")
    methods = f"We left out {counted(len(rows), 'row')} with no value for a {noun}."
    return rows, (Remark(f"{problem} Those rows were left out.", methods),)


def with_covariates(data: Data, covariates: pd.DataFrame, options: Options) -> Data:
    """`covariates` has the rows of `data`, and no missing value."""
    covariates, on_totals = without_totals(covariates, data, options)
    categories, on_codes = find_categories(covariates, data, options)
    data, covariates = _without_subject_covariates(data, covariates, categories)
    encodings, design, notes = _encode(covariates, categories, data)
    names = tuple(encoding.name for encoding in encodings)
    notes = [*on_totals, *notes, *(on_codes[name] for name in names if name in on_codes)]
    if not encodings:
        return replace(data, notes=(*data.notes, *notes))
    data = replace(data, encodings=tuple(encodings), design=design)
    _check_rows(len(covariates), data.n_terms)
    with np.errstate(all="ignore"):  # a spread too extreme to square is refused later
        before, after = data.standardised[2] ** 2, data.residuals.standardised[2] ** 2
        allowed = np.clip(2 * rounding_variance(data) / before, _EXACT, _ROUNDED)
        _check_left(after / before <= allowed, data.names, names)
    levels = (None if each.levels is None else len(each.levels) for each in encodings)
    cost = data.n_terms - max(data.study.n_subjects - 1, 0)
    done = Adjustment(tuple(zip(names, levels, strict=True)), cost)
    data = replace(data, notes=(*data.notes, *notes, done))
    return with_dependence_in_categories(data, covariates)


def _without_subject_covariates(
    data: Data, covariates: pd.DataFrame, categories: Container[str]
) -> tuple[Data, pd.DataFrame]:
    """Those that have one value for each subject are kept for the graph between subjects."""
    if (subjects := data.study.subjects) is None:
        return data, covariates
    counts = covariates.groupby(subjects).nunique().max()
    if not (names := [str(name) for name in covariates if counts[name] == 1]):
        return data, covariates
    table = covariates[names].astype({name: "category" for name in names if name in categories})
    note = Remark(
        f"Covariate {listing(names)} does not vary within subjects, so only the graph between them "
        "is adjusted for it.",
        routine=True,
    )
    table = table.set_axis(pd.Index(data.study.row_numbers))
    data = replace(data, subject_covariates=table, notes=(*data.notes, note))
    return data, covariates.drop(columns=names)


def _encode(
    covariates: pd.DataFrame, categories: Container[str], data: Data
) -> tuple[list[Encoding], Array, list[Note]]:
    """The covariates that add to those before them, their design matrix, and notes on the rest."""
    n, study, notes = len(covariates), data.study, list[Note]()
    encodings: list[Encoding] = []
    design = np.ones((n, 1))
    terms = regression.n_terms(design, study)
    for name, column in covariates.items():
        _check_type(name := str(name), column, data.columns)
        encoding = Encoding.of(name, column, name in categories)
        if encoding.levels is not None:
            _check_levels(name, len(encoding.levels), n)
        wider = np.hstack((design, encoding.columns(column)))
        if (rank := regression.n_terms(wider, study)) > terms:
            design, terms = wider, rank
            encodings.append(encoding)
        elif column.nunique() == 1:
            notes.append(Remark(f"Covariate {name!r} is constant, so it was left out."))
        else:
            subject = data.columns.declarations.get("subject", ())
            notes.append(_repeated(name, [*subject, *(earlier.name for earlier in encodings)]))
    return encodings, design, notes


def _check_levels(name: str, count: int, n: int) -> None:
    if count > max(0.8 * n, 1):
        raise InputError(
            f"Covariate {name!r} has {count:,} different values in {n:,} rows, so as a category it "
            "would explain nearly every row by itself. If it is an identifier, leave it out; if it "
            "is a number or a date, convert it to one."
        )
    remedy = f"If it identifies subjects, subject={name!r} needs no column for each."
    check_bytes(40.0 * n * count, f"The {count:,} categories of covariate {name!r}", remedy)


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


def _check_type(name: str, column: pd.Series, columns: Columns) -> None:
    """One stray word would turn a column of ages into dozens of categories."""
    if as_numbers(column) is not None or name in columns.declared_as("categorical", "ordinal"):
        return
    if name in columns.declared_as("continuous"):
        raise InputError(
            f"Covariate {name!r} is declared continuous, but does not hold numbers. Convert it."
        )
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
