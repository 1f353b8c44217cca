"""What the user has said about a file; whatever is left out is detected."""

from __future__ import annotations

import codecs
from dataclasses import dataclass

from ..base import checks
from ..base.errors import InputError

MAX_MEGABYTES = 500.0

WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}


@dataclass(frozen=True)
class Dialect:
    """`read_table` describes the fields."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    na: tuple[str, ...] = ()
    max_megabytes: float = MAX_MEGABYTES

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or delimiter in '"\r\n':
                raise InputError("The delimiter must be one character, 'tab' or 'space'.")
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            checks.choice("decimal mark", self.decimal, ".,")
        if self.header_line is not None:
            checks.count("The header line", self.header_line, 0)
        checks.number("The size limit", self.max_megabytes)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252 or utf-8.") from None
