"""A fit as the package itself holds it. Users get it wrapped in a `Fit`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.errors import counted
from ..certificate.cones import Constraint
from ..correlation import Data, Moments
from ..linalg.inverse import invert
from ..linalg.matrices import Array, Indices, SparseSymmetric, fields_only
from ..stage import Stage, Status
from .left_out import NOT_CHECKED, LeftOut
from .nodes import MEASURES, communities, measures
from .selection import Selection


def partial_correlations(stage: Stage) -> SparseSymmetric:
    psi = stage.psi
    unit = psi.scaled(psi.diagonal**-0.5)
    return SparseSymmetric(np.ones(len(psi.diagonal)), psi.rows, psi.cols, -unit.values)


class Resamples(NamedTuple):
    n_resamples: int
    n_no_solution: int
    n_uncertified: int
    frequency: SparseSymmetric
    interval: Array  # (2, edges), in the order of the last stage's entries
    node_interval: Array | None = None  # (2, measures, d); older files lack these two
    cs_coefficient: float | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    alpha: float
    stages: tuple[Stage, ...]
    moments: Moments
    options: dict[str, Any]
    refit: Stage | None = None
    selection: Selection | None = None
    stability: Resamples | None = None
    remarks: tuple[str, ...] = ()  # on how the graph was chosen
    ordinary: bool = False  # whether C is, to all appearances, that of independent Gaussian rows
    # If it is not, the table, for the variances of `infer`. It is never stored.
    rows: Data | None = None
    constraints: tuple[Constraint, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A model that is passed on does not take its table with it."""
        return fields_only(self) | {"rows": None}

    @property
    def names(self) -> tuple[str, ...]:
        return self.moments.names

    @property
    def certified(self) -> bool:
        return all(stage.status is Status.OPTIMAL for stage in self.all_stages)

    @property
    def psi(self) -> SparseSymmetric:
        return self.final.psi

    @property
    def n_edges(self) -> int:
        return self.final.n_edges

    @property
    def edges(self) -> pd.DataFrame:
        partial, names = self.partial(), np.array(self.names, dtype=object)
        rows, cols = partial.rows, partial.cols
        columns = {
            "source": names[rows],
            "target": names[cols],
            "partial_correlation": partial.values,
        }
        if self.stability is not None:
            columns["stability"] = self.stability.frequency.at(rows, cols)
            columns["lower"], columns["upper"] = self.stability.interval
        order: Indices = np.lexsort((cols, rows, -np.abs(partial.values)))
        return pd.DataFrame({name: column[order] for name, column in columns.items()})

    def measures(self) -> Array:
        inverse = invert(self.psi) if self.constraints else None
        return measures(self.psi, 1.0 if inverse is None else inverse.dense().diagonal())

    @cached_property
    def nodes(self) -> pd.DataFrame:
        columns = dict(zip(MEASURES, self.measures(), strict=True))
        table = pd.DataFrame(columns, pd.Index(self.names, name="name"))
        table["community"] = communities(self.partial(), self.options["random_state"])
        if self.stability is not None and (interval := self.stability.node_interval) is not None:
            for k, name in enumerate(MEASURES):
                table[f"{name}_lower"], table[f"{name}_upper"] = interval[:, k]
        return table

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of this fit should know, as sentences."""
        notes = list(self.moments.notes)
        if self.moments.repair_distance:
            notes.append(
                f"min_eigenvalue={self.options['min_eigenvalue']:g} moved the correlation matrix "
                f"by {self.moments.repair_distance:.3g} in Frobenius norm."
            )
        notes += self.remarks
        if self.constraints:
            notes.append(
                f"Every stage was solved under {counted(len(self.constraints), 'constraint')}."
            )
        if self.n_edges == 0:
            notes.append(f"The graph is empty: {self._why_empty()}.")
        if self.selection is not None and self.refit is None and (shrunk := self.n_shrunk()):
            notes.append(
                f"The penalty still shrinks {shrunk:,} of the {counted(self.n_edges, 'edge')}; "
                "refit=True gives the same graph without shrinkage, and learn (gnc.learn, or "
                "gnc-cvx learn) looks for a better one."
            )
        if (resampled := self.stability) is not None:
            notes.append(
                f"Of {resampled.n_resamples} resamples, {resampled.n_no_solution} had no solution "
                f"and {resampled.n_uncertified} no certificate; stability uses the rest."
            )
            if (coefficient := resampled.cs_coefficient) is not None:
                notes.append(
                    f"The case-dropping stability coefficient of strength is {coefficient:.2f}"
                    + ", too low to rank the variables by it" * (coefficient < 0.25)
                    + "."
                )
        if isinstance(self.moments.C, LeftOut):
            notes.append(NOT_CHECKED)
        return tuple(notes)

    @property
    def all_stages(self) -> tuple[Stage, ...]:
        return self.stages if self.refit is None else (*self.stages, self.refit)

    @property
    def final(self) -> Stage:
        return self.all_stages[-1]

    def partial(self) -> SparseSymmetric:
        return partial_correlations(self.final)

    def headline(self) -> str:
        return (
            f"{counted(self.n_edges, 'edge')} among {counted(len(self.names), 'variable')} at "
            f"alpha {self.alpha:.4g}, {'certified' if self.certified else 'NOT certified'}"
        )

    def n_shrunk(self) -> int:
        psi, weights = self.stages[-1].psi, self.stages[-1].L
        return int(np.count_nonzero(weights.at(psi.rows, psi.cols)))

    def _why_empty(self) -> str:
        largest = self.moments.C.largest()
        if len(self.names) == 1:
            return "there is only one variable"
        if not self.certified:
            return "the solver stopped before it found an edge"
        if self.options.get("search") and len(self.remarks) > 1:
            return "the search fell short before it could certify an edge"
        if self.options.get("search"):
            return f"the search found no edge worth its price on {self.moments.n_samples} rows"
        if self.selection is not None:
            if not any(s == "optimal" for s in self.selection.statuses[1:]) and largest > 0:
                return "no smaller alpha gave a certified fit; min_eigenvalue=0.01 may help"
            return (
                f"by {self.selection.criterion}, no graph with edges did better on "
                f"{self.moments.n_samples} rows, whose largest correlation is {largest:.2f}"
            )
        if self.constraints:
            return "alpha and the constraints together allow no edge"
        if self.options["penalty_factor"] is not None:
            return "no correlation exceeds alpha times its penalty_factor"
        return f"no correlation exceeds alpha; try an alpha under {largest:.3g}"
