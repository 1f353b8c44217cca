"""A note is a record of what was found or done. It is put into words only to be shown."""

from __future__ import annotations

import re
import shlex
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

# This matches either quoted text, which is left alone, or an option's name with any value: a list,
# quoted text or a bare word. Names that are also ordinary words match only before an equals sign.
_KEYWORD = re.compile(
    r"(?<![\w=])(?:'[^']*'|\"[^\"]*\")|"
    r"\b(?P<option>min_eigenvalue|max_oracle_size|max_iter|max_seconds|n_samples|ebic_gamma"
    r"|n_resamples|n_stages|n_permutations|hidden_weight|most_variable|sample_weight"
    r"|(?:solver|goal|hidden|missing|criterion|correlation|without|covariates"
    r"|subject|cluster|time|lags|categorical|ordinal|continuous)(?==)"
    r"|(?:refit|search|remedies|paired|exact)(?==True))"
    r"(?:=True|=\[(?P<list>'[^']*'(?:, '[^']*')*)\]|='(?P<text>[^']*)'|=(?P<word>[\w.-]*\w))?"
)

# Each test that leads to a warning may raise a false alarm on about this share of clean tables.
FALSE_ALARMS = 1e-3


class Spell(Protocol):
    """Writes an option, and perhaps its value, as the reader would type it."""

    def __call__(self, option: str, value: object = None, /) -> str: ...


def keyword(option: str, value: object = None) -> str:
    """An option as it is typed in Python, such as `max_iter=5`."""
    return option if value is None else f"{option}={value!r}"


def flag(option: str, value: object = None) -> str:
    """An option as it is typed on the command line, such as `--max-iter 5`."""
    if option == "paired":
        return "--paired-by COLUMN (or --paired, for rows in the same order)"
    name = (option if option == "n_samples" else option.removeprefix("n_")).replace("_", "-")
    if isinstance(value, list | str):
        value = shlex.quote(value if isinstance(value, str) else ",".join(value))
    return f"--{name}" if value is None or value is True else f"--{name} {value}"


def as_flags(message: object) -> str:
    """Rewrite the Python keywords in a message as flags: `max_iter=5` becomes `--max-iter 5`."""

    def rewritten(found: re.Match[str]) -> str:
        if not found["option"]:
            return found[0]
        listed = found["list"] and re.findall("'([^']*)'", found["list"])
        return flag(found["option"], listed or found["text"] or found["word"])

    return _KEYWORD.sub(rewritten, str(message))


class Note(ABC):
    @abstractmethod
    def words(self, spell: Spell) -> str:
        """The message for a reader of the fit, or "" if none. `spell` writes the options in it."""

    @property
    def methods(self) -> str:
        """A sentence for a paper's methods section, or "" if the note records no action."""
        return ""

    @property
    def shortfall(self) -> bool:
        """Whether it says that the work stopped short of its goal."""
        return False

    @property
    def routine(self) -> bool:
        """Whether it only records what was asked for, and so needs no warning."""
        return False

    @property
    def caution(self) -> bool:
        """Whether it casts doubt on the tests of the fit too."""
        return False


@dataclass(frozen=True)
class Remark(Note):
    """A note of which only the words are known, as in a saved fit."""

    text: str
    methods: str = ""
    shortfall: bool = False
    caution: bool = False
    routine: bool = False

    def words(self, spell: Spell) -> str:
        return as_flags(self.text) if spell is flag else self.text


def in_words(notes: Iterable[Note], spell: Spell = keyword) -> tuple[str, ...]:
    """The notes' messages, without the empty ones."""
    return tuple(filter(None, (note.words(spell) for note in notes)))
