"""Does this pair's partial correlation differ between the groups?

Every group's estimate is adjusted for the pair's neighbours in any of the graphs, so that a missed
edge biases them all alike. For two groups, the test is Welch's on Fisher's z, and the interval is
Zou's. For more, it is Welch's analysis of variance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr

from gnc_cvx.analysis.correlation import CORRELATIONS
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.study.rows import LEAST_UNITS
from gnc_cvx.base.errors import warn
from gnc_cvx.core.linalg.matrices import Array

from . import variances
from .assumptions import NoTests, PairTests, prepare_tests
from .fisher import FisherZ, pair_table
from .group_fits import unevenly_attenuated
from .variances import Visit


def edge_differences(
    fits: list[Fit], visits: list[Visit] | None, level: float, notes: list[str]
) -> pd.DataFrame:
    """All are judged given the same variables, so that what a graph misses biases them alike.

    If the groups share subjects or clusters, `visits` has their tables.
    """
    names, pairs = fits[0].names, np.column_stack(np.triu_indices(len(fits[0].names), 1))
    unknown = np.full((3, len(pairs)), np.nan)
    try:
        if any(fit.options["subject"] and not _has_units(fit) for fit in fits):
            raise NoTests(f"a group has fewer than {LEAST_UNITS} subjects")
        each = [prepare_tests(fit, scores=True) for fit in fits]
    except NoTests as refusal:
        notes.append(
            f"The pairs have no tests of their own, since {refusal.cause}; their estimates are "
            f"the differences of the fits. {refusal.remedy}".strip()
        )
        warn(notes[-1])
        plain = _difference([fit.final.partial.at(*pairs.T) for fit in fits])
        return pair_table(names, pairs, plain, unknown[0], unknown[1:], unknown[0])
    graph = sum((tests.graph for tests in each[1:]), each[0].graph)
    each = [replace(tests, graph=graph) for tests in each]
    if not CORRELATIONS[fits[0].options["correlation"]].linear:
        each = _with_uneven_items_as_biased(each, names)
    found = [tests.fisher_z(pairs) for tests in each]
    if len(fits) > 2:
        error, interval, p = unknown[0], unknown[1:], _welch_anova(found)
    elif visits is None:
        error, interval, p = _two_groups(found[0], found[1], level, np.zeros(len(pairs)), np.inf)
    else:
        rho, dof = variances.between_visits([tests.C for tests in each], visits, graph, pairs)
        rho *= np.sqrt(
            np.prod([len(v.units) / (f.n_samples or 1) for v, f in zip(visits, fits, strict=True)])
        )
        error, interval, p = _two_groups(found[0], found[1], level, rho, dof)
    estimate = _difference([np.tanh(group.z) for group in found])
    methods = max((tests.methods for tests in each), key=len)
    reasons = np.max([tests.reasons(pairs) for tests in each], axis=0)
    # A bias in one group's estimate would pass for a difference between the groups.
    biased = np.max([tests.biased_estimates(pairs) for tests in each], axis=0)
    error, interval, p = (np.where(biased == "", values, np.nan) for values in (error, interval, p))
    reasons = np.where(reasons == "", biased, reasons)
    return pair_table(names, pairs, estimate, error, interval, p, 0, methods, reasons)


def _with_uneven_items_as_biased(each: list[PairTests], names: tuple[str, ...]) -> list[PairTests]:
    """For fits of latent variables, whose tests use Pearson's correlations if the rows are few.

    An item's coarseness then weakens its correlations. If it does so more in one group, that would
    look like a difference between the networks.
    """
    factors = [np.ones(len(names)) if t.attenuation is None else t.attenuation for t in each]
    causes = {
        j: f"there are too few rows to allow for how differently the groups answer {names[j]!r}"
        for j in unevenly_attenuated(factors, [tests.n for tests in each])
    }
    return [
        replace(t, untested=causes | dict(t.untested), biased=(*t.biased, *causes)) for t in each
    ]


def _has_units(fit: Fit) -> bool:
    return fit.rows is not None and fit.rows.study.units is not None


def _difference(values: list[Array]) -> Array:
    return values[0] - values[1] if len(values) == 2 else np.ptp(values, axis=0)


def _two_groups(
    one: FisherZ, other: FisherZ, level: float, rho: Array, most_dof: Array | float
) -> tuple[Array, Array, Array]:
    """Welch's test on Fisher's scale, and Zou's interval, which keeps each group's skew.

    `rho` is the correlation of the two estimates.
    """

    def combined(a: Array, b: Array) -> Array:
        return np.sqrt(a * a + b * b - 2 * rho * np.abs(a * b))

    dof = (one.error**2 + other.error**2) ** 2 / (
        one.error**4 / one.dof + other.error**4 / other.dof
    )
    t = np.abs(one.z - other.z) / combined(one.error, other.error)
    r1, r2 = np.tanh(one.z), np.tanh(other.z)
    margins = combined(one.interval(level) - r1, other.interval(level)[::-1] - r2)
    error = combined(one.standard_error, other.standard_error)
    return error, r1 - r2 + margins * [[-1], [1]], 2 * stdtr(np.minimum(dof, most_dof), -t)


def _welch_anova(groups: list[FisherZ]) -> Array:
    k, (z, error, dof) = len(groups), np.swapaxes(groups, 0, 1)
    share = error**-2 / np.sum(error**-2, axis=0)
    chi2 = np.sum(((z - np.sum(share * z, axis=0)) / error) ** 2, axis=0)
    noise = np.sum((1 - share) ** 2 / dof, axis=0) / (k * k - 1)
    return fdtrc(k - 1, 1 / (3 * noise), chi2 / (k - 1) / (1 + 2 * (k - 2) * noise))
