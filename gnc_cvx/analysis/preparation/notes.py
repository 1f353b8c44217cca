"""The records of what was found in a table, and of what was done about it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from gnc_cvx.base.errors import counted, listing
from gnc_cvx.base.notes import Note, Spell

Treatment = Literal["dropped", "pairwise", "em", "imputed"]

_TREATMENTS = {
    "dropped": "those rows were dropped",
    "pairwise": "each correlation uses the rows that have both its variables",
    "em": "they were taken to be missing at random, and the correlations were corrected with EM",
    "imputed": "each correlation uses the rows that have both its variables, or a common "
    "neighbour where those are few",
}


@dataclass(frozen=True)
class MissingValues(Note):
    """With no count, the only missing values are cells that a remedy left out."""

    n_values: int = 0
    n_incomplete: int = 0
    n_rows: int = 0
    treatment: Treatment = "pairwise"
    weighed: bool = False  # whether the search judged each pair by its own rows
    cut_short: bool = False  # whether EM's time ran out
    are_few: bool = False  # whether they are too few to change the answer

    @property
    def routine(self) -> bool:
        return self.are_few and not self.cut_short

    @property
    def count(self) -> str:
        values = f"{self.n_values} missing value{'s' * (self.n_values > 1)}"
        return f"{values} in {self.n_incomplete} of {self.n_rows} rows"

    def words(self, spell: Spell) -> str:
        how = _TREATMENTS[self.treatment]
        if self.weighed:
            how = (
                "they were taken to be missing at random, and each pair was judged by the rows "
                "that have both its variables"
            )
        if self.treatment in ("em", "imputed"):
            how += f"; {spell('without', 'blanks')} turns this off"
        late = f" EM ran out of time, and was not used. Raise {spell('max_seconds')}."
        return (f"{self.count}: {how}." * bool(self.n_values) + late * self.cut_short).strip()

    @property
    def methods(self) -> str:
        lead = (
            f"The table had {self.count}"
            if self.n_values
            else "The cells left out counted as missing"
        )
        return (
            f"{lead}; {_TREATMENTS[self.treatment].replace('uses', 'used')}."
            + " The search weighed each pair by the rows behind it." * self.weighed
        )


@dataclass(frozen=True)
class Trap(Note):
    """`Finding` describes the fields."""

    remedy: str
    applied: bool
    problem: str
    response: str  # the remedy's action if it was applied, and otherwise the advice
    methods: str = ""
    instead: tuple[str, object] | None = None
    learn_would_help: bool = False
    unbounded: bool = False

    def words(self, spell: Spell) -> str:
        if self.applied:
            return (
                f"{self.problem} {self.response}; {spell('without', self.remedy)} turns this off."
            )
        instead = f", or use {spell(*self.instead)}." if self.instead else ""
        return f"{self.problem} {self.response}{instead}" + " Or use learn." * self.learn_would_help


def unbounded_by(notes: Iterable[Note]) -> Trap | None:
    """The trap, if any, that was left in and makes the likelihood unbounded."""
    return next((note for note in notes if isinstance(note, Trap) and note.unbounded), None)


@dataclass(frozen=True)
class UnorderedType(Note):
    columns: tuple[str, ...]

    def words(self, spell: Spell) -> str:
        return (
            f"The numbers in {listing(self.columns)} seem to be codes for unordered categories: "
            "their type is an unordered Categorical. They were fitted as quantities, which can "
            f"make false edges. Leave them out, or use {spell('covariates', list(self.columns))}."
        )


@dataclass(frozen=True)
class HeavyTails(Note):
    columns: tuple[str, ...]
    weighed: bool  # by the search, pair by pair; without it only the mean number of rows falls
    ranked: bool = False

    def words(self, spell: Spell) -> str:
        effect = (
            "it was counted as resting on fewer rows"
            if self.weighed
            else "fewer rows count where an information criterion chooses alpha"
        )
        done = (
            f"where a few rows carry a correlation, {effect}; {spell('without', 'wild_values')} "
            "turns this off."
        )
        if self.ranked:
            return f"Some rows are far out in many columns at once: {done}"
        return (
            f"Heavy tails or skew in {listing(self.columns, 6)}: {done} Logarithms, or "
            f"{spell('correlation', 'normal_scores')}, may suit such columns better."
        )

    @property
    def methods(self) -> str:
        return self.weighed * (
            f"For heavy tails or skew in {counted(len(self.columns), 'variable')}, the search "
            "judged their pairs by a lower effective sample size."
        )


@dataclass(frozen=True)
class NormalScores(Note):
    columns: tuple[str, ...]

    def words(self, spell: Spell) -> str:
        return (
            f"Some columns are far from Gaussian, above all {listing(self.columns[:3])}, so every "
            "column was replaced by the normal scores of its ranks. The precision matrix is that "
            f"of the scores, and has no units; {spell('correlation', 'pearson')} keeps the values."
        )

    @property
    def methods(self) -> str:
        return "Normal scores were chosen because columns were far from Gaussian."


@dataclass(frozen=True)
class NoItems(Note):
    most_levels: int

    def words(self, spell: Spell) -> str:
        return (
            f"No column is an item of up to {self.most_levels} levels, so Pearson correlations "
            "were used."
        )


@dataclass(frozen=True)
class ItemsAsMeasurements(Note):
    items: str
    reason: str

    def words(self, spell: Spell) -> str:
        return (
            f"Pearson correlations were used, though {self.items} may be ordinal, since "
            f"{self.reason}. Coarse items can then add weak false edges; "
            f"{spell('correlation', 'polychoric')} avoids them."
        )


@dataclass(frozen=True)
class ItemsAsOrdinal(Note):
    items: str
    n_measurements: int
    is_scored: bool = False

    @property
    def methods(self) -> str:
        scored = "Measurements beside the ordinal items were replaced by their normal scores."
        return scored if self.is_scored else ""

    def words(self, spell: Spell) -> str:
        others = f" and the other {counted(self.n_measurements, 'column')} as "
        if self.is_scored:
            others += "skewed measurements, by the normal scores of their ranks"
        else:
            others += "normal measurements"
        return (
            f"Polychoric correlations were used, taking {self.items} as ordinal"
            f"{others * bool(self.n_measurements)}. The edges are those of the normal variables "
            "behind the items."
        )


@dataclass(frozen=True)
class NearSingular(Note):
    variables: str
    replaced: bool  # by Pearson correlations

    def words(self, spell: Spell) -> str:
        outcome = (
            "Pearson correlations were used. Coarse items can then add weak false edges"
            if self.replaced
            else f"their edges may be far too strong. Set {spell('correlation', 'pearson')}, or "
            "add rows"
        )
        return (
            f"The polychoric correlations of {self.variables} are too close to singular for "
            f"their noise, so {outcome}."
        )


@dataclass(frozen=True)
class MostVariable(Note):
    n_kept: int
    n_columns: int

    routine = True

    def words(self, spell: Spell) -> str:
        return (
            f"Of {self.n_columns:,} columns, the {self.n_kept:,} with the largest variances were "
            "kept. The edges are given those alone."
        )

    @property
    def methods(self) -> str:
        return f"These were the most variable of {counted(self.n_columns, 'variable')}."
