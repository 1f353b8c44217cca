"""A time by which work of several steps must end."""

from __future__ import annotations

import math
import time
from typing import NamedTuple


class Deadline(NamedTuple):
    at: float = math.inf  # by `time.time`, which all the machines of a cluster share

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        """The deadline that is `seconds` from now. None means no limit."""
        return cls(time.time() + (math.inf if seconds is None else seconds))

    @property
    def seconds(self) -> float:
        """The seconds left, or 1e-9 once the deadline has passed, so that it is never zero."""
        return max(self.at - time.time(), 1e-9)

    @property
    def passed(self) -> bool:
        return time.time() >= self.at

    def share(self, fraction: float) -> Deadline:
        """An earlier deadline for one step, which allows it `fraction` of the time left."""
        return Deadline.after(fraction * self.seconds)


NEVER = Deadline()
