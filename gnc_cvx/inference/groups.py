"""`compare`: do two groups have the same network?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr

from ..base import checks
from ..base.errors import InputError, NoSolutionError, counted, listing, warn, warning_of
from ..base.notes import Remark, Spell, in_words, keyword
from ..base.parallel import using
from ..base.progress import showing_progress
from ..correlation import Data
from ..fitting import fit_table, learn_options
from ..options import Options
from ..plan import Plan
from ..preparation import Sample, looks_like_covariance
from ..preparation.items import attenuation, effective_sample_size
from ..result.display import EDGES_SHOWN, as_text, encodable
from ..result.fit import Fit
from .assumptions import NoTests, prepare_tests
from .fisher import pair_table
from .permutation import Pool, permuted_statistics
from .tables import covariates_of_each, match_columns

PERMUTATIONS = 1000

# Of a group; the second is for polychoric correlations, after the noise of the items.
_LEAST_ROWS, _LEAST_EFFECTIVE = 10, 50


@dataclass(frozen=True, eq=False, repr=False)
class GroupDifference:
    """How two groups' networks differ.

    Attributes
    ----------
    p_value : float
        Of the permutation test of "the same network".
    edges : DataFrame
        A row for each pair, the surest first, with the columns of `infer`. `estimate` is the
        first group's partial correlation less the second's.
    fits : tuple of two Fit
    labels : tuple of two str
    statistic : float
    n_permutations : int
        Those behind `p_value`.
    notes : tuple of str
        On the comparison; each fit has its own.
    """

    p_value: float
    _edges: pd.DataFrame
    fits: tuple[Fit, Fit]
    labels: tuple[str, str]
    statistic: float
    n_permutations: int
    notes: tuple[str, ...]

    @property
    def edges(self) -> pd.DataFrame:
        return self._edges.copy()

    def __repr__(self) -> str:
        return f"<GroupDifference: {headline(self)}>"

    def __str__(self) -> str:
        return encodable(difference_as_text(self))

    def _repr_html_(self) -> str:
        text = escape(difference_as_text(self))
        return f'<pre class="tex2jax_ignore mathjax_ignore">{text}</pre>'


def headline(difference: GroupDifference) -> str:
    q = difference.edges.q_value
    pairs = f"; {(q <= 0.05).sum():,} of {counted(q.count(), 'pair')} differ at q <= 0.05"
    return (
        f"p = {difference.p_value:.3g} for the same network, from "
        f"{counted(difference.n_permutations, 'permutation')}{pairs if q.count() else ''}"
    )


def difference_as_text(
    difference: GroupDifference, pairs: int = EDGES_SHOWN, spell: Spell = keyword
) -> str:
    lines = [headline(difference)]
    for label, fit in zip(difference.labels, difference.fits, strict=True):
        verdict = "certified" if fit.certified else "NOT certified"
        lines.append(
            f"{label!r}: {fit.n_samples:,} rows, {counted(fit.n_edges, 'edge')}, {verdict}"
        )
    lines += in_words(map(Remark, difference.notes), spell)
    if len(surest := difference.edges.head(pairs)):
        lines += ["", "The surest differences, {!r} less {!r}".format(*difference.labels)]
        chances = {name: surest[name].map("{:.2g}".format) for name in ("p_value", "q_value")}
        lines.append(as_text(surest.assign(**chances)))
    return "\n".join(lines)


def compare(
    X1: ArrayLike,
    X2: ArrayLike,
    *,
    n_permutations: int = PERMUTATIONS,
    labels: Sequence[str] = ("first", "second"),
    level: float = 0.05,
    **options: Any,
) -> GroupDifference:
    """Learn each group's network, and test whether and where they differ.

    Parameters
    ----------
    X1, X2 : array or DataFrame of shape (n1, d) and (n2, d)
        Two independent groups of rows. The columns of DataFrames are matched by name.
    n_permutations : int
        Each repeats the estimation of both graphs; `random_state` seeds them.
    labels : two strings
        What the messages and the report call the groups.
    level : float
        As in `infer`.
    **options
        Those of `learn`. `covariates` may also be a pair of tables, one for each group.

    Examples
    --------
    >>> from gnc_cvx import simulate
    >>> X1 = simulate.graph("band", 4).sample(300, random_state=0)
    >>> X2 = simulate.graph("empty", 4).sample(200, random_state=1)
    >>> compare(X1, X2, n_permutations=19).p_value
    0.05
    """
    n_permutations = checks.count("n_permutations", n_permutations)
    level, options = checks.number("level", level, 0, 1), learn_options(options)
    if np.shape(labels) != (2,):
        raise InputError(f"labels must be two names, one for each group; got {labels!r}.")
    first, second = labels = [*map(str, labels)]
    alpha, checked = options.pop("alpha", None), Options.of(options)
    (X1, Z1), (X2, Z2) = covariates_of_each((X1, X2), labels, checked.covariates)
    tables, notes = match_columns(X1, X2, labels)
    each = [replace(checked, covariates=Z) for Z in (Z1, Z2)]
    fits, samples = _fit_alike(tables, labels, alpha, each, notes)
    _check_exchangeable(samples, labels, notes)
    pool = Pool.of(samples, alpha)
    if len(pool.sample.data.used) < 2:
        raise InputError("The groups have no pair of usable columns in common. Add columns.")
    with using(checked.n_jobs), showing_progress(checked.progress):
        edges = _differences(fits, level, notes)
        plan = Plan.of(checked, fits[0].names, fits[0].model)
        plan = plan.with_factors(max(fit.final.rank for fit in fits))
        observed, *others = permuted_statistics(pool, n_permutations, plan)
    permuted = np.array([statistic for statistic in others if not np.isnan(statistic)])
    if np.isnan(observed) or 2 * len(permuted) < n_permutations:
        raise InputError("Too many of the permuted groups have no fit. Set min_eigenvalue=0.01.")
    if failed := n_permutations - len(permuted):
        notes.append(f"{counted(failed, 'permutation')} had no fit, and could not be counted.")
    if len(permuted) < 19:
        notes.append("With under 19 permutations the p-value cannot reach 0.05. Take more.")
    p = (1 + int(np.sum(permuted >= observed - 1e-9))) / (1 + len(permuted))
    return GroupDifference(
        p, edges, (fits[0], fits[1]), (first, second), float(observed), len(permuted), tuple(notes)
    )


def _uneven_items(groups: list[Data]) -> str:
    """Those whose coarseness weakens their correlations more in one group, beyond chance."""
    gap = np.abs(np.subtract(*map(attenuation, groups)))
    error = np.sqrt(sum(1 / len(group.values) for group in groups))
    return listing((groups[0].names[j] for j in np.flatnonzero(gap > 1.5 * error)), 6)


def _fit_alike(
    tables: list[Any],
    labels: Sequence[str],
    alpha: float | None,
    options: list[Options],
    notes: list[str],
) -> tuple[list[Fit], list[Sample]]:
    """Both groups, with one kind of correlation that suits both."""

    def fit_each(correlation: str | None = None) -> tuple[list[Fit], list[Sample]]:
        both = zip(tables, labels, options, strict=True)
        results = [_fit_group(X, label, alpha, own, correlation) for X, label, own in both]
        return [fit for fit, _ in results], [sample for _, sample in results]

    fits, samples = fit_each()
    groups = [sample.data for sample in samples]
    if samples[0].correlation != samples[1].correlation:
        notes.append("One group did not suit polychoric correlations, so both have Pearson's.")
        return fit_each("pearson")
    if samples[0].kind.linear and (uneven := _uneven_items(groups)):
        note = f"The groups answer {uneven} so differently that Pearson's correlations must differ"
        rows = min(effective_sample_size(group.with_items()) for group in groups)
        if options[0].correlation == "auto" and rows >= _LEAST_EFFECTIVE:
            notes.append(f"{note}, so both have polychoric ones.")
            return fit_each("polychoric")
        notes.append(f"{note}, even if the networks behind the items are the same.")
        warn(notes[-1])
    return fits, samples


def _fit_group(
    X: Any, label: str, alpha: float | None, options: Options, correlation: str | None
) -> tuple[Fit, Sample]:
    try:
        if looks_like_covariance(X):
            raise InputError("this looks like a covariance matrix. Give the rows themselves.")
        if len(X) < _LEAST_ROWS:
            raise InputError(f"a group needs {_LEAST_ROWS} rows, and this has {len(X)}.")
        with warning_of(f"In {label!r}: "):
            return fit_table(X, alpha, options, correlation)
    except (InputError, NoSolutionError) as error:
        error.args = (f"In {label!r}: {error}",)
        raise


def _check_exchangeable(samples: list[Sample], labels: Sequence[str], notes: list[str]) -> None:
    groups = [sample.data for sample in samples]
    for label, group in zip(labels, groups, strict=True):
        if group.has_dependent_rows or group.differenced:
            raise NoTests(
                f"the rows of {label!r} are dependent, so they cannot be dealt out anew",
                "Compare the residuals of a time-series model, or one row a subject.",
            )
    small, large = sorted(groups, key=lambda group: len(group.values))
    kurtosis = [group.residuals.summary.kurtosis[group.used].mean() for group in (small, large)]
    uneven_sizes = len(large.values) > 2 * len(small.values)
    if samples[0].kind.linear and uneven_sizes and kurtosis[0] > kurtosis[1] + 1.5:
        notes.append(
            "The smaller group has the longer tails, which can make the p-value of the whole "
            "network about half what it should be."
        )


def _differences(fits: list[Fit], level: float, notes: list[str]) -> pd.DataFrame:
    """Both are judged given the same variables, so that what a graph misses biases them alike."""
    pairs = np.column_stack(np.triu_indices(len(fits[0].names), 1))
    try:
        both = [prepare_tests(fit, scores=True) for fit in fits]
    except NoTests as refusal:
        notes.append(
            f"The pairs have no tests of their own, since {refusal.cause}; their estimates are "
            f"the differences of the two fits. {refusal.remedy}".strip()
        )
        warn(notes[-1])
        plain = np.subtract(*(fit.final.partial.at(*pairs.T) for fit in fits))
        unknown = np.full((4, len(pairs)), np.nan)
        return pair_table(fits[0].names, pairs, plain, unknown[0], unknown[1:3], unknown[3])
    graph = both[0].graph + both[1].graph
    one, other = (replace(tests, graph=graph).fisher_z(pairs) for tests in both)
    # Welch's test on Fisher's scale, and Zou's interval, which keeps each group's skew.
    variance = one.error**2 + other.error**2
    dof = variance**2 / (one.error**4 / one.dof + other.error**4 / other.dof)
    p = 2 * stdtr(dof, -np.abs(one.z - other.z) / np.sqrt(variance))
    r1, r2 = np.tanh(one.z), np.tanh(other.z)
    margins = np.hypot(one.interval(level) - r1, other.interval(level)[::-1] - r2)
    error = np.hypot(one.standard_error, other.standard_error)
    interval, methods = r1 - r2 + margins * [[-1], [1]], max((t.methods for t in both), key=len)
    return pair_table(fits[0].names, pairs, r1 - r2, error, interval, p, methods=methods)
