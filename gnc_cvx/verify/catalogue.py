"""Which problems each kind of solver faces."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.base.option import option
from gnc_cvx.core.solvers import ConstraintFunction

from .kinds import PathProblem, WarmProblem, on_paths, with_starts
from .nonconvex import NonconvexProblem, as_nonconvex, with_local_minima
from .planted import planted_problems
from .problem import Problem
from .small import oracle_problems
from .variants import constrained_problems, hidden_problems, to_constrain

# Each of these gives about ten problems to a solver with state.
_FOR_STATE = (
    *("pair", "band-small-alpha", "wine", "iris-covariance", "uneven-random", "forbidden-edges"),
    *("blocks-shuffled", "few-rows-small-alpha", "tight-chain", "hidden-edges-12", "late-edge-5"),
    *("late-edge-dense", "size-33"),
)


def _stages() -> tuple[Problem, ...]:
    return oracle_problems() + planted_problems()


def _for_state() -> Iterator[Problem]:
    return (problem for problem in _stages() if problem.name in _FOR_STATE)


def _for_nonconvex() -> Iterator[Problem]:
    """With a definite C the objective is bounded below, and so has a stationary point."""
    for p in _stages():
        is_correlation = p.alpha and np.allclose(p.C.diagonal(), 1)
        if is_correlation and len(p.C) <= 65 and np.linalg.eigvalsh(p.C)[0] > 0.02:
            yield p
    yield from with_local_minima()


class Kind(NamedTuple):
    """A way of calling a solver."""

    bases: Callable[[], Iterable[Problem]]  # unless the user gives some
    expand: Callable[[Problem], Iterable[Problem]] = lambda problem: [problem]
    needs: str = ""  # the field of a problem that the solver is given
    form: type[Problem] = Problem


KINDS = {
    "stage": Kind(_stages),
    "warm": Kind(_for_state, with_starts, form=WarmProblem),
    "path": Kind(_for_state, on_paths, form=PathProblem),
    "constrained": Kind(constrained_problems, needs="constraints"),
    "hidden": Kind(hidden_problems, needs="hidden_weight"),
    "nonconvex": Kind(_for_nonconvex, form=NonconvexProblem),
}


@dataclass(frozen=True, eq=False)
class Choice:
    """The options of `verify_solver` that choose the problems."""

    kind: str = option("stage", "what the solver takes and returns", choices=tuple(KINDS))
    constraints: ConstraintFunction | None = None
    hidden_weight: Any = option(
        None, "the one hidden weight that the solver is written for", type=float, metavar="M"
    )
    penalty: str = option("scad", "of the nonconvex problem")
    gamma: float | None = option(None, "its shape", type=float)
    require_global: bool = option(False, "pass only its global minimum, not any stationary point")

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, KINDS)
        if self.kind != "nonconvex" and self._has_penalty:
            raise InputError(
                "penalty and gamma go with kind='nonconvex'. A stage has only weights."
            )
        if checks.boolean("require_global", self.require_global) and self.kind != "nonconvex":
            raise InputError("require_global goes with kind='nonconvex'. A stage is convex.")
        if self.kind == "nonconvex" and self.imposed:
            raise InputError("kind='nonconvex' takes neither constraints nor hidden_weight.")

    @property
    def _has_penalty(self) -> bool:
        return (self.penalty, self.gamma) != (Choice.penalty, None)

    @property
    def imposed(self) -> dict[str, Any]:
        """The constraints or the hidden weight that the solver is written for."""
        values = {"constraints": self.constraints, "hidden_weight": self.hidden_weight}
        return {name: value for name, value in values.items() if value is not None}

    def impose_on(self, problem: Problem) -> Problem:
        return replace(problem, **self.imposed, _imposed=not KINDS[self.kind].needs, _known=None)

    def problems(self, own: Iterable[Problem] | None = None) -> tuple[Problem, ...]:
        kind, bases = KINDS[self.kind], self._bases() if own is None else _checked(own)
        if self.imposed:
            bases = [self.impose_on(problem) for problem in bases]
        chosen: list[Problem] = []
        for base in bases:
            if kind.needs and getattr(base, kind.needs) is None:
                raise InputError(
                    f"{base.name} has no {kind.needs} to give a solver of kind={self.kind!r}. "
                    f"Add {kind.needs} to the problem, or leave it out."
                )
            is_plain = type(base) is Problem  # and not of some kind already
            if not is_plain and not isinstance(base, kind.form):
                raise InputError(
                    f"{base.name} was made for another kind of solver than kind={self.kind!r}. "
                    "Give the same kind here as to catalogue()."
                )
            if self.kind == "nonconvex" and (is_plain or self._has_penalty):
                chosen.append(
                    as_nonconvex(Problem.like(base, _known=None), self.penalty, self.gamma)
                )
            else:
                chosen += kind.expand(base) if is_plain else [base]
        return _as_global(chosen, own is not None) if self.require_global else tuple(chosen)

    def _bases(self) -> Iterable[Problem]:
        if self.constraints is not None:
            return to_constrain()
        return KINDS[self.kind].bases() if self.hidden_weight is None else hidden_problems()


def _as_global(problems: Iterable[Problem], are_users: bool) -> tuple[Problem, ...]:
    """The problems whose global minimum is known, with that as the right answer."""
    kept = []
    for problem in problems:
        assert isinstance(problem, NonconvexProblem)
        if problem.least_objective is not None:
            kept.append(replace(problem, require_global=True))
        elif are_users:
            raise InputError(
                f"{problem.name} has no global minimum that a short search proves. Leave it out, "
                "or compare your answer with that of global_minimum, which can take longer."
            )
    return tuple(kept)


def catalogue(*, planted: bool = False, kind: str = "stage") -> tuple[Problem, ...]:
    """The problems, for `pytest.mark.parametrize("problem", catalogue(), ids=str)`.

    They are 51 with d ≤ 30, answered by the oracle. `planted` adds those built round a known
    answer or against a known shortcut, up to d = 300, which `verify_solver` runs too. Another
    `kind` gives all the fixed problems for it. The generated problems are not among these.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> problem = gnc.verify.catalogue()[0]
    >>> problem.C.shape == problem.weights.shape
    True
    """
    return Choice(kind).problems() if planted or kind != "stage" else oracle_problems()


def _checked(own: Iterable[Problem]) -> list[Problem]:
    """With names that tell them apart."""
    given = list(own) if isinstance(own, Iterable) else [own]
    if not given or not all(isinstance(problem, Problem) for problem in given):
        raise InputError(
            "problems must hold one or more members of gnc_cvx.verify.catalogue(), or of your "
            "own from gnc_cvx.verify.Problem.of(C, weights)."
        )
    names = [problem.name for problem in given]
    return [
        problem if names.index(problem.name) == k else replace(problem, name=f"{problem}-{k + 1}")
        for k, problem in enumerate(given)
    ]
