"""What a fit holds, and the matrices and tables that follow directly from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gnc_cvx.analysis.correlation import Data, Moments
from gnc_cvx.analysis.study import Column, Columns
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.memory import check_memory
from gnc_cvx.base.notes import Note
from gnc_cvx.core.linalg.inverse import invert
from gnc_cvx.core.linalg.matrices import Array, SparseSymmetric, fields_only, read_only
from gnc_cvx.core.models import Model
from gnc_cvx.core.nonconvex import GlobalMinimum
from gnc_cvx.core.penalties import WITH_L0, Derivative, total_penalty
from gnc_cvx.core.stage import Stage, Status

from .selection import Selection
from .stability import Stability
from .temporal import Temporal

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False, repr=False)
class FitData:
    """The data of a `Fit`, whose docstring describes the attributes.

    The modules that describe, display and save a fit import this class, and `Fit` imports them.
    """

    alpha: float
    stages: tuple[Stage, ...]
    refit: Stage | None = None
    selection: Selection | None = None
    stability: Stability | None = None
    global_minimum: GlobalMinimum | None = None
    _: KW_ONLY  # these are for the package itself
    moments: Moments
    settings: dict[str, Any]
    model: Model
    refit_model: Model | None = None  # if it differs, as when the search adds hidden factors
    search_solution: Array | None = None  # the global search's matrix, if the stage starts from it
    remarks: tuple[Note, ...] = ()  # on how the graph was chosen
    ordinary: bool = False  # whether C is, to all appearances, that of independent Gaussian rows
    rows: Data | None = None  # if it is not, the table, for the variances of `infer`
    given_columns: Columns | None = None  # None if all are ordinary variables, and in older files
    rows_of_edges: Array | None = None  # with missing values, the rows that have both ends of each
    temporal_effects: Temporal | None = None
    between_fit: Self | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A model that is passed on does not take its table with it."""
        return fields_only(self) | {"rows": None}

    @property
    def names(self) -> tuple[str, ...]:
        return self.moments.names

    @property
    def column_roles(self) -> Columns:
        """Where the file of a fit does not have them, they follow from its options, or are None."""
        if self.given_columns is not None:
            return self.given_columns
        special = {name: Column("covariate", None) for name in self.moments.covariates}
        if self.settings["correlation"] == "polychoric" and self.moments.correlation is None:
            special |= {name: Column(type=None) for name in self.names}
        special |= {self.names[j]: Column("set aside", None) for j in self.moments.isolated}
        return Columns((*self.names, *self.moments.covariates), special)

    @property
    def columns(self) -> pd.DataFrame:
        return self.column_roles.table()

    @property
    def temporal(self) -> pd.DataFrame | None:
        return None if self.temporal_effects is None else self.temporal_effects.table(self.names)

    @property
    def n_samples(self) -> int | None:
        return self.moments.n_samples

    @property
    def options(self) -> Mapping[str, Any]:
        return MappingProxyType(self.settings)

    @property
    def repair_distance(self) -> float:
        return self.moments.repair_distance

    @property
    def all_stages(self) -> tuple[Stage, ...]:
        return self.stages if self.refit is None else (*self.stages, self.refit)

    @property
    def final(self) -> Stage:
        """The stage that the matrices come from."""
        return self.refit or self.stages[-1]

    @property
    def final_model(self) -> Model:
        """The model of the stage that the matrices come from."""
        return self.refit_model or self.model

    @property
    def searched(self) -> bool:
        """Whether the refit is on the search's graph, and not on the last stage's."""
        return bool(self.settings.get("search"))  # the first files lack the option

    @property
    def for_prediction(self) -> bool:
        return self.settings.get("goal") == "prediction"

    @property
    def stages_certified(self) -> bool:
        return all(stage.status is Status.OPTIMAL for stage in self.all_stages)

    @property
    def certified(self) -> bool:
        is_unproved = self.global_minimum and self.global_minimum.status is not Status.OPTIMAL
        return self.stages_certified and not is_unproved

    @property
    def start(self) -> Array | None:
        """The matrix that gave the first stage its weights, if that stage is not the lasso."""
        return self.settings.get("start") if self.search_solution is None else self.search_solution

    @property
    def derivative(self) -> Derivative | None:
        """That of the penalty, or None for a user's function, which a fit does not keep."""
        name = self.settings["penalty"]
        return Derivative(name, self.alpha, self.settings["gamma"]) if name in WITH_L0 else None

    @property
    def objective(self) -> float | None:
        final, derivative = self.final, self.derivative
        if derivative is None or final.parts or not WITH_L0[self.settings["penalty"]].value:
            return None
        psi = final.psi
        weighted_sum = 2 * float(final.L.at(psi.rows, psi.cols) @ np.abs(psi.values))
        loss = final.certificate.objective - weighted_sum
        return loss + total_penalty(psi, derivative, self.settings["penalty_factor"])

    @property
    def n_edges(self) -> int:
        return self.final.n_edges

    @cached_property
    def correlation_matrix(self) -> Array:
        return read_only(self.moments.C.dense())

    @property
    def inverse_correlation(self) -> Array:
        return self.final.solution

    @property
    def _inverse_correlation(self) -> SparseSymmetric:
        final = self.final
        return SparseSymmetric.from_dense(final.solution) if final.rank else final.psi

    @property
    def factors(self) -> pd.DataFrame:
        loadings = self.final.loadings
        columns = [f"factor_{k + 1}" for k in range(self.final.rank)]
        return pd.DataFrame(loadings, pd.Index(self.names, name="name"), columns)

    @cached_property
    def precision(self) -> Array:
        return read_only(self._inverse_correlation.rescale(1 / self.moments.scale).dense())

    @property
    def sparse_precision(self) -> sparse.csr_array:
        return self.final.psi.rescale(1 / self.moments.scale).csr()

    @cached_property
    def covariance(self) -> Array:
        check_memory(len(self.names), 3, "The covariance", "Use sparse_precision.")
        inverse = invert(self._inverse_correlation)
        if inverse is None:  # only a file can hold such a matrix
            raise InputError("The saved fit is damaged: its matrix has no inverse. Fit again.")
        return read_only(inverse.dense() * np.outer(self.moments.scale, self.moments.scale))

    @cached_property
    def partial_correlation(self) -> Array:
        return read_only(self.final.partial.dense())

    @property
    def edges(self) -> pd.DataFrame:
        partial, names = self.final.partial, np.array(self.names, dtype=object)
        rows, cols = partial.rows, partial.cols
        columns = {
            "source": names[rows],
            "target": names[cols],
            "partial_correlation": partial.values,
        }
        if self.stability is not None:
            columns["stability"] = self.stability.shares.at(rows, cols)
            columns["lower"], columns["upper"] = self.stability.interval
        order = np.lexsort((cols, rows, -np.abs(partial.values)))
        return pd.DataFrame({name: column[order] for name, column in columns.items()})

    def with_notes(self, *notes: Note) -> Self:
        return replace(self, moments=replace(self.moments, notes=(*self.moments.notes, *notes)))

    def to_networkx(self) -> networkx.Graph:
        """Every variable as a node. Edges carry the columns of `edges`, and `weight`, the size."""
        import networkx

        graph = networkx.Graph(alpha=self.alpha)
        graph.add_nodes_from(self.names)
        for edge in self.edges.to_dict("records"):
            ends = edge.pop("source"), edge.pop("target")
            graph.add_edges_from([(*ends, {**edge, "weight": abs(edge["partial_correlation"])})])
        return graph
