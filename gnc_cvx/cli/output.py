"""What the command prints, and its exit codes."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import Any

from ..result.display import printable
from ..result.saving import plain

SUCCESS, FAILED, BAD_INPUT = 0, 1, 2


def say(*notices: str) -> None:
    for notice in notices:
        print(printable(notice), file=sys.stderr)


def point_to_report(folder: Path | None) -> None:
    if folder is not None:
        say(f"Wrote the results; open {folder / 'report.html'}")


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(plain(record), indent=1, allow_nan=False))
