"""What was done, in the words of a paper's methods section.

Each sentence comes from a note, or from a field of the fit; none from what was merely asked for.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain, zip_longest

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation import CORRELATIONS
from gnc_cvx.analysis.inference import GroupDifference
from gnc_cvx.analysis.inference.permutation import FOLDS
from gnc_cvx.analysis.preparation.notes import NearSingular, Trap, UnorderedType
from gnc_cvx.analysis.preparation.traps import identifiers
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.optimality import global_claim, why_not_converged
from gnc_cvx.analysis.selection.prediction import Prediction
from gnc_cvx.base.errors import counted, each_once, listing
from gnc_cvx.base.notes import Note, Remark, keyword
from gnc_cvx.base.version import __version__
from gnc_cvx.core.algorithm import CONVERGE
from gnc_cvx.core.penalties import WITH_L0

_CRITERIA = {
    "ebic": "chosen by an extended BIC",
    "bic": "chosen by BIC",
    "cv": "chosen by cross-validation",
    "stars": "chosen by StARS",
    "quick": "set by a rule",
}


_TEMPORAL = (
    "The temporal effects were estimated from the complete rows by least squares, corrected by the "
    "method of moments for the bias that centring causes and for the rounding of any ordinal "
    "items, and standardised. Their standard errors came from the jackknife, and their q-values "
    "from the Benjamini–Hochberg procedure."
)

_NUMBER = re.compile(r"(?<= )(\d+(?:,\d{3})*(?:\.\d+)?%?)(?=[ ,)]|\.$)")

# A column's name is quoted, and may hold a full stop that ends no sentence.
_QUOTED = r"""(?<!\w)'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_SENTENCE = re.compile(rf"(?=\S)(?:{_QUOTED}|.)+?(?:(?<=\.)(?= [A-Z])|\Z)", re.DOTALL)

_MOST_DESCRIBED = 10  # A step is told if at least one group in so many had it.


def of_fit(fit: Fit, tests: pd.DataFrame | None) -> str:
    rows = f" from {counted(fit.n_samples, 'observation')}" if fit.n_samples else ""
    sentences = [
        f"We estimated a Gaussian graphical model of {counted(len(fit.names), 'variable')}{rows} "
        f"with gnc_cvx {__version__}.",
        *_estimation(fit),
        f"The graph has {counted(fit.n_edges, 'edge')}.",
    ]
    if tests is not None:
        sentences += _tests("partial correlation", tests)
    if fit.temporal_effects is not None:
        sentences.append(_TEMPORAL)
    if (between := fit.between_fit) is not None:
        said, own = set(_sentences(fit)), _sentences(between)
        sentences.append(
            f"The graph between subjects was estimated in the same way from the means of the "
            f"{between.n_samples:,} subjects, and has {counted(between.n_edges, 'edge')}."
        )
        sentences += [f"For that graph: {text}" for text in own if text not in said]
    if fit.n_edges:
        sentences.append(
            "Communities were found by the Louvain method on the edges' absolute sizes."
        )
    return " ".join([*sentences, *_stability(fit)])


def of_difference(difference: GroupDifference) -> str:
    one, k = difference.fits[0], len(difference.fits)
    *sizes, last = (f"{fit.n_samples:,}" for fit in difference.fits)
    where = f"in each of {'two' if k == 2 else k} groups"
    sentences = [
        f"We estimated a Gaussian graphical model of {counted(len(one.names), 'variable')} "
        f"{'at each of two visits' if difference.paired else where}, of {', '.join(sizes)} and "
        f"{last} observations, with gnc_cvx {__version__}."
    ]
    sentences += _of_each(dict(zip(difference.labels, difference.fits, strict=True)))
    count = counted(difference.n_permutations, "permutation")
    sentences += [
        f"The equality of the networks was tested by {count} of the group labels"
        + _permuted_units(difference)
        + f", in each of which the correlations and {'both' if k == 2 else 'all'} graphs were "
        "estimated anew"
        + ", with only the first step of the search" * one.searched
        + f", and {FOLDS}-fold cross-validation"
        * (one.options["criterion"] == "cv" and bool(one.selection))
        + f" (p = {difference.p_value:.3g}).",
        f"The same permutations tested global strength (p = "
        f"{difference.global_strength.p_value:.3g}) and each node's strength, the latter with the "
        "Benjamini–Hochberg procedure.",
    ]
    if k > 2:
        sentences.append("Each two groups were tested in the same way, with Holm's correction.")
    tests = _tests("difference in partial correlation", difference.edges)
    return " ".join([*sentences, *tests])


def of_groups(fits: Mapping[str, Fit]) -> str:
    sizes, names = (
        [fit.n_samples or 0 for fit in fits.values()],
        {n for f in fits.values() for n in f.names},
    )
    rows = f"{min(sizes):,} to {max(sizes):,}" if min(sizes) < max(sizes) else f"{sizes[0]:,}"
    first = (
        f"We estimated a Gaussian graphical model of {counted(len(names), 'variable')} in each of "
        f"{len(fits):,} groups, of {rows} observations, with gnc_cvx {__version__}."
    )
    has_lags = next(iter(fits.values())).temporal_effects is not None
    return " ".join([first, *_of_each(fits), *([_TEMPORAL] if has_lags else [])])


def _of_each(fits: Mapping[str, Fit]) -> list[str]:
    """What was done to several groups. A step that all of them had is told once."""
    each = _with_ranges({label: _sentences(fit) for label, fit in fits.items()})
    counts = Counter(text for own in each.values() for text in set(own))
    rare = {text for text, count in counts.items() if count * _MOST_DESCRIBED < len(fits)}
    told = each_once({label: [t for t in own if t not in rare] for label, own in each.items()})
    return [*told, "Each fit's notes give the steps that only a few groups had."] if rare else told


def _with_ranges(each: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Sentences that differ only in their numbers become one, which gives each number's range."""
    parts = {text: _NUMBER.split(text) for own in each.values() for text in own}
    alike: dict[tuple[str, ...], list[list[str]]] = {}
    for split in parts.values():
        alike.setdefault(tuple(split[::2]), []).append(split[1::2])

    def span(numbers: Iterable[str]) -> str:
        ordered = sorted(set(numbers), key=lambda number: float(number.strip("%").replace(",", "")))
        return " to ".join(dict.fromkeys((ordered[0], ordered[-1])))

    def merged(text: str) -> str:
        words = tuple(parts[text][::2])
        if "'" in text:  # its numbers may be parts of the names that it quotes
            return text
        spans = map(span, zip(*alike[words], strict=True))
        return "".join(chain(*zip_longest(words, spans, fillvalue="")))

    return {label: [*map(merged, own)] for label, own in each.items()}


def _sentences(fit: Fit) -> list[str]:
    """The steps of the estimation, without the figures that differ from one fit to the next."""
    steps = _estimation(fit, with_figures=False)
    return [sentence for step in steps for sentence in _SENTENCE.findall(step)]


def _permuted_units(difference: GroupDifference) -> str:
    options = difference.fits[0].options
    noun = "cluster" if options["cluster"] else "subject"
    if difference.paired:
        return f" within each {noun}"
    if options["cluster"] or options["subject"]:
        return f" of whole {noun}s"
    return " of blocks of consecutive rows" if options["time"] else ""


def is_reweighted(fit: Fit) -> bool:
    return (len(fit.stages) > 1 or fit.start is not None) and fit.options["penalty"] != "l1"


def _of_notes(notes: Iterable[Note]) -> list[str]:
    return [note.methods for note in notes if note.methods]


def _estimation(fit: Fit, with_figures: bool = True) -> list[str]:
    moments, options = fit.moments, fit.options
    sentences = _of_notes(moments.notes) + _ordinal_columns(fit)
    if moments.isolated:
        names = listing(fit.names[j] for j in moments.isolated)
        sentences.append(f"As nearly constant or dependent on others, {names} had no edges.")
    if moments.repair_distance:
        sentences.append(
            "The correlation matrix was first moved to a nearby one whose least eigenvalue is at "
            f"least {options['min_eigenvalue']:g}."
        )
    choice, remarks = _choice(fit), _of_notes((*fit.model.notes, *fit.remarks))
    if fit.searched and not with_figures:
        choice = choice.split(" (λ")[0]
        remarks = [
            re.sub(r"added [\d,]+ edges? and removed [\d,]+", "added and removed edges", text)
            for text in remarks
        ]
    sentences.append(f"We applied {_method(fit)} to {_matrix(fit)}, with the penalty {choice}.")
    sentences += _penalty_factor(fit, with_figures) + remarks
    sentences += filter(None, [global_claim(fit)])
    if fit.refit is not None:
        sentences.append("The estimates are those of maximum likelihood on the selected graph.")
    if fit.stages_certified:
        sentences.append(f"Each stage was solved to a verified KKT residual of {options['tol']:g}.")
    else:
        sentences.append("The solver stopped before its tolerance was reached.")
    return sentences + _warnings(fit)


def _ordinal_columns(fit: Fit) -> list[str]:
    kind = CORRELATIONS.get(fit.moments.correlation or "")
    roles = fit.column_roles
    items = [name for name in fit.names if roles[name].type == "ordinal"]
    if not (items and kind and kind.ordinal):
        return []
    if len(items) == len(fit.names):
        return ["All variables were treated as ordinal."]
    return [f"We treated these variables as ordinal: {listing(items, len(items))}."]


def _penalty_factor(fit: Fit, with_figures: bool) -> list[str]:
    if (matrix := fit.options["penalty_factor"]) is None:
        return []
    factors = matrix[np.triu_indices(len(matrix), 1)]
    factors = factors[factors != 1]
    # A fit for prediction sets the factors of the search's edges, and its note says so.
    own = [note for note in fit.remarks if isinstance(note, Prediction) and note.chosen.theta != 1]
    is_told = own and len(factors) == own[0].n_edges and np.all(factors == own[0].chosen.theta)
    if is_told or not len(factors):
        return []
    lead = "The penalty was multiplied by a factor for each pair"
    if not with_figures:
        return [f"{lead}."]
    parts = []
    if n_forbidden := int(np.sum(factors == np.inf)):
        parts.append(f"infinite (no edge) for {counted(n_forbidden, 'pair')}")
    # For prediction, the user's finite factors are mixed with the search's and cannot be counted.
    if not own and (n_free := int(np.sum(factors == 0))):
        parts.append(f"0 (no penalty) for {counted(n_free, 'pair')}")
    if not own and len(others := factors[(factors > 0) & (factors < np.inf)]):
        span = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (others.min(), others.max())))
        parts.append(f"{span} for {counted(len(others), 'pair')}")
    return [f"{lead}, which was {', and '.join(parts)}." if parts else f"{lead}."]


def _warnings(fit: Fit) -> list[str]:
    """What each warning found, unless another sentence tells what was done about it."""
    texts = [
        note.problem if isinstance(note, Trap) else note.words(keyword)
        for note in (*fit.moments.notes, *fit.remarks)
        if _is_warning(note) and not note.methods
    ]
    # The sentences after the first advise the user, and are not for a paper.
    found = (_SENTENCE.findall(text)[0] for text in (*texts, why_not_converged(fit)) if text)
    return [f"The software warned: {text}" for text in dict.fromkeys(found)]


def _is_warning(note: Note) -> bool:
    if isinstance(note, Trap):
        return not note.applied
    is_warned = isinstance(note, Remark | NearSingular | UnorderedType | identifiers.Counter)
    return note.caution or note.shortfall or (is_warned and not note.routine)


def _method(fit: Fit) -> str:
    if not is_reweighted(fit):
        return "the graphical lasso"
    stages = counted(len(fit.stages), "stage")
    if fit.global_minimum is not None and not fit.searched:
        stages = "by a search for the global minimum"
    elif fit.start is not None:
        stages += " from a given start"
    if fit.options["n_stages"] == CONVERGE and fit.stages_certified and not why_not_converged(fit):
        stages += ", until stationary"
    return (
        "graphical nonconvex optimization (Sun, Tan, Liu and Zhang; "
        f"{WITH_L0[fit.options['penalty']].title} penalty, {stages})"
    )


def _matrix(fit: Fit) -> str:
    if fit.moments.correlation is None:
        return "the correlations of a given matrix"
    kind = CORRELATIONS[fit.moments.correlation]
    is_centred = fit.moments.covariates or fit.options.get("subject") or fit.options.get("lags")
    if kind.linear and fit.options["assume_centered"] and not is_centred:
        return f"{kind.description} about zero"
    return kind.description


def _choice(fit: Fit) -> str:
    if fit.selection is None:
        return f"fixed in advance (λ = {fit.alpha:.3g})"
    how, n = _CRITERIA[fit.selection.criterion], fit.moments.n_effective
    if fit.selection.criterion in ("ebic", "bic") and n and round(n) != fit.n_samples:
        how += f" for an effective sample size of {n:,.0f}"
    if fit.global_minimum is not None and not fit.searched:
        how += " among the fits of Algorithm 1"
    return f"{how} (λ = {fit.alpha:.3g})"


def _tests(what: str, tests: pd.DataFrame) -> list[str]:
    """A large table lists only some of its tests, so the untested pairs are counted."""
    if not tests.q_value.count() and len(tests):
        return []
    untested = int(tests.q_value.isna().sum())
    return [
        f"Each pair's {what} was tested given the neighbours of both variables, on Fisher's z "
        "scale, and the false discovery rate over all pairs was controlled by the "
        "Benjamini–Hochberg procedure."
        + f" There was no test for {counted(untested, 'pair')}; the table of tests says why."
        * bool(untested),
        *filter(None, [tests.attrs.get("methods")]),
    ]


def _stability(fit: Fit) -> list[str]:
    if (stability := fit.stability) is None:
        return []
    study, kind = None if fit.rows is None else fit.rows.study, ""
    if study is not None and study.is_dependent:
        kind = "block " if study.units is None else "cluster "
    failed = stability.n_no_solution + stability.n_uncertified
    sentences = [
        f"Stability was assessed on {stability.n_resamples:,} {kind}bootstrap resamples"
        + f", of which {failed:,} had no certified fit and did not count" * bool(failed)
        + "."
    ]
    if stability.cs_coefficient is not None:
        sentences.append(
            "The case-dropping stability coefficient of node strength was "
            f"{stability.cs_coefficient:.2f}."
        )
    return sentences
