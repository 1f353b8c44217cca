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
from scipy import sparse

from ..base.errors import InputError
from ..base.memory import check_memory
from ..linalg.inverse import invert
from ..linalg.matrices import Array, SparseSymmetric, fields_only, read_only
from ..stage import Stage
from .display import encodable, fit_as_html, fit_as_text
from .estimate import Estimate
from .saving import save
from .selection import Selection

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class Stability:
    """Bootstrap results. Resamples with no solution or no certificate are counted, and left out.

    `cs_coefficient` is bootnet's case-dropping stability of strength: the largest share of the
    rows that can go while, in 95 % of draws, the strengths still correlate at 0.7 with the fit's.
    """

    n_resamples: int
    n_no_solution: int
    n_uncertified: int
    _frequency: SparseSymmetric = field(repr=False)
    cs_coefficient: float | None = None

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
    sparse_precision : scipy.sparse.csr_array of shape (d, d)
        Θ without its zeros. The dense matrices are formed only when they are read.
    inverse_correlation, partial_correlation : ndarray of shape (d, d)
        Ψ, and −Ψ_ij / √(Ψ_ii Ψ_jj) with a unit diagonal.
    correlation_matrix : ndarray of shape (d, d)
        The C that the stages were solved for.
    edges : DataFrame
        `source`, `target` and `partial_correlation`, strongest first. With `n_resamples`, also
        `stability`, and `lower` and `upper`, a 95 % bootstrap interval.
    nodes : DataFrame
        By name: `strength` and `expected_influence`, the sums of the sizes and of the signed
        values of its edges; `predictability`, the share of its variance that its neighbours
        explain; and `community`. With `n_resamples`, the first three have 95 % intervals, such as
        `strength_lower` and `strength_upper`.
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

    _estimate: Estimate

    __getstate__ = fields_only

    @property
    def alpha(self) -> float:
        return self._estimate.alpha

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self._estimate.stages

    @property
    def refit(self) -> Stage | None:
        return self._estimate.refit

    @property
    def selection(self) -> Selection | None:
        return self._estimate.selection

    @cached_property
    def stability(self) -> Stability | None:
        resamples = self._estimate.stability
        return None if resamples is None else Stability(*resamples[:4], resamples.cs_coefficient)

    @property
    def names(self) -> tuple[str, ...]:
        return self._estimate.moments.names

    @property
    def n_samples(self) -> int | None:
        return self._estimate.moments.n_samples

    @property
    def options(self) -> Mapping[str, Any]:
        return MappingProxyType(self._estimate.options)

    @property
    def repair_distance(self) -> float:
        return self._estimate.moments.repair_distance

    @cached_property
    def correlation_matrix(self) -> Array:
        return read_only(self._estimate.moments.C.dense())

    @property
    def certified(self) -> bool:
        return self._estimate.certified

    @property
    def n_edges(self) -> int:
        return self._estimate.final.n_edges

    @property
    def inverse_correlation(self) -> Array:
        return self._estimate.final.solution

    @cached_property
    def precision(self) -> Array:
        return read_only(self._estimate.psi.scaled(1 / self._estimate.moments.scale).dense())

    @property
    def sparse_precision(self) -> sparse.csr_array:
        return self._estimate.psi.scaled(1 / self._estimate.moments.scale).csr()

    @cached_property
    def covariance(self) -> Array:
        check_memory(len(self.names), 3, "The covariance", "Use sparse_precision.")
        if (inverse := invert(self._estimate.psi)) is None:  # only a file can hold such a matrix
            raise InputError("The saved fit is damaged: its matrix has no inverse. Fit again.")
        return read_only(
            inverse.dense() * np.outer(self._estimate.moments.scale, self._estimate.moments.scale)
        )

    @cached_property
    def partial_correlation(self) -> Array:
        return read_only(self._estimate.partial().dense())

    @property
    def edges(self) -> pd.DataFrame:
        return self._estimate.edges

    @property
    def nodes(self) -> pd.DataFrame:
        return self._estimate.nodes.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of this fit should know, as sentences."""
        return self._estimate.notes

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
        save(self._estimate, path)

    def __repr__(self) -> str:
        return f"<Fit: {self._estimate.headline()}>"

    def __str__(self) -> str:
        return encodable(fit_as_text(self._estimate))

    def _repr_html_(self) -> str:
        return fit_as_html(self._estimate)


def estimate_of(fit: Fit) -> Estimate:
    """The package's own view of a fit."""
    return fit._estimate
