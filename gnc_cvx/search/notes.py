"""The records of what the search did."""

from __future__ import annotations

from dataclasses import dataclass

from ..base.errors import counted
from ..base.notes import Note, Spell
from ..stage import Status


@dataclass(frozen=True)
class Moves(Note):
    start: int
    added: int
    dropped: int

    def words(self, spell: Spell) -> str:
        return (
            f"From Algorithm 1's {counted(self.start, 'edge')}, the search added {self.added:,} "
            f"and dropped {self.dropped:,}. The certificate covers the unpenalised fit on that "
            "graph, not the choice of graph."
        )

    @property
    def methods(self) -> str:
        return (
            "A local search under a penalised likelihood criterion then added "
            f"{counted(self.added, 'edge')} and removed {self.dropped:,}."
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
