"""The one warning about options that were given and not used.

An option counts as given if it differs from its default and from `learn`'s preset. The seed, the
workers and the limits are never named, since a script may well set them for every call.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from gnc_cvx.base.errors import warn
from gnc_cvx.base.notes import Note, Spell, keyword
from gnc_cvx.core.penalties import WITH_L0, check_gamma

from .correlation import CORRELATIONS, Moments
from .options import Options


def warn_of_unused(options: Options, alpha: float | None, moments: Moments) -> None:
    """For a public call, once its fit is made: only then is the kind of correlation known."""
    note = Unused(options, alpha, moments)
    if note.words(keyword):
        warn(note, UserWarning)


@dataclass(frozen=True, eq=False)
class Unused(Note):
    options: Options
    alpha: float | None
    moments: Moments

    def words(self, spell: Spell) -> str:
        sentences, named = [], set[str]()
        for names, applies, why in self._rules(spell):
            given = [name for name in names.split() if name not in named and self._is_given(name)]
            if applies and given:
                named.update(given)
                subject = " and ".join(map(spell, given))
                sentences.append(f"{subject} {'were' if given[1:] else 'was'} not used. {why}")
        return " ".join(sentences)

    def _is_given(self, name: str) -> bool:
        options, value = self.options, getattr(self.options, name)
        if name == "gamma":
            return value != check_gamma(options.penalty, None, WITH_L0)
        if name == "criterion" and value == "quick":
            return False
        default = getattr(Options, name)
        return value is not None if default is None else bool(value != default)

    def _rules(self, spell: Spell) -> Iterator[tuple[str, bool, str]]:
        """Some options, whether this call has no use for them, and the cause with its remedy."""
        options, moments, chooses = self.options, self.moments, self.alpha is None
        # To ask for the lasso twice, by its penalty and by its one stage, is to get what was asked.
        shape = "gamma" if options.penalty == "l1" else "penalty gamma"
        stages = "" if options.n_stages == 1 else "n_stages"
        yield (
            f"{shape} {stages}",
            options.goal == "prediction",
            f"{spell('goal', 'prediction')} returns one stage with weights of its own, and runs "
            "Algorithm 1 only to start its search. Leave out one or the other.",
        )
        yield (
            shape,
            options.n_stages == 1 and options.start is None,
            f"One stage is the graphical lasso under every penalty. Raise {spell('n_stages')}.",
        )
        yield (
            f"start {stages}",
            options.penalty == "l1",
            f"Under {spell('penalty', 'l1')} every stage has the same weights. Choose another "
            "penalty.",
        )
        yield "criterion", not chooses, f"It chooses alpha, so leave out {spell('alpha')}."
        yield (
            "ebic_gamma",
            not options.searches and not (chooses and options.criterion == "ebic"),
            f"It is for the search, and for {spell('criterion', 'ebic')} with no alpha.",
        )
        yield (
            "cv",
            not (chooses and options.cross_validates),
            f"To cross-validate, set {spell('criterion', 'cv')} and give no alpha.",
        )
        yield (
            "without",
            not options.remedies,
            f"No remedy is on. Set {spell('remedies', True)} to apply the others.",
        )
        yield (
            "max_iter",
            callable(options.solver) and options.constraints is None,
            "Your own solver is not given that limit. Set it inside your function.",
        )
        kind = CORRELATIONS.get(moments.correlation or "")
        yield "assume_centered", kind is None, "A matrix has no means. Give the table."
        yield (
            "assume_centered",
            kind is not None and not kind.linear,
            f"The correlations are {moments.correlation!r}, which do not depend on the means. Set "
            f"{spell('correlation', 'pearson')}, or leave it out.",
        )
        yield (
            "assume_centered",
            bool(moments.covariates or options.lags) or options.subject is not None,
            "Adjusting for covariates, subjects or lags removes the means. Leave it out.",
        )
