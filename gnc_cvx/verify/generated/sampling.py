"""Draws problems for one kind of solver: a seeded sample, or a search for its largest errors."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array, unit_scale
from gnc_cvx.verify.catalogue import Choice
from gnc_cvx.verify.nonconvex import as_nonconvex
from gnc_cvx.verify.problem import Problem

from . import kinds
from .stages import Random, stage_with
from .traits import PLANTED, SAMPLE, Scale, Traits, between, one_of, sometimes, traits_at, without

# No answer has a larger eigenvalue than this, on the correlation scale. Beyond it, a change of 1e-6
# in C moves the answer by several per cent, and a verdict would mean little.
MOST_SENSITIVE = 1e4

# The draws in each kind's sample. A kind whose answers are slower to certify has fewer.
_DRAWS = {"stage": 300, "warm": 150, "path": 60, "constrained": 12, "hidden": 60, "nonconvex": 100}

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
        if choice.constraints is not None or choice.hidden_weight is not None:
            return self._draw_sample(seed)
        options = (choice.kind, None, None, choice.penalty, choice.gamma, choice.require_global)
        return _cached_sample(options, self.scalar_alpha, self.finite_weights, seed)

    def _draw_sample(self, seed: int) -> tuple[Problem, ...]:
        random = np.random.default_rng([seed, 0])
        drawn = (
            self.problems(Draw.fresh(random), f"generated-{k + 1}")
            for k in range(_DRAWS[self._slowest_kind])
        )
        return tuple(sorted((p for each in drawn for p in each), key=lambda p: len(p.C)))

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
        one_weight = self.scalar_alpha or self.choice.kind == "nonconvex"
        with suppress(InputError):  # from a user's constraints, or a start that is not definite
            stage = stage_with(traits, name, random, one_weight=one_weight)
            if stage is not None and _is_usable(stage):
                problems = self._of_the_kind(stage, random)
                return problems if all(map(_is_usable, problems)) else []
        return []

    @property
    def _imposed(self) -> dict[str, Any]:
        """The constraints or the hidden weight that the solver is written for."""
        values = {name: getattr(self.choice, name) for name in ("constraints", "hidden_weight")}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def _slowest_kind(self) -> str:
        if "constraints" in self._imposed:
            return "constrained"
        return "hidden" if self._imposed else self.choice.kind

    @property
    def _scales(self) -> dict[str, Scale]:
        """The scales that differ from the usual ones."""
        kind, scales = self._slowest_kind, dict[str, Scale]()
        if kind == "constrained":  # The oracle is slow. A user's constraints may need d ≥ 6.
            scales["size"] = between(6 if self._imposed else 2, 12)
        if kind == "hidden":
            scales |= {"size": between(3, 30), "n_factors": one_of(0, 1, 1, 2, 3, 6)}
        if kind in ("constrained", "hidden"):
            # Conic solvers, and these models' tolerances, expect variances that are not far from 1.
            scales["variance"] = sometimes(0.25, between(0.2, 20))
            scales["variance_spread"] = sometimes(0.25, between(1.5, 30))
        if kind == "nonconvex":
            scales |= {"size": between(2, 6 if self.choice.require_global else 30)}
        if kind == "nonconvex" or self._imposed:  # these are stated on the correlation scale
            scales |= without("variance", "variance_spread")
        if self.finite_weights:
            scales |= without("infinite_share")
        if self.scalar_alpha or kind == "nonconvex":
            scales |= without("weight_spread", "zero_share", "infinite_share", "diagonal_weight")
            scales["source"] = one_of(PLANTED, SAMPLE)
        return scales

    def _of_the_kind(self, stage: Problem, random: Random) -> list[Problem]:
        choice = self.choice
        if self._imposed:
            is_given = choice.kind in ("constrained", "hidden")
            stage = replace(stage, **self._imposed, _imposed=not is_given, _known=None)
            if not _is_usable(stage):
                return []
        if choice.kind == "warm":
            return kinds.with_a_start(stage, random)
        if choice.kind == "path":
            return kinds.along_a_path(stage, random)
        if choice.kind == "hidden" and not self._imposed:
            return kinds.with_hidden_weight(stage, random, one_weight=self.scalar_alpha)
        if choice.kind == "constrained" and not self._imposed:
            return kinds.with_constraints(stage, random)
        if choice.kind != "nonconvex":
            return [stage]
        # With a definite C, the objective has a minimum, and no stage is worse than C⁻¹.
        if np.linalg.eigvalsh(stage.C * unit_scale(stage.C.diagonal()))[0] < 1 / MOST_SENSITIVE:
            return []
        stage = Problem.like(stage, _known=None)
        problem = as_nonconvex(stage, choice.penalty, choice.gamma, choice.require_global)
        return [] if choice.require_global and problem.least_objective is None else [problem]


def _is_usable(problem: Problem) -> bool:
    return problem.solves_quickly() and problem.sensitivity <= MOST_SENSITIVE


@lru_cache(8)
def _cached_sample(
    options: tuple[Any, ...], scalar_alpha: bool, finite_weights: bool, seed: int
) -> tuple[Problem, ...]:
    return Sampler(Choice(*options), scalar_alpha, finite_weights)._draw_sample(seed)
