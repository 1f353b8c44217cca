"""What in a real table gives a certified but wrong graph: finding it, and dealing with it."""

from .inspection import inspect_covariance, inspect_table
from .repeats import repeated_columns
from .tails import tail_inflation, tail_note

__all__ = ["inspect_covariance", "inspect_table", "repeated_columns", "tail_inflation", "tail_note"]
