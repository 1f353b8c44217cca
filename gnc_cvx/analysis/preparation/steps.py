"""From the caller's table to its correlations, naming the traps on the way."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

from gnc_cvx.analysis.correlation import CORRELATIONS, Data, Moments, moments_of_data
from gnc_cvx.analysis.options import Options
from gnc_cvx.base.deadline import NEVER, Deadline
from gnc_cvx.base.errors import warn
from gnc_cvx.base.notes import Note
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.certificate.sparse import SCREEN
from gnc_cvx.core.fast.route import store_dense
from gnc_cvx.core.linalg.entries import TooDense
from gnc_cvx.core.linalg.matrices import Mask

from .declarations import StudyNote
from .dense import can_stream, check_dense_matrices, dense_needs, dense_needs_of
from .items import choose_correlation, costliest_correlation, may_be_ordinal
from .lags import with_lags
from .notes import HeavyTails, MissingValues
from .sample import Sample, adjust
from .skew import far_from_gaussian
from .traps.depth import sequencing_depth
from .traps.inspection import inspect_correlations, inspect_table
from .traps.screening import closely_tied
from .traps.spreads import concentrated_weights, unequal_spreads
from .traps.tails import has_multivariate_tails
from .traps.time import with_check_for_change, with_proposed_lags


def prepare_table(
    data: Data, correlation: str, alpha: float | None, options: Options, deadline: Deadline = NEVER
) -> tuple[Sample, Moments]:
    """`alpha` is the one that will be fitted first, if it is known."""
    d, remedies, centred = len(data.names), options.remedies_wanted, options.assume_centered
    expected = costliest_correlation(data, correlation, options.search)
    needs = dense_needs(options) | dense_needs_of(data, expected, options.search)
    check_dense_matrices(d, needs)
    # Without the search "auto" heeds only items, since `fit` keeps its results.
    find_skew = (
        far_from_gaussian if may_be_ordinal(correlation) and options.search else lambda _: ()
    )
    with progress_bar("Examining the table"):
        moments = pool = None
        if can_stream(d, needs) and not options.search:  # so no remedy will change the table
            moments, pool = _screen(Sample(data, expected, centred), alpha)
        data, skewed = inspect_table(data, options, CORRELATIONS[expected].ranks, find_skew, pool)
        data, correlation, choice = choose_correlation(data, correlation, options.search, skewed)
        unlagged = data
        if options.lags:
            data = with_lags(data, CORRELATIONS[correlation], options.lags)
        elif options.goal == "graph":
            data = with_proposed_lags(data)
        data = with_check_for_change(data)
        lenient = "blanks" in remedies or bool(data.isolated.any())
        needs |= dense_needs_of(data, correlation)  # a remedy may have blanked cells
        check_dense_matrices(d, needs)
        streamed = can_stream(d, needs)
        if moments is None:
            adjusted = Sample(data, correlation).adjusted
            moments = moments_of_data(
                adjusted, correlation, centred, lenient=lenient, streamed=streamed
            )
        data = inspect_correlations(data, moments, options)
        n_dense = 0 if streamed else max(needs.values(), default=2)
        sample = Sample(data, correlation, centred, remedies, options.min_eigenvalue, n_dense)
        if options.lags:
            sample = replace(sample, unlagged=replace(unlagged, isolated=data.isolated))
        if skewed and sample.kind.ranks and "wild_values" in remedies:
            sample = replace(sample, rows_vary_in_scale=has_multivariate_tails(sample.scores))
        try:
            moments = adjust(moments, sample, deadline.share(0.3))
        except TimeoutError:
            moments = adjust(moments, sample := replace(sample, em_timed_out=True))
    warnings = _with_treatment(sample, options.search)
    depth = [*filter(None, [sequencing_depth(data)])] if options.looks_for_causes else []
    warnings += (*concentrated_weights(data.study),)
    if data.study.subjects is not None:
        warnings += (*unequal_spreads(sample.scores, moments),)
    for note in (*warnings, *depth):
        warn(note)
    heavy = tuple(compress(data.names, sample.heavy))
    tails = (HeavyTails(heavy, options.search, sample.kind.ranks),) if heavy else ()
    is_declared = data.columns.declarations or options.lags
    study = (StudyNote.of(data, moments.n_effective or 1.0),) if is_declared else ()
    return sample, replace(moments, notes=(*warnings, *study, *choice, *tails, *depth))


def _screen(sample: Sample, alpha: float | None) -> tuple[Moments, Mask | None]:
    """One pass over a streamed C serves the stages, and shows which columns may be dependent."""
    moments = moments_of_data(
        sample.adjusted, sample.correlation, sample.assume_centered, streamed=True
    )
    C = moments.C
    try:
        threshold = 0.6 * C.largest() if alpha is None else SCREEN * min(alpha, 1.0)
        return moments, closely_tied(C, C.above(threshold))
    except TooDense:
        return replace(moments, C=store_dense(C)), None


def _with_treatment(sample: Sample, search: bool) -> tuple[Note, ...]:
    """The table's notes, with the one on missing values saying what became of them.

    A remedy that leaves cells out makes them missing too.
    """
    notes = sample.data.notes
    if not sample.data.has_missing:
        return notes
    if not any(isinstance(note, MissingValues) for note in notes):
        notes = (*notes, MissingValues())
    treatment = sample.missing
    weighed, cut_short = search and treatment != "pairwise", sample.em_timed_out
    return tuple(
        replace(note, treatment=treatment, weighed=weighed, cut_short=cut_short)
        if isinstance(note, MissingValues)
        else note
        for note in notes
    )
