"""What in a real table gives a certified but wrong graph: finding it, and dealing with it."""

from .inspection import inspected, inspected_covariance
from .repeats import repeated
from .tails import tail_inflation, tail_note

__all__ = ["inspected", "inspected_covariance", "repeated", "tail_inflation", "tail_note"]
