"""What was done, in the words of a paper's methods section."""

from __future__ import annotations

import numpy as np

from ..base.errors import counted, listing
from ..base.version import __version__
from ..correlation import CORRELATIONS
from ..inference import GroupDifference
from ..penalties import PENALTIES
from ..result.fit import Fit

_CRITERIA = {
    "ebic": "chosen by an extended BIC",
    "bic": "chosen by BIC",
    "cv": "chosen by cross-validation",
    "stars": "chosen by StARS",
    "quick": "set by a rule",
}

_REMEDIES = {
    "blank_codes": "Apparent codes for missing values were treated as missing.",
    "wild_values": "Extreme values were left out of the correlations.",
    "dependent_rows": "Dependence between rows was allowed for, by differencing or by an effective "
    "sample size.",
}

_TESTS = (
    "given the neighbours of both variables, on Fisher's z scale, and the false discovery rate "
    "over all pairs was controlled by the Benjamini–Hochberg procedure."
)


def of_fit(fit: Fit, tested: bool) -> str:
    rows = f" from {counted(fit.n_samples, 'observation')}" if fit.n_samples else ""
    sentences = [
        f"We estimated a Gaussian graphical model of {counted(len(fit.names), 'variable')}{rows} "
        f"with gnc_cvx {__version__}.",
        *_estimation([fit]),
        f"The graph has {counted(fit.n_edges, 'edge')}.",
    ]
    if tested:
        sentences.append(f"Each pair's partial correlation was tested {_TESTS}")
    sentences.append("Communities were found by the Louvain method on the edges' absolute sizes.")
    if (stability := fit.stability) is not None:
        sentences.append(
            f"Stability was assessed on {stability.n_resamples:,} bootstrap resamples."
        )
        if stability.cs_coefficient is not None:
            sentences.append(
                "The case-dropping stability coefficient of node strength was "
                f"{stability.cs_coefficient:.2f}."
            )
    return " ".join(sentences)


def of_difference(difference: GroupDifference) -> str:
    one, other = difference.fits
    sentences = [
        f"We estimated a Gaussian graphical model of {counted(len(one.names), 'variable')} in each "
        f"of two groups, of {one.n_samples:,} and {other.n_samples:,} observations, with gnc_cvx "
        f"{__version__}.",
        *_estimation([one, other]),
        f"Their equality was tested by {counted(difference.n_permutations, 'permutation')} of the "
        "group labels, in each of which the correlations and both graphs were estimated anew "
        f"(p = {difference.p_value:.3g}).",
    ]
    if difference.edges.q_value.count():
        sentences.append(f"Each pair's difference in partial correlation was tested {_TESTS}")
    return " ".join(sentences)


def _treatment(fit: Fit) -> list[str]:
    """What was done to the table. Each remedy that was applied says so in a note."""
    options = fit.options
    notes, sentences = " ".join(fit.moments.notes), []
    if options["missing"] == "drop":
        sentences.append("Only complete rows were used.")
    elif fit.rows is not None and fit.rows.has_missing:
        modelled = options.get("remedies") and "blanks" not in options["without"]
        sentences.append(
            f"{np.isnan(fit.rows.values).mean():.1%} of the values were missing; "
            + (
                "incomplete rows were kept, and each pair was weighed by the rows behind it."
                if modelled
                else "each correlation used the rows complete for that pair."
            )
        )
    sentences += [text for name, text in _REMEDIES.items() if f"without={name!r}" in notes]
    if isolated := fit.moments.isolated:
        names = listing(fit.names[j] for j in isolated)
        sentences.append(f"As nearly constant or dependent on others, {names} had no edges.")
    return sentences


def _estimation(fits: list[Fit]) -> list[str]:
    fit, options = fits[0], fits[0].options
    chosen = _CRITERIA[fit.selection.criterion] if fit.selection else "fixed in advance"
    penalty = PENALTIES[options["penalty"]].title
    method = (
        f"graphical nonconvex optimization (Sun, Tan, Liu and Zhang; {penalty} penalty, "
        f"{options['n_stages']} stages)"
    )
    alphas = " and ".join(f"{each.alpha:.3g}" for each in fits)
    sentences = [
        *dict.fromkeys(sentence for each in fits for sentence in _treatment(each)),
        f"We applied {method if options['n_stages'] > 1 else 'the graphical lasso'} to "
        f"{CORRELATIONS[options['correlation']].description}, with the penalty {chosen} (λ = {alphas}).",
    ]
    if options.get("search"):
        sentences.append(
            "A local search then added and removed edges under a penalised likelihood criterion."
        )
    if fit.refit is not None:
        sentences.append("The estimates are those of maximum likelihood on the selected graph.")
    if all(each.certified for each in fits):
        sentences.append(
            f"Each convex problem was solved to a verified KKT residual of {options['tol']:g}."
        )
    else:
        sentences.append("The solver stopped before its tolerance was reached.")
    return sentences
