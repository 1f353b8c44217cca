"""Columns that seem to describe the study, and the declarations that are proposed for them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.study.rows import LEAST_UNITS
from gnc_cvx.base.errors import listing
from gnc_cvx.base.notes import FALSE_ALARMS, Note, Spell
from gnc_cvx.core.linalg.matrices import Array, Indices

from .likeness import MOST_CATEGORIES, Targets, codes_of, is_whole, likeness

# A table with more columns of whole numbers is one of counts or items. Only those are then
# examined that are named like an identifier.
_MOST_CANDIDATES = 300

_MOST_COUNTERS = 3  # With more such columns, the table holds ranks.
_MOST_PAIRED = 8  # the columns among which a day and a beep are sought

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])id$|^id[\W_]|^(p|case|subj|subject)id$|^(subject|subj|subjno|rownames?|index)$)"
    r"|[a-z]I[Dd]$"
)


@dataclass(frozen=True)
class Subjects(Note):
    column: str
    count: int
    is_variable: bool
    time: tuple[str, ...]  # the columns that seem to order each subject's rows

    caution = True

    def words(self, spell: Spell) -> str:
        was = "fitted as a variable" if self.is_variable else "not used"
        measured = _if_measured(spell, [self.column]) if self.is_variable else ""
        time = f" with {spell('time', list(self.time))}" if self.time else ""
        return (
            f"Rows that share a value of {self.column!r} are alike, so its {self.count:,} values "
            f"seem to identify subjects or sites. It was {was}, which can make false edges. "
            f"{spell('subject', self.column)}{time} gives the graph within them. "
            f"{spell('cluster', self.column)} keeps their differences in the graph, and only "
            f"allows for the dependence.{measured}"
        )


@dataclass(frozen=True)
class Categories(Note):
    columns: tuple[str, ...]
    numbered: tuple[str, ...]  # those of them that hold numbers
    variables: tuple[str, ...]  # those of them that were fitted

    caution = True

    def words(self, spell: Spell) -> str:
        remedy = spell("covariates", list(self.columns))
        if self.numbered:
            remedy += f" with {spell('categorical', list(self.numbered))}"
        if not self.variables:
            return (
                f"Rows that share a value of {listing(self.columns)}, which was left out, are "
                f"alike in several columns. That can make false edges; {remedy} adjusts for it."
            )
        return (
            f"The numbers in {listing(self.variables)} seem to be codes for unordered categories: "
            "rows that share one are alike, in a way that no trend explains. They were fitted as "
            f"quantities, which can make false edges. Use {remedy}."
            f"{_if_measured(spell, list(self.variables))}"
        )


@dataclass(frozen=True)
class Counter(Note):
    columns: tuple[str, ...]
    evidence: str
    may_be_time: bool

    def words(self, spell: Spell) -> str:
        first = self.columns[0]
        remedy = f"declare what it is, as in {spell('subject', first)} or {spell('time', first)}"
        if self.may_be_time:
            remedy = f"if it gives the order of the rows, use {spell('time', list(self.columns))}"
        return (
            f"Column {listing(self.columns)} was fitted as a variable, but {self.evidence}. Leave "
            f"it out, or {remedy}.{_if_measured(spell, list(self.columns))}"
        )


def _if_measured(spell: Spell, columns: list[str]) -> str:
    return f" If it is a measurement, {spell('continuous', columns)} says so."


class _Candidate(NamedTuple):
    name: str
    codes: Indices
    is_number: bool
    is_variable: bool

    @property
    def n_values(self) -> int:
        return int(self.codes.max()) + 1


def with_proposals(data: Data, clean: Data) -> Data:
    """`data` with a note for each such column. `clean` is the same table, without copied rows."""
    view = clean.of_columns(clean.used)
    numbers = _whole_columns(view)
    candidates = [_Candidate(name, codes_of(x), True, True) for name, x in numbers.items()]
    alike = _alike(view, candidates + _unused_candidates(view))
    notes, subjects = list[Note](), view.study.subjects
    # A subject's sex or site groups the rows too, but declaring the subject accounts for those.
    finest = [each for each in alike if each.n_values > MOST_CATEGORIES]
    if finest and subjects is None:
        best = finest[0]
        time = _order_within(best.codes, candidates, view.study.is_timed)
        notes.append(Subjects(best.name, best.n_values, best.is_variable, time))
        data, named = suspecting(data, view, best.codes), {best.name, *time}
    else:
        time = () if subjects is None else _order_within(subjects, candidates, view.study.is_timed)
        if time:
            notes.append(Counter(time, "it never repeats within a subject", True))
        alike = [each for each in alike if each.name not in time]
        if alike:
            numbered = tuple(each.name for each in alike if each.is_number)
            fitted = tuple(each.name for each in alike if each.is_variable)
            notes.append(Categories(tuple(each.name for each in alike), numbered, fitted))
        named = {*time, *(each.name for each in alike)}
    notes += _counters({name: x for name, x in numbers.items() if name not in named}, view)
    if not notes and data.unused is None:
        return data  # which keeps all that it has computed
    return replace(data, notes=(*data.notes, *notes), unused=None)


def suspecting(data: Data, view: Data, codes: Indices) -> Data:
    """With these groups of `view`'s rows as the suspected units. Any other row is its own."""
    if data.study.units is not None or codes.max() + 1 < LEAST_UNITS:
        return data
    units = len(codes) + np.arange(data.study.row_numbers.max() + 1)
    units[view.study.row_numbers[codes >= 0]] = codes[codes >= 0]
    return replace(data, suspected_units=units)


def _whole_columns(data: Data) -> dict[str, Array]:
    """The variables of whole numbers whose type nobody has declared."""
    X, summary = data.values, data.summary
    likely = (summary.least % 1 == 0) & (summary.most % 1 == 0) & (summary.distinct > 2)
    columns = np.flatnonzero(likely & ~data.is_declared & ~data.items).tolist()
    if len(columns) > _MOST_CANDIDATES:
        columns = [j for j in columns if _ID_NAME.search(data.names[j])][:_MOST_CANDIDATES]
    return {data.names[j]: X[:, j] for j in columns if is_whole(X[:, j])}


def _unused_candidates(data: Data) -> list[_Candidate]:
    if data.unused is None:
        return []
    found = []
    for name, column in data.unused.iloc[data.study.row_numbers].items():
        is_number = column.dtype.kind in "iuf"
        if not is_number or is_whole(column.to_numpy(np.float64, na_value=np.nan)):
            found.append(_Candidate(str(name), codes_of(column), is_number, False))
    return found


def _alike(data: Data, candidates: list[_Candidate]) -> list[_Candidate]:
    """Those whose rows are alike, the clearest first."""
    if data.study.units is not None and data.study.subjects is None:
        # The rows of a cluster are known to be alike, and so are those of any coarser group.
        candidates = [each for each in candidates if each.n_values > data.study.units.max() + 1]
    if not candidates or len(data.names) < 2:
        return []
    targets, scores = Targets.of(data, len(candidates)), {}
    for name, codes, is_number, _ in candidates:
        # A subject's age may group the rows just as the identifier does, so a label wins a tie.
        bonus = 1.25 if not is_number or _ID_NAME.search(name) else 1.0
        scores[name] = bonus * likeness(name, codes, targets, is_quantity=is_number)
    return sorted((each for each in candidates if scores[each.name]), key=lambda c: -scores[c.name])


def _order_within(
    subjects: Indices, candidates: list[_Candidate], is_known: bool
) -> tuple[str, ...]:
    """One column or two whose values never repeat within a subject, though by chance many would."""
    if is_known or (subjects < 0).any():
        return ()
    pairs, n = _n_equal_pairs(subjects), len(subjects)

    def shortfall(codes: Indices) -> tuple[float, float]:
        """The ties within subjects, and how many chance would give."""
        expected = pairs * _n_equal_pairs(codes) / math.comb(n, 2)
        return _n_equal_pairs(subjects * (codes.max() + 2) + codes), expected

    ties = {each.name: shortfall(each.codes) for each in candidates}
    fewer = [each for each in candidates if ties[each.name][0] < ties[each.name][1]]
    fewer.sort(
        key=lambda each: (ties[each.name][0] - ties[each.name][1]) / ties[each.name][1] ** 0.5
    )
    kept = [each for each in candidates if any(each is other for other in fewer[:_MOST_PAIRED])]
    choices: dict[tuple[str, ...], Indices] = {(each.name,): each.codes for each in kept}
    choices |= {
        (a.name, b.name): a.codes * (b.n_values + 1) + b.codes for a, b in combinations(kept, 2)
    }
    for names, codes in choices.items():
        found, expected = shortfall(codes)
        if not found and expected > math.log(len(candidates) ** len(names) / FALSE_ALARMS):
            return names
    return ()


def _n_equal_pairs(codes: Indices) -> float:
    counts = np.unique(codes, return_counts=True)[1]
    return float(counts @ (counts - 1) / 2)


def _counters(numbers: dict[str, Array], data: Data) -> list[Note]:
    """The columns that number the rows, or that look like labels by their counts or names."""
    counting = [name for name, x in numbers.items() if _lacks_ties(x, len(numbers))]
    if len(counting) > _MOST_COUNTERS:
        counting = []
    may_be_time = not data.study.is_timed and data.study.units is None
    no_ties = "it seems to number the rows: its whole numbers lie close together, and none repeats"
    notes: list[Note] = [Counter((name,), no_ties, may_be_time) for name in counting]
    rest = [name for name in numbers if name not in counting]
    balanced = [name for name in rest if _is_balanced(numbers[name], len(numbers))]
    named = [name for name in rest if name not in balanced and _ID_NAME.search(name)]
    for names, evidence in (
        (balanced, "it has about as many rows for each value, as subjects and times of a study do"),
        (named, "it is named like an identifier"),
    ):
        if 0 < len(names) <= _MOST_COUNTERS:
            notes.append(Counter(tuple(names), evidence, False))
    return notes


def _is_balanced(x: Array, n_candidates: int) -> bool:
    """Whether its many values are far more evenly frequent than even uniform draws would be."""
    counts = np.unique(x[~np.isnan(x)], return_counts=True)[1]
    if len(counts) <= MOST_CATEGORIES or counts.mean() < 2:
        return False
    chi2 = len(counts) * counts.var() / counts.mean()
    return bool(
        chi2 < len(counts) / 2 and chdtr(len(counts) - 1, chi2) < FALSE_ALARMS / n_candidates
    )


def _lacks_ties(x: Array, n_candidates: int) -> bool:
    """Among n random whole numbers that lie g apart on average, about n / 2g pairs are equal."""
    x = np.sort(x[~np.isnan(x)])
    if len(x) < 4 or not np.diff(x).all():
        return False
    middle = x[len(x) // 4 : len(x) - len(x) // 4]
    gap = np.ptp(middle) / (len(middle) - 1)
    return bool(len(x) / (2 * gap) > math.log(n_candidates / FALSE_ALARMS))
