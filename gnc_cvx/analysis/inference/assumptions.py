"""What a fit's tests rest on: correlations, a graph and a variance; or why there are none.

The variance of a pair's Fisher's z depends on the table:

    complete rows that look Gaussian, or a matrix   the Gaussian formula
    long tails, weights, or a few missing values    the sandwich estimator
    more missing values, or ordinal items           the bootstrap; the jackknife if rows are few
    dependent rows, declared or detected            the jackknife, with Student's t

A fit by ranks is tested through normal scores, or through polychoric correlations for its items.

A column's correlations count as biased if its missing values depend on other columns, if it holds
a code such as −99, or if its polychoric correlations are nearly singular. Its pairs get no test.
Nor do the pairs among its neighbours, since they share whatever the adjustment for it misses.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from gnc_cvx.analysis.correlation import CORRELATIONS, Data, Moments, moments_of_data
from gnc_cvx.analysis.correlation.ranks import with_normal_scores
from gnc_cvx.analysis.options import REMEDIES
from gnc_cvx.analysis.preparation.dense import can_stream, dense_needs_of
from gnc_cvx.analysis.preparation.items import (
    attenuation,
    effective_sample_size,
    mostly_items,
    near_singular,
    share_of_items,
)
from gnc_cvx.analysis.preparation.sample import Sample, adjust
from gnc_cvx.analysis.preparation.traps.inspection import with_remedies
from gnc_cvx.analysis.preparation.traps.tails import has_multivariate_tails
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.left_out import LeftOut
from gnc_cvx.analysis.search import search_from
from gnc_cvx.analysis.study import Study
from gnc_cvx.analysis.study.rows import LEAST_UNITS
from gnc_cvx.analysis.study.variance import serial_effect
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.notes import FALSE_ALARMS
from gnc_cvx.core.linalg.entries import Entries, Stored
from gnc_cvx.core.linalg.matrices import Array, Indices, Mask

from . import variances
from .fisher import FisherZ
from .regressions import neighbours

# With up to this share of a column missing, each row's influence can be had without resampling.
_FEW_MISSING = 0.02

_MOST_RESAMPLED = 500

# Under these limits the tests miss their size. The first is for the sandwich estimator. The others
# are what the rows must be worth: for the bootstrap, after blanks or weights, and in a series.
_LEAST_ROWS, _LEAST_RESAMPLED, _LEAST_EFFECTIVE, _LEAST_SERIAL = 40, 150, 60, 25

# These remedies are applied for the tests, even if the fit went without them.
_NEEDED = frozenset({"blank_codes", "near_constant", "dependent_columns", "dependent_rows"})

# With a larger share of biased columns, the other pairs are no longer shielded from them.
_MOST_BIASED = 1 / 3


class NoTests(InputError):
    """This fit has no p-values that could be trusted."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        self.cause, self.remedy = cause, remedy
        super().__init__(
            f"No p-values can be given, since {cause}. {remedy}{' ' * bool(remedy)}The bootstrap "
            "shows how stable each edge is: fit the rows with n_resamples=200."
        )

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return NoTests, (self.cause, self.remedy)


@dataclass(frozen=True, eq=False)
class PairTests:
    C: Entries
    n: int
    graph: sparse.csr_array
    from_search: bool  # if so, that graph has been checked for missing edges
    inflation: variances.Inflation
    methods: str  # what they use that the fit did not
    untested: Mapping[int, str]  # the variables whose pairs have no test, and why
    biased: tuple[int, ...] = ()  # those of them that still serve as neighbours
    attenuation: Array | None = None  # of each column, if some are items that C takes as they are
    series: Study | None = None  # if the rows are one, in which some pairs may have too few

    def fisher_z(self, pairs: Indices) -> FisherZ:
        found = FisherZ.of(self.C, self.n, self.inflation, self.graph, pairs)
        return FisherZ(*np.where(self.reasons(pairs) == "", found, np.nan))

    def reasons(self, pairs: Indices) -> np.ndarray:
        """Why each pair has no test; or "".

        Two neighbours of a biased variable have none, since they would share what is left of it.
        """
        own = np.full(len(self.C), "", object)
        own[list(self.untested)] = list(self.untested.values())
        reasons = np.where(own[pairs[:, 0]] == "", own[pairs[:, 1]], own[pairs[:, 0]])
        for k in self.biased:
            beside = self.graph[[k]].toarray()[0][pairs].all(axis=1) & (reasons == "")
            reasons[beside] = f"{own[k]}, and both are its neighbours"
        if self.series is not None:
            reasons[(_serial_rows(self.series)[*pairs.T] < _LEAST_SERIAL) & (reasons == "")] = (
                f"the pair's dependent rows are worth under {_LEAST_SERIAL} independent ones"
            )
        return reasons

    def biased_estimates(self, pairs: Indices) -> np.ndarray:
        """Why each pair's estimate is biased, though its test of a zero may be valid; or "".

        A pair is adjusted for the neighbours of both its ends. A biased neighbour of one end moves
        the size of a real edge, but it does not make an edge where there is none.
        """
        reasons = np.full(len(pairs), "", object)
        for k in self.biased:
            is_adjusted_for_k = self.graph[[k]].toarray()[0][pairs].any(axis=1)
            reasons[is_adjusted_for_k] = f"{self.untested[k]}, which biases this pair's estimate"
        return reasons


def _serial_rows(study: Study) -> Array:
    """The effective number of rows of each pair in a series."""
    assert study.autocorrelation is not None
    return len(study) / serial_effect(study.autocorrelation, study.autocorrelation)


def prepare_tests(fit: Fit, *, scores: bool = False) -> PairTests:
    """With `scores`, a Pearson fit of items is tested as it stands."""
    moments = fit.moments
    if moments.n_samples is None:
        raise InputError("The tests need the number of rows. Fit the matrix with n_samples.")
    if fit.final.rank:
        raise NoTests(
            "the hidden factors were estimated from the same rows, and part of any edge can pass "
            "for part of a factor",
            "If you know what the factors are, give them as covariates.",
        )
    if isinstance(moments.C, LeftOut) or not (fit.ordinary or fit.rows):
        raise NoTests(
            "this fit's variances need the rows of its table, which a matrix, a saved fit and a "
            "pickle lack",
            "Fit the table again, and test that fit.",
        )
    untested = {j: f"column {fit.names[j]!r} was set aside" for j in moments.isolated}
    if fit.rows is not None:
        return _tests_of_rows(fit, fit.rows, untested, scores)
    graph, from_search, methods = _neighbours(fit, moments, _has_searched(fit))
    n = moments.n_samples - moments.n_terms
    return PairTests(moments.C, n, graph, from_search, variances.gaussian, methods, untested)


def _has_searched(fit: Fit) -> bool:
    return fit.searched and fit.options["penalty_factor"] is None


def _neighbours(fit: Fit, moments: Moments, searched: bool) -> tuple[sparse.csr_array, bool, str]:
    """The graph for the tests, whether a search has checked it, and a sentence for the methods.

    A penalty that was chosen for another purpose may leave out edges that the tests must heed.
    """
    d = len(fit.names)
    if searched or not isinstance(moments.C, Stored):
        return neighbours(d, fit.final.psi.rows, fit.final.psi.cols), searched, ""
    methods = "The tests took their neighbours from a search of their own, not from the fit."
    return neighbours(d, *search_from(fit, moments)), True, methods


def _tests_of_rows(fit: Fit, fitted: Data, untested: dict[int, str], scores: bool) -> PairTests:
    kind, data = CORRELATIONS[fit.options["correlation"]], _with_known_dependence(fitted)
    for j in np.flatnonzero(data.isolated & ~fitted.isolated).tolist():
        untested[j] = f"column {data.names[j]!r} is nearly constant, or a function of others"
    biased = _biased_columns(fit, data, fitted)
    sample = _sample_to_test(data, fit.options["correlation"], scores)
    data, correlation = sample.data, sample.correlation
    streamed = can_stream(len(data.names), dense_needs_of(data, correlation))
    streamed &= not data.isolated.any()
    moments = moments_of_data(sample.adjusted, correlation, False, lenient=True, streamed=streamed)
    C, (inflation, variance) = moments.C, _inflation(sample, fit.options["random_state"])
    methods = [variance]
    if kind.ranks or data.has_missing or correlation != fit.options["correlation"]:
        scores_of = " of the normal scores" * (kind.ranks and sample.kind.linear)
        pairwise = ", each on the rows that have both its variables" * data.has_missing
        methods.append(f"The tests used {sample.kind.description}{scores_of}{pairwise}.")
    searched = _has_searched(fit) and not fitted.unremedied & _NEEDED
    if not searched and not streamed:
        moments = adjust(replace(moments, C=Stored(C.dense().copy())), sample)
    graph, searched, search = _neighbours(fit, moments, searched)
    return PairTests(
        C,
        len(data.values) - data.n_terms,
        graph,
        searched,
        inflation,
        " ".join(filter(None, [*methods, search])),
        biased | untested,
        tuple(biased),
        attenuation(data) if sample.kind.linear else None,
        None if data.study.autocorrelation is None else data.study,
    )


def _with_known_dependence(data: Data) -> Data:
    """The table with the remedies that the tests need, and with any units that were suspected."""
    if needed := data.unremedied & _NEEDED:
        data = with_remedies(data, needed)
    if data.suspected_units is None:
        return data
    units = np.unique(data.suspected_units[data.study.row_numbers], return_inverse=True)[1]
    return replace(data, study=replace(data.study, units=units, autocorrelation=None))


def _biased_columns(fit: Fit, data: Data, fitted: Data) -> dict[int, str]:
    """The columns whose correlations cannot be trusted, each with the cause."""
    causes = {"whether {} is blank depends on other columns": _informatively_missing(data)}
    if "blank_codes" in fitted.unremedied:
        as_fitted = fitted.of_rows(fitted.study.places(data.study.row_numbers))
        has_codes = data.summary.rows < as_fitted.summary.rows
        causes["a number that seems to stand for a blank is still in {}"] = has_codes
    if CORRELATIONS[fit.options["correlation"]].ordinal:
        lost = near_singular(fitted, fit.final.psi)
        causes["the polychoric correlations of {} are too close to singular"] = lost
    biased = {
        j: cause.format(repr(data.names[j]))
        for cause, columns in causes.items()
        for j in np.flatnonzero(columns).tolist()
    }
    if len(biased) > max(_MOST_BIASED * len(data.used), 1):
        cause = max(causes, key=lambda cause: causes[cause].sum())
        remedy = "Use learn, which deals with that." if "stand for a blank" in cause else ""
        raise NoTests(cause.format(listing(compress(data.names, causes[cause]), 6)), remedy)
    return biased


def _sample_to_test(data: Data, correlation: str, scores: bool) -> Sample:
    """Ranks estimate the correlations of latent normals. The tests do so by the best route.

    On too few rows for polychoric correlations, items are tested as they stand.
    """
    kind, tails = CORRELATIONS[correlation], False
    marked = data if kind.ordinal else data.with_items()
    has_items = bool(marked.items[~data.isolated].any())
    enough = has_items and _effective_rows(marked) >= _LEAST_RESAMPLED
    if kind.ranks:  # which hide such tails, but keep a part of their effect
        tails = has_multivariate_tails(data) and len(data.values) - data.n_terms >= _LEAST_ROWS
        data, correlation = with_normal_scores(marked), "polychoric" if enough else "pearson"
    elif kind.ordinal and has_items and not enough and share_of_items(data) <= 0.5:
        data, correlation = with_normal_scores(data) if data.is_scored else data, "pearson"
        data = replace(data, is_scored=False)
    elif kind.linear and not scores and enough and mostly_items(data):
        raise NoTests(
            "Pearson correlations of ordinal items show weak edges that the variables behind them "
            "lack",
            "Fit with correlation='polychoric'.",
        )
    return Sample(data, correlation, remedies=REMEDIES, rows_vary_in_scale=tails)


def _effective_rows(data: Data) -> float:
    """After missing values, the noise of the items that are marked, covariates and weights."""
    n, weights = len(data.values), data.study.row_weights
    return effective_sample_size(data) * (1 - data.n_terms / n) * n / float(weights @ weights)


def _informatively_missing(data: Data) -> Mask:
    """The columns whose missing values shift another's mean or scale by enough to matter."""
    found = np.zeros(len(data.names), bool)
    if not data.has_missing:
        return found
    Z = (data if data.study.subjects is None else data.residuals).standardised[0]
    missing = np.isnan(data.values)
    n, counts = len(Z), missing.sum(axis=0)
    incomplete = np.flatnonzero((counts >= 12) & (counts < n) & ~data.isolated)
    if not len(incomplete):
        return found
    # Bounded, so that their sums over a few rows are close to normal.
    known = np.ma.array(np.tanh([Z, np.abs(Z)]), mask=[missing, missing])[..., ~data.isolated]
    features = np.hstack((known - known.mean(axis=1, keepdims=True)).filled(0.0))
    features /= np.maximum(features.std(axis=0), 1e-12)
    share = counts[incomplete, None] / n
    chi2 = (missing[:, incomplete].T @ features) ** 2 / (n * share * (1 - share))
    # A correlation moves by about χ²/n, and its standard error is 1/√n.
    threshold = max(ndtri(FALSE_ALARMS / 2 / chi2.size) ** 2, math.sqrt(n))
    found[incomplete] = chi2.max(axis=1) > threshold
    return found


def _inflation(sample: Sample, seed: int | None) -> tuple[variances.Inflation, str]:
    """The estimator of the variances, and for dependent rows a sentence for the methods."""
    data, used = sample.data, sample.data.of_columns(sample.data.used)
    (n, d), ordinal = data.values.shape, sample.kind.ordinal and used.items.any()
    # Among measurements alone, an ordinal correlation is Pearson's. Any other kind is resampled.
    linear = sample.kind.linear or (sample.kind.ordinal and not ordinal and not data.is_scored)
    if linear and used.looks_gaussian and not sample.rows_vary_in_scale:
        return variances.gaussian, ""
    is_dependent, rows = (
        data.study.is_dependent,
        _effective_rows(used if ordinal else replace(used, items=np.zeros_like(used.items))),
    )
    cause = "the noise of ordinal items" if ordinal else "their blanks"
    few_missing = np.mean(used.summary.rows < n - max(_FEW_MISSING * n, 2)) <= _FEW_MISSING
    if not linear:
        _require(rows, _LEAST_RESAMPLED, n, cause if ordinal else "the noise of this correlation")
    elif data.study.weights is not None:
        _require(rows, _LEAST_EFFECTIVE, n, "their weights")
    elif rows < (1 - 2 * _FEW_MISSING) * (n - data.n_terms) and not few_missing:
        _require(rows, _LEAST_EFFECTIVE, n, cause)
    if n - data.n_terms < _LEAST_ROWS:
        raise NoTests(
            f"{n} rows are too few where there are blanks, long tails or coarse values",
            "For long tails, fit with correlation='normal_scores'.",
        )
    if linear and few_missing and not is_dependent:
        return variances.sandwich(data.residuals), ""
    if d > _MOST_RESAMPLED:
        cause = "dependent rows" if is_dependent else cause
        raise NoTests(f"allowing for {cause} takes too long past {_MOST_RESAMPLED} columns")
    if not is_dependent:
        by_resampling = variances.bootstrap if rows >= _LEAST_RESAMPLED else variances.jackknife
        return by_resampling(sample, seed), ""
    blocks = _check_blocks(used.study)
    return variances.jackknife(sample, seed), f"The variances came from a jackknife over {blocks}."


def _check_blocks(study: Study) -> str:
    """What the jackknife will leave out in turn, if there are enough of those."""
    if study.units is None:
        rows = _serial_rows(study)
        if len(rows) > 1:  # A third of the pairs must have enough.
            effective = float(np.quantile(rows[np.triu_indices(len(rows), 1)], 2 / 3))
            _require(effective, _LEAST_SERIAL, len(study), "their dependence")
        return "blocks of dependent rows"
    if round(study.effective_units) < LEAST_UNITS:
        raise NoTests(
            f"the {study.units.max() + 1:,} clusters or subjects differ so much in size that they "
            f"are worth about {study.effective_units:.0f}, and the tests need {LEAST_UNITS}"
        )
    return "whole clusters or subjects"


def _require(rows: float, least: int, n: int, cause: str) -> None:
    if rows < least:
        raise NoTests(
            f"after {cause} the {n:,} rows are worth about {rows:.0f}, and the tests need {least}"
        )
