"""What the user has said about a file; whatever is left out is detected."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError

from .cells import MISSING

MAX_MEGABYTES = 500.0

WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}


def as_names(names: Any) -> tuple[str, ...]:
    return tuple(
        map(str, names if isinstance(names, Iterable) and not isinstance(names, str) else [names])
    )


def shell_flag(name: str, *values: str) -> str:
    """As it can be pasted into a shell."""
    quoted = (
        '"' + v.replace('"', '""') + '"' if {",", '"'} & set(v) and name != "na" else v
        for v in values
    )
    text = ",".join(quoted).replace("'", "'\\''")
    return f"--{name}{'=' if text[:1] == '-' else ' '}'{text}'"


class Expected(NamedTuple):
    """What the caller knows of the table's content."""

    square: bool = False
    transposed: bool = False
    labels: frozenset[str | None] = frozenset()  # columns to be kept as they were written
    answers: frozenset[str] = frozenset()  # in lower case


@dataclass(frozen=True)
class Dialect:
    """`read_table` describes the fields."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    na: Any = ()
    max_megabytes: float = MAX_MEGABYTES
    last_line: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "na", as_names(self.na))
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError("The delimiter must be one character, 'tab' or 'space'.")
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            checks.choice("decimal mark", self.decimal, ".,")
        if self.header_line is not None:
            checks.count("The header line", self.header_line, 0)
        if self.last_line is not None:
            checks.count("The last line", self.last_line)
        checks.number("The size limit", self.max_megabytes)
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252 or utf-8.") from None

    @cached_property
    def missing(self) -> frozenset[str]:
        """Every way of writing a missing value."""
        return MISSING.union(self.na)
