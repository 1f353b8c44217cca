"""Draws problems for one kind of solver: a seeded sample, or a search for its largest errors."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array
from gnc_cvx.verify.answers import SMALL, sparse_part
from gnc_cvx.verify.catalogue import KINDS, Choice
from gnc_cvx.verify.problem import Problem

from .kinds import MOST_SENSITIVE, RECIPES, Recipe
from .stages import Random, stage_with
from .traits import PLANTED, SAMPLE, Scale, Traits, between, one_of, traits_at, without

# An exploration changes one of this many best points, in half of its draws.
_BEST_KEPT = 10


class Draw(NamedTuple):
    """What determines a problem."""

    point: Array  # a number in [0, 1] for each trait
    seed: int  # for all else

    @classmethod
    def fresh(cls, random: Random) -> Draw:
        return cls(random.random(len(Traits._fields)), int(random.integers(2**62)))

    def changed(self, random: Random) -> Draw:
        """About three traits are moved a little or drawn again, and the seed may be too."""
        other, size = Draw.fresh(random), len(self.point)
        moved = np.clip(self.point + random.normal(0, 0.1, size), 0, 1)
        new = np.where(random.random(size) < 0.5, moved, other.point)
        point = np.where(random.random(size) < 3 / size, new, self.point)
        return Draw(point, other.seed if random.random() < 0.3 else self.seed)


@dataclass(frozen=True)
class Sampler:
    """Problems of the chosen kind, within the limits that the solver declared."""

    choice: Choice
    scalar_alpha: bool
    finite_weights: bool

    def sample(self, seed: int) -> tuple[Problem, ...]:
        """The problems that a default run adds to the catalogue, the smallest first."""
        choice = self.choice
        if choice.imposed:
            return self._draw_sample(seed)
        options = (choice.kind, None, None, choice.penalty, choice.gamma, choice.require_global)
        return _cached_sample(options, self.scalar_alpha, self.finite_weights, seed)

    def _draw_sample(self, seed: int) -> tuple[Problem, ...]:
        random = np.random.default_rng([seed, 0])
        drawn = (
            self.problems(Draw.fresh(random), f"generated-{k + 1}")
            for k in range(self._recipe.n_draws)
        )
        quick = (each for each in drawn if not any(map(_is_slow, each)))
        return tuple(sorted((p for each in quick for p in each), key=lambda p: len(p.C)))

    def explore(self, seed: int, error_on: Callable[[Problem], float]) -> Iterator[None]:
        """Call `error_on` with new problems for as long as this is iterated, a draw at each step.

        Half of the draws are fresh, and the others are changes to those with the largest errors.
        """
        random, best = np.random.default_rng([seed, 1]), list[tuple[float, int, Draw]]()
        for k in count(1):
            is_fresh = not best or random.random() < 0.5
            draw = Draw.fresh(random) if is_fresh else best[random.integers(len(best))][2]
            draw = draw if is_fresh else draw.changed(random)
            if errors := [error_on(problem) for problem in self.problems(draw, f"explored-{k}")]:
                best = heapq.nlargest(_BEST_KEPT, [*best, (max(errors), k, draw)])
            yield

    def problems(self, draw: Draw, name: str) -> list[Problem]:
        """One problem, or the steps of one path; none if no answer is quickly certified."""
        random, traits = np.random.default_rng(draw.seed), traits_at(draw.point, self._scales)
        with suppress(InputError):  # from a user's constraints, or a start that is not definite
            stage = stage_with(traits, name, random, one_weight=self._has_one_weight)
            if stage is not None and _is_usable(stage):
                problems = self._of_the_kind(stage, random)
                return problems if all(map(_is_usable, problems)) else []
        return []

    @property
    def _recipe(self) -> Recipe:
        """That of the kind which is slowest to certify, among those that the problems have."""
        if self.choice.constraints is not None:
            return RECIPES["constrained"]
        return RECIPES["hidden" if self.choice.imposed else self.choice.kind]

    @property
    def _has_one_weight(self) -> bool:
        return self.scalar_alpha or self.choice.kind == "nonconvex"

    @property
    def _scales(self) -> dict[str, Scale]:
        """The scales that differ from the usual ones."""
        scales = dict(self._recipe.scales)
        if self.choice.constraints is not None:  # a user's constraints may need d ≥ 6
            scales["size"] = between(6, 12)
        if self.choice.require_global:
            scales["size"] = between(2, 6)
        if self.choice.imposed:  # these are stated on the correlation scale
            scales |= without("variance", "variance_spread")
        if self.finite_weights:
            scales |= without("infinite_share")
        if self._has_one_weight:
            scales |= without("weight_spread", "zero_share", "infinite_share", "diagonal_weight")
            scales["source"] = one_of(PLANTED, SAMPLE)
        return scales

    def _of_the_kind(self, stage: Problem, random: Random) -> list[Problem]:
        choice = self.choice
        if choice.imposed:
            stage = choice.impose_on(stage)
            if not _is_usable(stage):
                return []
            if KINDS[choice.kind].needs:  # the solver is given what the user imposed
                return [stage]
        return RECIPES[choice.kind].derive(stage, random, choice, self.scalar_alpha)


def _is_usable(problem: Problem) -> bool:
    return problem.solves_quickly() and problem.sensitivity <= MOST_SENSITIVE


def _is_slow(problem: Problem) -> bool:
    """Whether it is ill-conditioned, with more entries than any small problem has.

    Such a problem takes any solver seconds or minutes, so only an exploration asks it.
    """
    assert problem.answer is not None
    return problem.is_ill_conditioned and (sparse_part(problem.answer) != 0).sum() > SMALL**2


@lru_cache(8)
def _cached_sample(
    options: tuple[Any, ...], scalar_alpha: bool, finite_weights: bool, seed: int
) -> tuple[Problem, ...]:
    return Sampler(Choice(*options), scalar_alpha, finite_weights)._draw_sample(seed)
