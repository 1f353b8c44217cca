"""Tables in."""

from .matrix import read_matrix
from .table import Table, read_table

__all__ = ["Table", "read_matrix", "read_table"]
