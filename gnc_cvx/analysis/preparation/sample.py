"""A table that is ready to be correlated, whole or as a resample of its rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gnc_cvx.analysis.correlation import CORRELATIONS, Data, Moments, moments_of_data
from gnc_cvx.analysis.correlation.kinds import Correlation
from gnc_cvx.analysis.correlation.moments import PAIR_ROWS, check_scale
from gnc_cvx.analysis.correlation.ranks import with_normal_scores
from gnc_cvx.analysis.linalg.tiles import Tiles, by_tiles
from gnc_cvx.analysis.study import Column, Columns
from gnc_cvx.analysis.study.variance import design_effect
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask, fields_only

from .items import item_inflation
from .missing import MOST_FOR_EM, with_em, with_thin_pairs_imputed
from .notes import Treatment
from .traps.tails import heavy_tailed

# Items that each lack a smaller share of values are left to their pairs; EM would barely move them.
_FEW_MISSING = 0.03


@dataclass(frozen=True, eq=False)
class Sample:
    data: Data
    correlation: str  # never "auto"
    assume_centered: bool = False
    remedies: tuple[str, ...] = ()
    min_eigenvalue: float | None = None
    n_dense: int = 2  # the d × d matrices that a fit holds; with none, C is streamed
    em_timed_out: bool = False
    rows_vary_in_scale: bool = False  # whether such tails are to be allowed for in spite of ranks
    unlagged: Data | None = None  # with lags, the table before they became its covariates

    __getstate__ = fields_only

    @property
    def kind(self) -> Correlation:
        return CORRELATIONS[self.correlation]

    @cached_property
    def adjusted(self) -> Data:
        """The table as it is correlated: less what the covariates explain, if there are any."""
        data = self.data
        if data.design is None or self.kind.ordinal:
            return data
        if self.kind.ranks:  # so that the result still depends on the ranks alone
            data = with_normal_scores(data)
        return data.residuals

    @property
    def has_items(self) -> bool:
        """Whether some columns are taken as cut from normal variables."""
        return self.kind.ordinal and bool(self.data.items.any())

    @property
    def missing(self) -> Treatment:
        """How the correlations get round missing values."""
        used = self.data.used
        if "blanks" not in self.remedies or len(used) < 2:
            return "pairwise"
        share = np.isnan(self.data.values).mean(axis=0)[used].max() if self.data.has_missing else 0
        if share <= _FEW_MISSING * self.has_items:
            return "pairwise"
        return "em" if len(used) <= MOST_FOR_EM and not self.em_timed_out else "imputed"

    @cached_property
    def scores(self) -> Data:
        """A table whose Pearson correlations vary about as this sample's own do."""
        data = self.adjusted
        if self.kind.ranks and self.data.design is None:
            data = with_normal_scores(data)
        elif data.is_scored:
            data = replace(data, values=data.margins.scores.T)
        return data.residuals

    @property
    def heavy(self) -> Mask:
        """The columns whose tails are allowed for."""
        if "wild_values" in self.remedies and not (self.kind.ranks or self.data.is_scored):
            return heavy_tailed(self.adjusted, self.has_items)
        return ~self.data.isolated & self.rows_vary_in_scale

    @property
    def columns(self) -> Columns:
        """The role and the type that each column came to have."""
        data, changes = self.data, dict[str, Column]()
        columns, items = data.columns, data.items & self.kind.ordinal
        kinds = {
            e.name: "continuous" if e.levels is None else "categorical" for e in data.encodings
        }
        for j in np.flatnonzero(items | data.isolated):
            column = columns[name := data.names[j]]
            role = "set aside" if data.isolated[j] else column.role
            changes[name] = column._replace(role=role, type="ordinal" if items[j] else column.type)
        for name in kinds:
            if not columns[name].declared:
                changes[name] = columns[name]._replace(type=kinds[name])
        if len(columns.names) > len(data.names):
            between = () if data.subject_covariates is None else data.subject_covariates
            unused = {*columns.names} - {*data.names, *kinds, *between}
            for name in (
                name for name in unused if columns[name].role in ("variable", "covariate")
            ):
                changes[name] = columns[name]._replace(role="left out")
        return columns.updated(changes)

    @property
    def bytes_for_a_fit(self) -> float:
        """Roughly what a fold or a resample holds."""
        dense = max(self.n_dense, 5) * len(self.data.names) ** 2 if self.n_dense else 0
        return 8.0 * (4 * self.data.values.size + dense)

    def of_rows(self, rows: Indices) -> Sample:
        return replace(self, data=self.data.of_rows(rows), unlagged=None)


def correlate(sample: Sample) -> Moments:
    """Step 1 of Algorithm 1 for a resample, in which an undefined correlation is 0."""
    how = sample.correlation, sample.assume_centered
    moments = moments_of_data(sample.adjusted, *how, lenient=True, streamed=not sample.n_dense)
    return adjust(moments, sample)


def adjust(moments: Moments, sample: Sample, deadline: Deadline = NEVER) -> Moments:
    """The sample's plain `moments`, with its remedies. It reuses their matrices."""
    data, effect = sample.adjusted, None
    if (heavy := sample.heavy).any() or (not data.study.is_simple and len(data.used) > 1):
        Z = sample.scores.weighted[0] * ~data.isolated
        effect = design_effect(data.study, Z, moments.C.dense(), heavy)
    if (missing := sample.missing) == "em":
        moments = with_em(moments, data, sample.kind.linear, sample.assume_centered, deadline)
    elif missing == "imputed":
        moments = with_thin_pairs_imputed(moments, data)
    uneven = missing != "pairwise" or sample.has_items or effect
    if uneven and len(data.used) > 1:
        moments = _with_effective_sample_sizes(moments, sample, effect)
    if data.scale_factor is not None:
        moments = replace(moments, scale=moments.scale * data.scale_factor)
        check_scale(moments.scale, data.names)
    moments = moments.isolate(np.flatnonzero(data.isolated)).shrink(data.ridge)
    return moments.repair(sample.min_eigenvalue)


def _with_effective_sample_sizes(moments: Moments, sample: Sample, effect: Tiles | None) -> Moments:
    """Each pair's rows, divided by what items and the design effect add to its variance."""
    data, before, n = sample.data, moments.pair_rows, moments.n_effective or 0.0
    if before is not None and moments.n_terms:
        before = data.less_terms(before)
    if sample.has_items:
        before = (n if before is None else before) / item_inflation(data, moments.C.dense())

    def tile(i: slice, j: slice) -> Array:
        rows: Array = np.where(data.isolated[i, None] | data.isolated[j], 0.0, 1.0)
        rows *= n if before is None else before[i, j]
        return rows if effect is None else rows / effect(i, j)

    rows, k = by_tiles(len(data.names), tile, PAIR_ROWS), len(data.used)
    total = rows.sum(dtype=np.float64) - rows.trace(dtype=np.float64)
    return replace(moments, pair_rows=rows, n_effective=max(float(total / (k * (k - 1))), 1.0))
