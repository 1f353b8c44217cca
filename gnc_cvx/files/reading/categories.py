"""The columns of numbers that a file's own labels show to be unordered categories."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from gnc_cvx.base.errors import listing

from .dialect import shell_flag

# Programs call every labelled column nominal by default, so the words of scales are looked for.
_ORDERED = re.compile(
    r"^\W*\d|agree|never|often|always|sometimes|rarely|very|not at all|somewhat|slight|moderate"
    r"|extreme|poor|good|mild|severe|satisf|likely|small|large|young|primary|bachelor|daily|weekly"
    r"|\b(low|high|less|more|none|worse|better|nie|oft|jamais|souvent|nunca)(er|est)?\b",
    re.IGNORECASE,
)


def unordered_labels(labels: Mapping[str, Mapping[Any, Any]]) -> dict[str, tuple[str, ...]]:
    """From each column's labels by value. Items share their scale, and two values need no order."""
    words = {name: tuple(map(str, own.values())) for name, own in labels.items()}
    shared = Counter(words.values())
    return {
        name.strip(): own
        for name, own in words.items()
        if len(own) > 2 and shared[own] == 1 and not any(map(_ORDERED.search, own))
    }


def category_notice(name: str, labels: tuple[str, ...]) -> str:
    return (
        f"Column {name!r} holds codes for {listing(labels, 4)}, which seem to have no order. As a "
        f"quantity it can make false edges; {shell_flag('covariates', name)} adjusts for it, and "
        f"{shell_flag('exclude', name)} leaves it out."
    )
