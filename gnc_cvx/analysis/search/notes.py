"""The records of what the search did."""

from __future__ import annotations

from dataclasses import dataclass

from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import Note, Spell
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.core.stage import Status


@dataclass(frozen=True)
class Moves(Note):
    start: int
    added: int
    dropped: int
    n_factors: int = 0
    hidden: int | str | None = None  # what was asked for
    is_exact: bool = False  # whether a branch and bound followed the local search
    is_out_of_work: bool = False

    def words(self, spell: Spell) -> str:
        moves = (
            f"From Algorithm 1's {counted(self.start, 'edge')}, the search added {self.added:,} "
            f"and dropped {self.dropped:,}."
        )
        if self.is_exact:
            return moves
        if self.is_out_of_work:
            moves += (
                " Its step with the exact likelihood used up its budget of work, so a slightly "
                "better graph may be near."
            )
        factors = counted(self.n_factors, "hidden factor")
        if self.hidden == "auto" and not self.n_factors:
            moves += " The fit has no hidden factor."
        elif isinstance(self.hidden, int) and self.n_factors < self.hidden:
            moves += f" Of the {self.hidden} asked for, it could fit only {factors}."
        if not self.n_factors:
            return (
                f"{moves} The certificate covers the unpenalised fit on that graph, not the choice "
                "of graph."
            )
        return (
            f"{moves} The edges are those given {factors}. The certificate covers the unpenalised "
            "fit on that graph and in the factors' directions, not the choice of either."
        )

    @property
    def methods(self) -> str:
        search = "A local search and a branch and bound" if self.is_exact else "A local search"
        moves = (
            f"{search} under a penalised likelihood criterion then added "
            f"{counted(self.added, 'edge')} and removed {self.dropped:,}."
        )
        moves += " The local search stopped at a limit on its work." * self.is_out_of_work
        if self.n_factors:
            moves += (
                f" It estimated {counted(self.n_factors, 'hidden factor')} together with the "
                "graph, whose edges are conditional on them."
            )
            moves += " An extended BIC chose their number." * (self.hidden == "auto")
        return moves


@dataclass(frozen=True, eq=False)
class SharedCause(Note):
    """A hidden factor would fit much better than the graph that was returned."""

    weights: Array  # (d, k): the factors' scores are these sums of the standardised columns
    column: str = ""  # one that was left out, and explains them

    caution = True

    def words(self, spell: Spell) -> str:
        known = f"If you know the cause, name it in {spell('covariates')}."
        if self.column:
            known = (
                f"Column {self.column!r}, which was left out, explains much of that factor; "
                f"{spell('covariates', [self.column])} adjusts for it."
            )
        return (
            "Something seems to move many columns at once, as age, a batch or the market does: a "
            "hidden factor fits much better than this graph, so many of its edges may be false. "
            f"{known} Otherwise, {spell('hidden', 'auto')} gives the graph given such factors."
        )


@dataclass(frozen=True)
class CommonFactor(Note):
    """In place of `SharedCause`, for a table of items."""

    def words(self, spell: Spell) -> str:
        return (
            "The items share a common factor, as those of a scale are meant to. Their edges "
            f"include its effect. {spell('hidden', 'auto')} would take it out, but on a scale that "
            "seldom gives a better graph."
        )


@dataclass(frozen=True)
class UnfinishedCheck(Note):
    def words(self, spell: Spell) -> str:
        return (
            "Time ran out during the check for a cause that moves many columns at once, so one "
            f"may have been missed. Raise {spell('max_seconds')} to finish it."
        )


@dataclass(frozen=True)
class HubAsFactor(Note):
    column: str

    caution = True

    def words(self, spell: Spell) -> str:
        return (
            f"A hidden factor is almost the same as column {self.column!r}, so it may have taken "
            "the place of that column's edges. If the column is itself the cause, "
            f"{spell('hidden', 0)} keeps its edges, and {spell('covariates', [self.column])} "
            "adjusts for it."
        )


@dataclass(frozen=True)
class FactorsLeftOut(Note):
    cause: str  # what the fit with factors ran into

    shortfall = True
    methods = "The model with hidden factors had no certified fit, so none was used."

    def words(self, spell: Spell) -> str:
        return (
            f"The best model with hidden factors had no certified fit ({self.cause}), so this is "
            "the graph without any. That can happen when a factor is almost one of the columns; "
            f"if so, name that column in {spell('covariates')}."
        )


@dataclass(frozen=True)
class Shortfall(Note):
    cause: str  # what the best graph ran into
    n_edges: int  # of that graph

    shortfall = True

    def words(self, spell: Spell) -> str:
        if self.cause == Status.TIME_LIMIT:
            return (
                "Time ran out, so this is the best graph that was certified by then, and it may "
                f"lack edges. Raise {spell('max_seconds')} for the whole answer."
            )
        return (
            f"The best graph had {counted(self.n_edges, 'edge')} but no certified fit "
            f"({self.cause}), so its weakest were left out. {spell('min_eigenvalue', 0.01)} may "
            "let them stay."
        )

    @property
    def methods(self) -> str:
        if self.cause == Status.TIME_LIMIT:
            return "The search was cut short by a time limit."
        return "Its weakest edges were left out, since the whole graph had no certified fit."
