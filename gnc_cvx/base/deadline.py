"""A time by which work of several steps must end."""

from __future__ import annotations

import math
import time
from typing import NamedTuple


class Deadline(NamedTuple):
    at: float = math.inf  # by `time.time`, which all the machines of a cluster share

    @classmethod
    def after(cls, seconds: float | None) -> Deadline:
        return cls(time.time() + (math.inf if seconds is None else seconds))

    @property
    def seconds(self) -> float:
        """What is left, kept positive."""
        return max(self.at - time.time(), 1e-9)

    @property
    def passed(self) -> bool:
        return time.time() >= self.at

    def share(self, fraction: float) -> Deadline:
        """An earlier deadline for one step, which leaves time for those after it."""
        return Deadline.after(fraction * self.seconds)


NEVER = Deadline()
