"""The errors and warnings that the package raises."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .context import setting
from .notes import Note, Remark, Spell, in_words, keyword

_subject = ContextVar("subject", default="")
Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)
_spell: ContextVar[Spell] = ContextVar("spell", default=keyword)


class InputError(ValueError):
    """An argument, column, row or cell cannot be used; the message gives the remedy."""


class NoSolutionError(ArithmeticError):
    """A stage is unbounded below, so no matrix minimises it.

    Attributes
    ----------
    stage : int
        The stage without a solution, counted from 1.
    direction : ndarray of shape (d, d)
        The proof: a nonzero V ⪰ 0 with <C, V> + Σ L_ij |V_ij| ≤ 0, up to rounding.
    variables : tuple of str
        The variables on which V is nonzero.
    stages : tuple of Stage
        The stages solved before it.
    weights : ndarray of shape (d, d)
        The weights L of the stage, to check the proof against.
    hidden_weight, hidden_direction : ndarray of shape (d, d), or None
        With hidden factors, M, and a U ⪰ 0 along which the low-rank part grows. The proof is
        then <C, V> + Σ L_ij |V_ij + U_ij| + <M, U> ≤ 0.
    """

    # At a large d these are compact, and become dense only if they are read.
    _direction: Any
    _weights: Any
    _parts: Mapping[str, NDArray[np.float64]]  # what the model adds, by the attribute's name

    def __init__(
        self,
        message: str,
        stage: int,
        direction: Any,
        variables: tuple[str, ...],
        stages: tuple[Any, ...],
        weights: Any,
        parts: Mapping[str, NDArray[np.float64]],
    ) -> None:
        super().__init__(message)
        self.stage = stage
        self.variables = variables
        self.stages = stages
        self._parts = parts
        self._direction, self._weights = direction, weights

    @cached_property
    def direction(self) -> NDArray[np.float64]:
        return _dense(self._direction)

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        return _dense(self._weights)

    @property
    def hidden_weight(self) -> NDArray[np.float64] | None:
        return self._parts.get("hidden_weight")

    @property
    def hidden_direction(self) -> NDArray[np.float64] | None:
        return self._parts.get("hidden_direction")

    def retold(self, message: str, stages: tuple[Any, ...]) -> NoSolutionError:
        """A copy with a new message, and with `stages` as the stages solved before it."""
        proof = (self._direction, self.variables, stages, self._weights, self._parts)
        return NoSolutionError(message, len(stages) + 1, *proof)

    def __reduce__(self) -> tuple[Any, ...]:
        # The default passes the message alone, which would break in worker processes.
        proof = (self.stage, self._direction, self.variables, self.stages, self._weights)
        return type(self), (str(self), *proof, self._parts)


def _dense(matrix: Any) -> NDArray[np.float64]:
    return matrix.dense() if hasattr(matrix, "dense") else matrix


class ConvergenceWarning(UserWarning):
    """A stage, or a search for the global minimum, ended without a certificate of optimality."""


class LongWorkWarning(ConvergenceWarning):
    """The work that is about to start may not end within its limits. It is shown at once."""


class DataWarning(UserWarning):
    """Something about the data changes how the result should be read."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def each_once(texts: Mapping[str, Iterable[str]]) -> list[str]:
    """From the texts of each group. Those that all have come first, and the others say whose."""
    labels: dict[str, list[str]] = {}
    for label, own in texts.items():
        for text in dict.fromkeys(own):
            labels.setdefault(text, []).append(label)
    shared = [text for text, whose in labels.items() if len(whose) == len(texts)]
    rest = (text for text, whose in labels.items() if len(whose) < len(texts))
    return shared + [f"In {listing(labels[text], 6)}: {text}" for text in rest]


def warn(message: str | Note, category: type[Warning] = DataWarning) -> None:
    """Issue a warning, attributed to the first calling line outside this package.

    A note that is routine, or has no words, issues none.
    """
    frame: Any = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gnc_cvx."):
        frame, level = frame.f_back, level + 1
    note = Remark(message) if isinstance(message, str) else message
    for words in in_words([] if note.routine else [note], _spell.get()):
        if (held := _held.get()) is None:
            warnings.warn(_subject.get() + words, category, stacklevel=level)
        else:
            held.append((words, category))


def collecting_warnings(held: Held) -> AbstractContextManager[None]:
    """Inside the block, this package's warnings are appended to `held`, and not issued."""
    return setting(_held, held)


def spelling_options(spell: Spell) -> AbstractContextManager[None]:
    """Inside the block, warnings write option names by `spell`: as keywords or as flags."""
    return setting(_spell, spell)


def prefixing_warnings(subject: str) -> AbstractContextManager[None]:
    """Inside the block, every warning begins with `subject`."""
    return setting(_subject, subject)


def counted(n: int, noun: str) -> str:
    """A count with its noun, such as "1 pair" or "1,200 pairs"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
