"""What spoils an adjustment for covariates: codes, outliers, totals and numbered categories."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.design import as_numbers
from gnc_cvx.analysis.correlation.scores import normal_scores
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.study import Study
from gnc_cvx.analysis.study.variance import sandwich_effect
from gnc_cvx.base.errors import listing
from gnc_cvx.base.notes import Note, Remark, Spell
from gnc_cvx.core.linalg.matrices import LARGE, Array

from .codes import missing_codes
from .columns import dependent_columns, whole_rows
from .finding import Finding
from .identifiers import suspecting
from .likeness import MOST_CATEGORIES, Targets, codes_of, is_whole, likeness
from .unordered import has_unordered_effect
from .wild import wild_values

# `learn` turns whole numbers into at most so many indicators. Past that, it proposes `subject`.
_MOST_INDICATORS = 500

_HARMFUL_DESIGN_EFFECT = 1.4  # tests at the level 0.05 would then have a size of about 0.1


def inspect_covariates(
    covariates: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """With a note on each, and with codes as missing if that remedy is wanted."""
    names = [
        str(name)
        for name, column in covariates.items()
        if column.dtype.kind in "iuf" and column.nunique() > 2
    ]
    values = covariates[names].to_numpy(np.float64, na_value=np.nan)
    if not names or np.isinf(values).any():  # that is refused later
        return covariates, ()
    none = np.zeros(len(names), bool)
    data, notes = Data(values, tuple(names), (), Study(np.arange(len(values))), none, none), []
    with np.errstate(all="ignore"):
        for finding in missing_codes(data):
            notes.append(note := finding.note(options))
            if finding.cells is not None:
                data = replace(data, values=np.where(finding.cells, np.nan, data.values))
            if note.applied:
                covariates = covariates.assign(**dict(zip(names, data.values.T, strict=True)))
        advice = "They are in the covariates, and were used as they are. Correct or remove them."
        for finding in wild_values(data):
            notes.append(replace(finding, remedy="", advice=advice, instead=None).note(options))
    return covariates, tuple(notes)


def is_total(x: Array, data: Data) -> bool:
    """Whether x is a total, a mean or an exact mix of several of the variables."""
    if np.isinf(x).any() or len(np.unique(x)) <= 2:
        return False
    d, none = len(data.names), np.zeros(len(data.names) + 1, bool)
    both = Data(np.c_[data.values, x], (*data.names, ""), (), Study(np.arange(len(x))), none, none)
    with np.errstate(all="ignore"):
        findings = dependent_columns(both) if d <= LARGE else whole_rows(both)
    return any(d in finding.totals for finding in findings)


def without_totals(
    covariates: pd.DataFrame, data: Data, options: Options
) -> tuple[pd.DataFrame, list[Note]]:
    """With a note on each covariate that is a total. It goes if that remedy is wanted."""
    numbers = {str(name): as_numbers(column) for name, column in covariates.items()}
    totals = [name for name, x in numbers.items() if x is not None and is_total(x, data)]
    if not totals:
        return covariates, []
    note = Finding(
        "dependent_columns",
        f"Covariate {listing(totals)} is a total or mean of the variables, so it is their effect "
        "and not their cause. Given it, one of its parts can rise only if the others fall, which "
        "makes a false negative edge between every two of them.",
        "Leave it out of the covariates.",
        "It was left out",
        f"Covariate {listing(totals)} was left out, as a total of the variables.",
    ).note(options)
    return covariates.drop(columns=totals) if note.applied else covariates, [note]


@dataclass(frozen=True)
class StraightLine(Note):
    column: str
    count: int

    caution = True

    def words(self, spell: Spell) -> str:
        remedy = spell("categorical", [self.column])
        if self.count > MOST_CATEGORIES:
            remedy += f", or if they identify subjects, {spell('subject', self.column)}"
        return (
            f"Covariate {self.column!r} was fitted as a straight line, but as categories its "
            f"{self.count:,} whole numbers fit clearly better, so false edges may remain. Use "
            f"{remedy}. {spell('continuous', [self.column])} keeps the line."
        )


@dataclass(frozen=True)
class TakenAsCategories(Note):
    column: str

    def words(self, spell: Spell) -> str:
        return (
            f"Covariate {self.column!r} has whole numbers whose effects do not follow a straight "
            "line, so they were taken as codes for categories. "
            f"{spell('categorical', [self.column])} declares that, and "
            f"{spell('continuous', [self.column])} fits the line."
        )


def find_categories(
    covariates: pd.DataFrame, data: Data, options: Options
) -> tuple[set[str], dict[str, Note]]:
    """The covariates to enter as indicators even if they hold numbers; and notes on the guesses."""
    categories, notes = data.columns.declared_as("categorical", "ordinal"), dict[str, Note]()
    declared = categories | data.columns.declared_as("continuous")
    for name, column in covariates.items():
        x = as_numbers(column)
        if (name := str(name)) in declared or x is None or np.isinf(x).any() or not is_whole(x):
            continue
        count = len(np.unique(x))
        if not (is_found := has_unordered_effect(x, data.residuals)):
            if count < 3 or not _categories_fit_better(x, data, covariates.shape[1]):
                continue
            is_found = options.search and count <= _MOST_INDICATORS
        notes[name] = TakenAsCategories(name) if is_found else StraightLine(name, count)
        categories |= {name} if is_found else set()
    return categories, notes


def _categories_fit_better(x: Array, data: Data, n_candidates: int) -> bool:
    """Whether rows that share a value of x are still alike, once its straight line is removed."""
    line = np.c_[np.ones(len(x)), (x - x.mean()) / np.ptp(x)]
    if len(np.unique(x)) > MOST_CATEGORIES:  # an outlier may spoil the line, but makes no category
        line = np.c_[line, normal_scores(x[:, None])]
    with np.errstate(all="ignore"):  # a spread too extreme to square is refused later
        targets = Targets.of(replace(data, design=line), n_candidates)
        return likeness("", codes_of(x), targets, is_quantity=False) > 0


def with_dependence_in_categories(data: Data, covariates: pd.DataFrame) -> Data:
    """A covariate removes each subject's mean, but the subject's rows may stay dependent."""
    sizes = {each.name: len(each.levels) for each in data.encodings if each.levels is not None}
    name = max(sizes, key=sizes.__getitem__, default="")
    if sizes.get(name, 0) <= MOST_CATEGORIES or data.study.units is not None or len(data.names) < 2:
        return data
    codes = codes_of(covariates[name].astype(str))
    with np.errstate(all="ignore"):
        effects = sandwich_effect(Study(codes, None, codes, codes), Targets.of(data, 1).Z)
    if not (effect := np.median(effects)) > _HARMFUL_DESIGN_EFFECT:
        return data
    note = Remark(
        f"Rows that share a value of {name!r} stay dependent after the adjustment for it: a "
        f"correlation varies {effect:.1f} times as much as on independent rows, which makes false "
        f"edges. Use subject={name!r} in place of that covariate.",
        caution=True,
    )
    return suspecting(replace(data, notes=(*data.notes, note)), data, codes)
