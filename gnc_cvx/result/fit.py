"""What a fit returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..base.errors import counted
from ..base.matrices import Array, Indices, SparseSymmetric, fields_only, read_only
from ..certificate.inverse import invert
from ..correlation import Moments
from ..stage import Stage, Status

if TYPE_CHECKING:
    import networkx


def partial_correlations(stage: Stage) -> SparseSymmetric:
    psi = stage._psi
    unit = psi.scaled(psi.diagonal**-0.5)
    return SparseSymmetric(np.ones(len(psi.diagonal)), psi.rows, psi.cols, -unit.values)


@dataclass(frozen=True)
class Selection:
    """How alpha was chosen. The tuples have an entry for each alpha tried, largest first.

    A point's status is "optimal", "no_solution" or "uncertified"; unless it is "optimal" its
    score is NaN and it is never chosen. Lower scores are better, but "stars" takes the
    smallest alpha whose score, the instability, is within 0.05.
    """

    criterion: str
    alphas: tuple[float, ...]
    scores: tuple[float, ...]
    n_edges: tuple[int | None, ...]
    statuses: tuple[str, ...]
    index: int | None
    explanation: str

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "alpha": self.alphas,
                "score": self.scores,
                "n_edges": pd.array(list(self.n_edges), dtype="Int64"),
                "status": self.statuses,
                "chosen": [k == self.index for k in range(len(self.alphas))],
            }
        )


@dataclass(frozen=True, eq=False)
class Stability:
    """Bootstrap results. Resamples with no solution or no certificate are counted, and left out."""

    n_resamples: int
    n_no_solution: int
    n_uncertified: int
    _frequency: SparseSymmetric = field(repr=False)
    _interval: Array = field(repr=False)  # (2, edges), in the order of the last stage's entries

    @property
    def frequency(self) -> Array:
        """The share of the resamples that chose each pair, whether or not the fit did."""
        return read_only(self._frequency.dense())


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted graph, with every stage and its certificate.

    Attributes
    ----------
    precision, covariance : ndarray of shape (d, d)
        Θ in the data's units (unit scale for rank correlations), and its inverse.
    inverse_correlation, partial_correlation : ndarray of shape (d, d)
        Ψ, and −Ψ_ij / √(Ψ_ii Ψ_jj) with a unit diagonal.
    correlation_matrix : ndarray of shape (d, d)
        The C that the stages were solved for.
    edges : DataFrame
        `source`, `target` and `partial_correlation`, strongest first. With `n_resamples`, also
        `stability`, and `lower` and `upper`, a 95 % bootstrap interval.
    stages : tuple of Stage
    refit : Stage or None
        With `refit=True`, the unpenalised fit that the matrices above come from.
    certified : bool
        Whether every stage is optimal.
    selection : Selection or None
    stability : Stability or None
    repair_distance : float
        How far `min_eigenvalue` moved C, in Frobenius norm.
    alpha, names, n_samples, options, notes
    """

    alpha: float
    stages: tuple[Stage, ...]
    refit: Stage | None
    _moments: Moments
    _options: tuple[tuple[str, Any], ...]
    selection: Selection | None = None
    stability: Stability | None = None

    __getstate__ = fields_only

    @property
    def names(self) -> tuple[str, ...]:
        return self._moments.names

    @property
    def n_samples(self) -> int | None:
        return self._moments.n_samples

    @property
    def options(self) -> Mapping[str, Any]:
        return MappingProxyType(dict(self._options))

    @property
    def repair_distance(self) -> float:
        return self._moments.repair_distance

    @property
    def correlation_matrix(self) -> Array:
        return read_only(self._moments.C)

    @property
    def certified(self) -> bool:
        return all(stage.status is Status.OPTIMAL for stage in self._all_stages)

    @property
    def n_edges(self) -> int:
        return self._final.n_edges

    @property
    def inverse_correlation(self) -> Array:
        return self._final.solution

    @cached_property
    def precision(self) -> Array:
        return read_only(self._final._psi.scaled(1 / self._moments.scale).dense())

    @cached_property
    def covariance(self) -> Array:
        inverse = invert(self._final._psi)
        assert inverse is not None  # every stage's solution is positive definite
        return read_only(inverse.dense() * np.outer(self._moments.scale, self._moments.scale))

    @cached_property
    def partial_correlation(self) -> Array:
        return read_only(self._partial().dense())

    @property
    def edges(self) -> pd.DataFrame:
        partial, names = self._partial(), np.array(self.names, dtype=object)
        rows, cols = partial.rows, partial.cols
        columns = {
            "source": names[rows],
            "target": names[cols],
            "partial_correlation": partial.values,
        }
        if self.stability is not None:
            columns["stability"] = self.stability.frequency[rows, cols]
            columns["lower"], columns["upper"] = self.stability._interval
        order: Indices = np.lexsort((cols, rows, -np.abs(partial.values)))
        return pd.DataFrame({name: column[order] for name, column in columns.items()})

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of this fit should know, as sentences."""
        notes = list(self._moments.notes)
        if self.repair_distance:
            notes.append(
                f"min_eigenvalue={self.options['min_eigenvalue']:g} moved the correlation matrix "
                f"by {self.repair_distance:.3g} in Frobenius norm."
            )
        if self.n_edges == 0:
            notes.append(f"The graph is empty: {self._why_empty()}.")
        if self.selection is not None and self.refit is None and (shrunk := self._n_shrunk()):
            notes.append(
                f"The penalty still shrinks {shrunk:,} of the {counted(self.n_edges, 'edge')}; "
                "refit=True gives the same graph without shrinkage."
            )
        if (resampled := self.stability) is not None:
            notes.append(
                f"Of {resampled.n_resamples} resamples, {resampled.n_no_solution} had no solution "
                f"and {resampled.n_uncertified} no certificate; stability uses the rest."
            )
        return tuple(notes)

    def to_networkx(self) -> networkx.Graph:
        """Every variable as a node. Edges carry the columns of `edges`, and `weight`, the size."""
        import networkx

        graph = networkx.Graph(alpha=self.alpha)
        graph.add_nodes_from(self.names)
        for edge in self.edges.to_dict("records"):
            ends = edge.pop("source"), edge.pop("target")
            graph.add_edges_from([(*ends, {**edge, "weight": abs(edge["partial_correlation"])})])
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, whole or not at all; `gnc_cvx.load` reads it back exactly."""
        from .saved import save  # a convenience that reaches into a later layer

        save(self, path)

    def __repr__(self) -> str:
        return f"<Fit: {self._headline()}>"

    def __str__(self) -> str:
        from .display import fit_as_text

        return fit_as_text(self)

    def _repr_html_(self) -> str:
        from .display import fit_as_html

        return fit_as_html(self)

    @property
    def _all_stages(self) -> tuple[Stage, ...]:
        return self.stages if self.refit is None else (*self.stages, self.refit)

    @property
    def _final(self) -> Stage:
        return self._all_stages[-1]

    def _partial(self) -> SparseSymmetric:
        return partial_correlations(self._final)

    def _headline(self) -> str:
        return (
            f"{counted(self.n_edges, 'edge')} among {counted(len(self.names), 'variable')} at "
            f"alpha {self.alpha:.4g}, {'certified' if self.certified else 'NOT certified'}"
        )

    def _n_shrunk(self) -> int:
        last = self.stages[-1]
        return int(np.count_nonzero(last._weights.dense()[last._psi.rows, last._psi.cols]))

    def _why_empty(self) -> str:
        largest = np.abs(np.triu(self._moments.C, 1)).max()
        if len(self.names) == 1:
            return "there is only one variable"
        if not self.certified:
            return "the solver stopped before it found an edge"
        if self.selection is not None:
            if not any(s == "optimal" for s in self.selection.statuses[1:]) and largest > 0:
                return "no smaller alpha gave a certified fit; min_eigenvalue=0.01 may help"
            return (
                f"by {self.selection.criterion}, no graph with edges did better on "
                f"{self.n_samples} rows, whose largest correlation is {largest:.2f}"
            )
        if self.options["penalty_factor"] is not None:
            return "no correlation exceeds alpha times its penalty_factor"
        return f"no correlation exceeds alpha; try an alpha under {largest:.3g}"
