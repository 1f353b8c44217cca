"""What a fit returns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from gnc_cvx.base.errors import prefixing_warnings, warn
from gnc_cvx.base.labels import group_of_each
from gnc_cvx.base.notes import keyword
from gnc_cvx.base.terminal import encodable
from gnc_cvx.core.linalg.matrices import fields_only

from .data import FitData
from .display import fit_as_html, fit_as_text, headline
from .firmness import evidence_of
from .nodes import node_table
from .notes import notes_of
from .saving import save


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitData):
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
    evidence : Series
        For each row of `edges`, "firm" if another sample of this size would probably show it too,
        and otherwise "marginal". It is missing without `n_samples`, and for prediction.
    temporal : DataFrame or None
        With `lags`, a row for each effect of an earlier value on a later one, the surest first:
        `source`, `target`, `lag`, and the columns of `infer`. `estimate` is in standard deviations.
    between : Fit or None
        With ten subjects or more, the fit of their means.
    nodes : DataFrame
        By name: `strength` and `expected_influence`, the sums of the sizes and of the signed
        values of its edges; `predictability`, the share of its variance that its neighbours
        explain; and `community`. With `n_resamples`, the first three have 95 % intervals, such as
        `strength_lower` and `strength_upper`. `bridge_strength` and `bridge_expected_influence`
        count only the edges to other communities. With `lags`, `in_strength` and `out_strength` sum
        the sizes of the effects from and on other variables that have a q-value up to 0.05.
    columns : DataFrame
        By name, for each column that was given: its `role`, such as "variable", "covariate",
        "subject" or "left out"; its `type`, which is "continuous", "ordinal" or "categorical"; and
        whether that type was `declared`, and not inferred.
    factors : DataFrame
        The loadings: each variable's correlation with each hidden factor, the strongest factor
        first. It has no columns if there are none. If there are, `edges`, `nodes`,
        `partial_correlation` and `sparse_precision` are those given the factors, while `precision`,
        `covariance` and `inverse_correlation` stay those of the variables alone.
    stages : tuple of Stage
    refit : Stage or None
        With `refit=True`, the unpenalised fit that the matrices above come from.
    certified : bool
        Whether every stage is optimal and, with `exact=True`, the global minimum is proved.
    objective : float or None
        F, the objective of the paper's problem (1.1), at `inverse_correlation`. It is None with
        hidden factors or a penalty function of your own.
    global_minimum : GlobalMinimum or None
        With `exact=True`, the lower bound and the gap. After the search it is for the penalty
        "l0", and its `penalty_factor` holds each edge's cost in the search's criterion.
    selection : Selection or None
    stability : Stability or None
    repair_distance : float
        How far `min_eigenvalue` moved C, in Frobenius norm.
    n_edges : int
    alpha : float
    names : tuple of str
    n_samples : int or None
        The rows that were used.
    options : mapping
        The keywords of `fit` that made it.
    notes : tuple of str
        What was found and done on the way, warnings included.
    """

    def __copy__(self) -> Fit:
        """Unlike a pickle, a copy keeps the rows that `infer` needs."""
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Fit:
        return replace(self, **deepcopy(fields_only(self), memo))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of this fit should know, as sentences."""
        return notes_of(self, keyword)

    @property
    def nodes(self) -> pd.DataFrame:
        return self._nodes.copy()

    def nodes_for(self, communities: Mapping[str, Any] | Iterable[Any]) -> pd.DataFrame:
        """`nodes` for communities of your own: by name, or as a list in the order of `names`."""
        return node_table(self, group_of_each(self.names, communities, "communities"))

    @property
    def evidence(self) -> pd.Series:
        return evidence_of(self)

    @property
    def between(self) -> Fit | None:
        """Its cautions are given here, since they do not concern the graph within subjects."""
        for note in self.between_fit.moments.notes if self.between_fit else ():
            if note.caution:
                with prefixing_warnings("Between subjects: "):
                    warn(note)
        return self.between_fit

    @cached_property
    def _nodes(self) -> pd.DataFrame:
        return node_table(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, whole or not at all; `gnc_cvx.load` reads it back exactly."""
        save(self, path)

    def __repr__(self) -> str:
        return f"<Fit: {headline(self)}>"

    def __str__(self) -> str:
        return encodable(fit_as_text(self))

    def _repr_html_(self) -> str:
        return fit_as_html(self)
