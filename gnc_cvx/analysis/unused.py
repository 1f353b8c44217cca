"""Warnings about options that were given and not used, or that may not do what was meant.

An option counts as given if it differs from its default and from `learn`'s preset. The seed, the
workers and the limits are never named, since a script may well set them for every call.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from gnc_cvx.base.errors import listing, warn
from gnc_cvx.base.notes import Note, Spell, keyword
from gnc_cvx.core.penalties import WITH_L0, check_gamma

from .correlation import CORRELATIONS, Moments
from .options import Options


def warn_of_unused(options: Options, alpha: float | None, moments: Moments) -> None:
    """For a public call, once its fit is made: only then is the kind of correlation known."""
    note = Unused(options, alpha, moments)
    if note.words(keyword):
        warn(note, UserWarning)
    was_cut = options.most_variable == len(moments.names)
    for name in ("penalty_factor", "start") if was_cut else ():
        matrix = getattr(options, name)
        if matrix is not None and not _has_names(matrix):
            warn(
                f"most_variable selects the columns first, so the rows of {name} were taken to "
                f"be {listing(moments.names)}. To be sure of the pairs, give a DataFrame whose "
                "rows and columns are labelled with the variables' names.",
                UserWarning,
            )


def _has_names(matrix: object) -> bool:
    return not isinstance(getattr(matrix, "columns", pd.RangeIndex(0)), pd.RangeIndex)


class _Rule(NamedTuple):
    names: str  # of some options, separated by spaces
    applies: bool  # whether this call has no use for them
    why: str  # the cause, with its remedy
    fate: str = "not used"


@dataclass(frozen=True, eq=False)
class Unused(Note):
    options: Options
    alpha: float | None
    moments: Moments

    def words(self, spell: Spell) -> str:
        sentences, named = [], set[str]()
        for names, applies, why, fate in self._rules(spell):
            given = [name for name in names.split() if name not in named and self._is_given(name)]
            if applies and given:
                named.update(given)
                subject = " and ".join(map(spell, given))
                sentences.append(f"{subject} {'were' if given[1:] else 'was'} {fate}. {why}")
        return "\n".join(sentences)

    def _is_given(self, name: str) -> bool:
        options, value = self.options, getattr(self.options, name)
        if name == "gamma":
            return value != check_gamma(options.penalty, None, WITH_L0)
        if name == "criterion" and value == "quick":
            return False
        default = getattr(Options, name)
        return value is not None if default is None else bool(value != default)

    def _rules(self, spell: Spell) -> Iterator[_Rule]:
        options, moments, chooses = self.options, self.moments, self.alpha is None
        # Both penalty="l1" and n_stages=1 mean the lasso, so giving them together is no conflict.
        shape = "gamma" if options.penalty == "l1" else "penalty gamma"
        stages = "" if options.n_stages == 1 else "n_stages"
        yield _Rule(
            f"{shape} {stages}",
            options.goal == "prediction",
            f"{spell('goal', 'prediction')} returns one stage with weights of its own. Leave out "
            "one or the other.",
            "not used, except to start the search for edges",
        )
        yield _Rule(
            shape,
            options.n_stages == 1 and options.start is None,
            f"One stage is the graphical lasso under every penalty. Raise {spell('n_stages')}.",
        )
        yield _Rule(
            f"start {stages}",
            options.penalty == "l1",
            f"Under {spell('penalty', 'l1')} every stage has the same weights. Choose another "
            "penalty.",
        )
        yield _Rule("criterion", not chooses, f"It chooses alpha, so leave out {spell('alpha')}.")
        yield _Rule(
            "ebic_gamma",
            not options.searches and not (chooses and options.criterion == "ebic"),
            f"It is for the search, and for {spell('criterion', 'ebic')} with no alpha.",
        )
        yield _Rule(
            "cv",
            not (chooses and options.cross_validates),
            f"To cross-validate, set {spell('criterion', 'cv')} and give no alpha.",
        )
        yield _Rule(
            "without",
            not options.remedies,
            "That option turns off some remedies, but all of them are off. Set "
            f"{spell('remedies', True)} to apply the others.",
        )
        yield _Rule(
            "max_iter",
            callable(options.solver) and options.constraints is None,
            "Your own solver is not given that limit. Set it inside your function.",
        )
        kind = CORRELATIONS.get(moments.correlation or "")
        yield _Rule("assume_centered", kind is None, "A matrix has no means. Give the table.")
        yield _Rule(
            "assume_centered",
            kind is not None and not kind.linear,
            f"The correlations are {moments.correlation!r}, which do not depend on the means. Set "
            f"{spell('correlation', 'pearson')}, or leave it out.",
        )
        yield _Rule(
            "assume_centered",
            bool(moments.covariates or options.lags) or options.subject is not None,
            "Adjusting for covariates, subjects or lags removes the means. Leave it out.",
        )
