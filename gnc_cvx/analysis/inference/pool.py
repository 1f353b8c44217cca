"""The groups' rows in one table, where under the null hypothesis they are exchangeable."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gnc_cvx.analysis.correlation import Data
from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.analysis.correlation.ranks import normal_scores
from gnc_cvx.analysis.preparation import Sample
from gnc_cvx.analysis.preparation.traps.tails import has_multivariate_tails
from gnc_cvx.analysis.study import Study
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, Indices


class Pool(NamedTuple):
    sample: Sample  # one group's rows after another's
    sizes: tuple[int, ...]
    alpha: float | None
    non_gaussian: bool  # whether each group's variances must come from its own rows
    visits: list[Data] | None  # if paired: as they are correlated, with the subjects in one order

    @classmethod
    def of(cls, samples: list[Sample], alpha: float | None, paired: bool) -> Pool:
        """Each group is put on one scale first, since a shift in means would pass for edges."""
        if paired:  # a remedy may have left out a row of one visit
            both = np.intersect1d(
                samples[0].data.study.row_numbers, samples[1].data.study.row_numbers
            )
            samples = [s.of_rows(s.data.study.places(both)) for s in samples]
        kind, groups = samples[0].kind, [sample.data for sample in samples]
        items = np.all([group.items for group in groups], axis=0) & kind.ordinal
        isolated = np.any([group.isolated for group in groups], axis=0)
        if np.count_nonzero(~isolated) < 2:
            raise InputError("The groups have no pair of usable columns in common. Add columns.")
        parts = [
            normal_scores(g.values)
            if kind.ranks
            else np.where(items, g.values, _standardised(g.residuals.values))
            for g in groups
        ]
        if not kind.ordinal and any(map(has_multivariate_tails, groups)):
            parts = _directions(parts)
        values = np.vstack(parts)
        data = Data(values, groups[0].names, (), Study(np.arange(len(values))), isolated, items)
        if any(group.design is not None for group in groups):
            # Each row keeps its own group's effects, which a permuted group is adjusted for anew.
            designs = [
                np.ones((len(g.values), 1)) if g.design is None else g.design for g in groups
            ]
            data = replace(data, design=block_diag(*designs))
        non_gaussian = not kind.ordinal and not all(group.looks_gaussian for group in groups)
        visits = [sample.scores for sample in samples] if paired else None
        pooled = replace(samples[0], data=data, assume_centered=False)
        return cls(pooled, tuple(map(len, parts)), alpha, non_gaussian, visits)

    def deal(self, seed: np.random.SeedSequence | None) -> list[Indices]:
        """The rows of each group; with no seed, of the real ones."""
        order, random = np.arange(sum(self.sizes)), np.random.default_rng(seed)
        if seed is not None and self.visits:
            order = random.permuted(order.reshape(2, -1), axis=0).ravel()
        elif seed is not None:
            order = random.permutation(order)
        return np.split(order, np.cumsum(self.sizes)[:-1])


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
