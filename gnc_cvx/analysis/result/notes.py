"""What a reader of a fit should know, from the record of what was done."""

from __future__ import annotations

from gnc_cvx.base.errors import counted
from gnc_cvx.base.notes import Spell, in_words
from gnc_cvx.core.stage import Status

from .data import FitData
from .left_out import NOT_CHECKED, LeftOut
from .optimality import why_not_converged


def notes_of(fit: FitData, spell: Spell) -> tuple[str, ...]:
    notes = list(in_words(fit.moments.notes, spell))
    if fit.moments.repair_distance:
        notes.append(
            f"{spell('min_eigenvalue', fit.options['min_eigenvalue'])} moved the correlation "
            f"matrix by {fit.moments.repair_distance:.3g} in Frobenius norm."
        )
    notes += in_words((*fit.remarks, *fit.model.notes), spell)
    if reason := why_not_converged(fit):
        notes.append(reason)
    if fit.n_edges == 0:
        notes.append(f"The graph is empty: {_why_empty(fit, spell)}.")
    chosen_graph = fit.selection is not None and fit.refit is None and not fit.for_prediction
    if chosen_graph and (shrunk := fit.stages[-1].n_shrunk):
        notes.append(
            f"The penalty still shrinks {shrunk:,} of the {counted(fit.n_edges, 'edge')}; "
            f"{spell('refit', True)} gives the same graph without shrinkage, and learn "
            "(gnc.learn, or gnc-cvx learn) looks for a better one."
        )
    if (resampled := fit.stability) is not None:
        notes.append(
            f"Of {resampled.n_resamples} resamples, {resampled.n_no_solution} had no solution "
            f"and {resampled.n_uncertified} no certificate; stability uses the rest."
        )
        if (coefficient := resampled.cs_coefficient) is not None:
            notes.append(
                f"The case-dropping stability coefficient of strength is {coefficient:.2f}"
                + ", too low to rank the variables by it" * (coefficient < 0.25)
                + "."
            )
    if isinstance(fit.moments.C, LeftOut):
        notes.append(NOT_CHECKED)
    return tuple(notes)


def _why_empty(fit: FitData, spell: Spell) -> str:
    largest = fit.moments.C.largest()
    if len(fit.names) == 1:
        return "there is only one variable"
    if not fit.certified:
        return "the solver stopped before it found an edge"
    if fit.searched and any(remark.shortfall for remark in fit.remarks):
        return "the search fell short before it could certify an edge"
    if fit.searched:
        return f"the search found no edge worth its price on {fit.moments.n_samples} rows"
    if fit.global_minimum is not None:
        return "no edge gains enough to pay its penalty; try a smaller alpha"
    if fit.for_prediction:
        return "no edge helped to predict the held-out rows" + ", given the factors" * bool(
            fit.final.rank
        )
    if fit.selection is not None:
        if any(remark.shortfall for remark in fit.remarks):
            return "the path of alphas ended early, as the note before says"
        smaller = fit.selection.statuses[1:]
        if smaller and Status.OPTIMAL not in smaller and largest > 0:
            return (
                f"no smaller alpha gave a certified fit; {spell('min_eigenvalue', 0.01)} may help"
            )
        if fit.selection.criterion == "stars" or not smaller:
            return f"the alpha that was taken allows no edge; {spell('alpha')} sets a smaller one"
        return (
            f"by {fit.selection.criterion}, no graph with edges did better on "
            f"{fit.moments.n_samples} rows, whose largest correlation is {largest:.2f}"
        )
    if fit.model.why_empty:
        return fit.model.why_empty
    if fit.options["penalty_factor"] is not None:
        return "no correlation exceeds alpha times its penalty_factor"
    return f"no correlation exceeds alpha; try an alpha under {largest:.3g}"
