"""The groups' rows in one table, where under the null hypothesis they are exchangeable.

Each group's measurements are standardised, since the network does not depend on means or units. If
some rows are far out in many columns at once, each row is also divided by its Mahalanobis length,
so that a difference in the tails alone is not taken for a difference in the network.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.scores import normal_scores
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.preparation.traps.tails import has_multivariate_tails
from gnc_cvx.analysis.study import Study, draws
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, Indices

from .variances import Visit


class Pool(NamedTuple):
    sample: Sample  # one group's rows after another's
    sizes: tuple[int, ...]
    alpha: float | None
    non_gaussian: bool  # whether each group's variances must come from its own rows
    visits: list[Visit] | None  # the groups, if they share subjects or clusters
    # For each of the sample's units, if it has any. Those with the same number exchange groups.
    strata: Indices | None = None

    @classmethod
    def of(
        cls, samples: list[Sample], owners: Sequence[Indices] | None, alpha: float | None,
        paired: bool,
    ) -> Pool:  # fmt: skip
        """Each group is put on one scale first, since a shift in means would pass for edges.

        `owners` numbers the cluster or subject of each row that was given, alike in all groups.
        """
        if paired := paired and owners is None:  # a remedy may have left out a row of one visit
            both = np.intersect1d(
                samples[0].data.study.row_numbers, samples[1].data.study.row_numbers
            )
            samples = [sample.of_rows(sample.data.study.places(both)) for sample in samples]
        kind, groups = samples[0].kind, [sample.data for sample in samples]
        items = np.all([group.items for group in groups], axis=0) & kind.ordinal
        isolated = np.any([group.isolated for group in groups], axis=0)
        if np.count_nonzero(~isolated) < 2:
            raise InputError("The groups have no pair of usable columns in common. Add columns.")
        by_ranks = kind.ranks or any(group.is_scored for group in groups)
        parts = [np.where(items, g.values, _on_one_scale(g, by_ranks)) for g in groups]
        units = _units_of_each([group.study for group in groups], owners)
        study, strata = _pooled_study([group.study for group in groups], units)
        if not kind.ordinal and units is None and any(map(has_multivariate_tails, groups)):
            parts = _directions(parts)
        data = Data(np.vstack(parts), groups[0].names, (), study, isolated, items)
        if any(group.design is not None for group in groups):
            # Each row keeps its own group's effects, which a permuted group is adjusted for anew.
            designs = [
                np.ones((len(g.values), 1)) if g.design is None else g.design for g in groups
            ]
            data = replace(data, design=block_diag(*designs))
        # With units, each pair's effective sample size already comes from the group's own rows.
        non_gaussian = not (kind.ordinal or units or all(g.looks_gaussian for g in groups))
        visits = None
        if paired or (strata is not None and strata.max() >= 0):
            units = units or [np.arange(len(part)) for part in parts]
            visits = [Visit(s.scores, own) for s, own in zip(samples, units, strict=True)]
        pooled = replace(samples[0], data=data, assume_centered=False)
        return cls(pooled, tuple(map(len, parts)), alpha, non_gaussian, visits, strata)

    @property
    def pairs_rows(self) -> bool:
        """Whether each row of the first group goes with the same row of the second."""
        return self.visits is not None and self.strata is None

    def deal(self, seed: np.random.SeedSequence | None) -> list[Indices]:
        """The rows of each group; with no seed, of the real ones."""
        order, random = np.arange(sum(self.sizes)), np.random.default_rng(seed)
        if seed is not None and self.strata is not None:
            units, groups = self.sample.data.study.row_units, np.empty_like(self.strata)
            groups[units] = np.repeat(np.arange(len(self.sizes)), self.sizes)
            groups = draws.permuted(groups, self.strata, random)[units]
            return [np.flatnonzero(groups == k) for k in range(len(self.sizes))]
        if seed is not None and self.pairs_rows:
            order = random.permuted(order.reshape(2, -1), axis=0).ravel()
        elif seed is not None:
            order = random.permutation(order)
        return np.split(order, np.cumsum(self.sizes)[:-1])


def _units_of_each(studies: list[Study], owners: Sequence[Indices] | None) -> list[Indices] | None:
    """Each row's cluster or subject, or its block of a series; None if the rows are independent."""
    if owners is not None:
        return [own[study.row_numbers] for own, study in zip(owners, studies, strict=True)]
    if not any(study.is_series for study in studies):
        return None
    return [draws.blocks(study, 0) * len(studies) + k for k, study in enumerate(studies)]


def _pooled_study(
    studies: list[Study], units: list[Indices] | None
) -> tuple[Study, Indices | None]:
    """Its units are the parts that each group has of each unit; and their strata.

    The parts of a unit that is in several groups exchange groups with each other. All other units
    form the stratum −1.
    """
    count = len(studies)

    def apart(codes: Sequence[Indices]) -> tuple[Indices, Indices]:
        parts = np.concatenate([own * count + k for k, own in enumerate(codes)])
        return np.unique(parts, return_inverse=True)

    study = Study(np.arange(sum(map(len, studies))))
    if any(each.weights is not None for each in studies):
        study = replace(study, weights=np.concatenate([each.row_weights for each in studies]))
    if subjects := [each.subjects for each in studies if each.subjects is not None]:
        study = replace(study, subjects=apart(subjects)[1])
    if units is None:
        return study, None
    parts, of_rows = apart(units)
    owner = parts // count
    return replace(study, units=of_rows), np.where(np.bincount(owner)[owner] > 1, owner, -1)


def _on_one_scale(group: Data, by_ranks: bool) -> Array:
    if by_ranks:
        return normal_scores(group.values, group.study.weights)
    return np.where(np.isnan(group.residuals.values), np.nan, group.residuals.weighted[0])


def _standardised(X: Array) -> Array:
    return np.where(np.isnan(X), np.nan, standardise(X, False)[0])


def _directions(parts: list[Array]) -> list[Array]:
    """Each row over its length, which is then the same whatever a group's tails (spatial signs).

    Mahalanobis's length leaves the correlations as they were. It is taken twice, since long tails
    also blur each group's first means and deviations.
    """
    for _ in range(2):
        Z = np.nan_to_num(np.vstack(parts))
        n, d = Z.shape
        K = np.linalg.inv((Z.T @ Z + d * np.eye(d)) / (n + d))
        known = np.maximum(np.sum(~np.isnan(np.vstack(parts)), axis=1), 1)
        lengths = np.sqrt(np.sum(Z @ K * Z, axis=1) / known + 1e-12)[:, None]
        each = np.split(lengths, np.cumsum([*map(len, parts)])[:-1])
        parts = [_standardised(part / length) for part, length in zip(parts, each, strict=True)]
    return parts
