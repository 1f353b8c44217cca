"""What a fit's tests rest on: correlations, a graph and a variance; or why there are none."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from gnc_cvx.analysis.correlation import CORRELATIONS, Data, moments_of_data
from gnc_cvx.analysis.correlation.ranks import normal_scores
from gnc_cvx.analysis.options import REMEDIES
from gnc_cvx.analysis.preparation.dense import can_stream, dense_needs_of
from gnc_cvx.analysis.preparation.items import (
    attenuation,
    effective_sample_size,
    mostly_items,
    near_singular,
)
from gnc_cvx.analysis.preparation.sample import Sample, adjust
from gnc_cvx.analysis.preparation.traps.tails import has_multivariate_tails
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.left_out import LeftOut
from gnc_cvx.analysis.search import search_from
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

# With fewer rows than these, the variances from the rows' influence and from resamples miss their
# targets. The second is after missing values and the noise of items.
_LEAST_ROWS, _LEAST_RESAMPLED = 40, 150

_TRAPS = {
    "blank_codes": "a number that seems to stand for a blank is still in the table",
    "near_constant": "some columns are nearly constant",
    "dependent_columns": "some columns are functions of others",
    "dependent_rows": "the rows are dependent",
}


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
    tested: Mask  # the variables that are not isolated
    inflation: variances.Inflation
    methods: str  # what they use that the fit did not
    attenuation: Array | None = None  # of each column, if some are items that C takes as they are

    def fisher_z(self, pairs: Indices) -> FisherZ:
        found = FisherZ.of(self.C, self.n, self.inflation, self.graph, pairs)
        return FisherZ(*np.where(self.tested[pairs].all(axis=1), found, np.nan))


def prepare_tests(fit: Fit, *, scores: bool = False) -> PairTests:
    """With `scores`, a Pearson fit of items is tested as it stands."""
    moments, data = fit.moments, fit.rows
    inflation: variances.Inflation = variances.gaussian
    if moments.n_samples is None:
        raise InputError("The tests need the number of rows. Fit the matrix with n_samples.")
    if fit.final.rank:
        raise NoTests(
            "the hidden factors were estimated from the same rows, and part of any edge can pass "
            "for part of a factor",
            "If you know what the factors are, give them as covariates.",
        )
    if isinstance(moments.C, LeftOut) or not (fit.ordinary or data):
        raise NoTests(
            "this fit's variances need the rows of its table, which a matrix, a saved fit and a "
            "pickle lack",
            "Fit the table again, and test that fit.",
        )
    from_search = fit.searched and fit.options["penalty_factor"] is None
    C, factors, methods = moments.C, None, []
    if data is not None:
        kind = CORRELATIONS[fit.options["correlation"]]
        if kind.ordinal and (lost := near_singular(data, fit.final.psi)):
            raise NoTests(f"the polychoric correlations of {lost} are too close to singular")
        sample = _sample_to_test(data, fit.options["correlation"], scores)
        data, correlation = sample.data, sample.correlation
        factors = attenuation(data) if sample.kind.linear else None
        streamed = can_stream(len(data.names), dense_needs_of(data, correlation))
        streamed &= not data.isolated.any()
        moments = moments_of_data(
            sample.adjusted, correlation, False, lenient=True, streamed=streamed
        )
        C, inflation = moments.C, _inflation(sample, fit.options["random_state"])
        if kind.ranks or data.has_missing:
            scores_of = " of the normal scores" * (kind.ranks and sample.kind.linear)
            pairwise = ", each on the rows that have both its variables" * data.has_missing
            methods.append(f"The tests used {sample.kind.description}{scores_of}{pairwise}.")
        if not from_search and not streamed:
            moments = adjust(replace(moments, C=Stored(C.dense().copy())), sample)
    i, j, d = fit.final.psi.rows, fit.final.psi.cols, len(C)
    # A penalty that was chosen for another purpose may leave out edges that the tests must heed.
    if not from_search and isinstance(moments.C, Stored):
        (i, j), from_search = search_from(fit, moments), True
        methods.append(
            "The tests took their neighbours from a search of their own, not from the fit."
        )
    tested = ~np.isin(np.arange(d), fit.moments.isolated)
    n = (fit.moments.n_samples or 0) - fit.moments.n_terms
    graph = neighbours(d, i, j)
    return PairTests(C, n, graph, bool(from_search), tested, inflation, " ".join(methods), factors)


def _sample_to_test(data: Data, correlation: str, scores: bool) -> Sample:
    """Ranks estimate the correlations of latent normals. The tests do so by the best route."""
    if data.has_dependent_rows:
        raise NoTests(_TRAPS["dependent_rows"], "The fit's notes say how, and what to fit instead.")
    for trap in sorted(_TRAPS.keys() & data.unremedied):
        raise NoTests(_TRAPS[trap], "Use learn, which deals with that.")
    if informative := _informatively_missing(data):
        raise NoTests(f"whether {informative} is blank depends on other columns, which biases them")
    tails = False
    if CORRELATIONS[correlation].ranks:  # which hide such tails, but keep a part of their effect
        tails = has_multivariate_tails(data) and len(data.values) - data.n_terms >= _LEAST_ROWS
        data = replace(data, values=normal_scores(data.values)).with_items()
        correlation = "polychoric" if data.items[~data.isolated].any() else "pearson"
    elif CORRELATIONS[correlation].linear and not scores and mostly_items(data):
        enough = effective_sample_size(data.with_items()) >= _LEAST_RESAMPLED
        raise NoTests(
            "Pearson correlations of ordinal items show weak edges that the variables behind them "
            "lack" + ", and polychoric ones need more rows" * (not enough),
            "Fit with correlation='polychoric'." * enough,
        )
    return Sample(data, correlation, remedies=REMEDIES, rows_vary_in_scale=tails)


def _informatively_missing(data: Data) -> str:
    """The columns whose missing values shift another's mean or scale by enough to matter."""
    if not data.has_missing:
        return ""
    missing, Z = np.isnan(data.values), data.standardised[0]
    n, counts = len(Z), missing.sum(axis=0)
    incomplete = np.flatnonzero((counts >= 12) & (counts < n) & ~data.isolated)
    if not len(incomplete):
        return ""
    # Bounded, so that their sums over a few rows are close to normal.
    known = np.ma.array(np.tanh([Z, np.abs(Z)]), mask=[missing, missing])[..., ~data.isolated]
    features = np.hstack((known - known.mean(axis=1, keepdims=True)).filled(0.0))
    features /= np.maximum(features.std(axis=0), 1e-12)
    share = counts[incomplete, None] / n
    chi2 = (missing[:, incomplete].T @ features) ** 2 / (n * share * (1 - share))
    # A correlation moves by about χ²/n, and its standard error is 1/√n.
    threshold = max(ndtri(FALSE_ALARMS / 2 / chi2.size) ** 2, math.sqrt(n))
    return listing((data.names[j] for j in incomplete[chi2.max(axis=1) > threshold]), 6)


def _inflation(sample: Sample, seed: int | None) -> variances.Inflation:
    data, used = sample.data, sample.data.of_columns(sample.data.used)
    (n, d), ordinal = data.values.shape, sample.kind.ordinal and used.items.any()
    # Among measurements alone, an ordinal correlation is Pearson's. Any other kind is resampled.
    linear = sample.kind.linear or (sample.kind.ordinal and not ordinal)
    if linear and used.looks_gaussian and not sample.rows_vary_in_scale:
        return variances.gaussian
    if linear and np.mean(used.summary.rows < n - max(_FEW_MISSING * n, 2)) <= _FEW_MISSING:
        if n - data.n_terms < _LEAST_ROWS:
            raise NoTests(
                f"{n} rows are too few where there are blanks, long tails or coarse values",
                "For long tails, fit with correlation='normal_scores'.",
            )
        return variances.sandwich(data.residuals)
    if ordinal:
        cause = "the noise of ordinal items"
    else:
        cause = "their blanks" if linear else "the noise of this correlation"
        used = replace(used, items=np.zeros_like(used.items))
    rows = effective_sample_size(used) * (1 - data.n_terms / n)
    if rows < _LEAST_RESAMPLED:
        raise NoTests(
            f"after {cause} the {n:,} rows are worth about {rows:.0f}, and the tests need "
            f"{_LEAST_RESAMPLED}"
        )
    if d > _MOST_RESAMPLED:
        raise NoTests(f"allowing for {cause} takes too long past {_MOST_RESAMPLED} columns")
    return variances.bootstrap(sample, seed)
