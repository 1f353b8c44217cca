"""Tables in, results out."""

from .saved import load
from .table import Table, read_matrix, read_table

__all__ = ["Table", "load", "read_matrix", "read_table"]
