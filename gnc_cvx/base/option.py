"""An option is declared once, as a dataclass field; the command's flag follows from it."""

from __future__ import annotations

from dataclasses import field
from typing import Any


def option(default: Any, help: str, flag: str | None = None, **parsing: Any) -> Any:
    """A dataclass field whose metadata describes its command-line flag.

    `flag` is given where it is not the field's name; `parsing` goes to argparse's `add_argument`.
    """
    return field(default=default, metadata={"flag": flag, "help": help, **parsing})


def number_or_word(text: str) -> int | str:
    """A flag's text as a whole number, if it is one."""
    try:
        return int(text)
    except ValueError:
        return text
