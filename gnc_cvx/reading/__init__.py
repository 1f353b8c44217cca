"""Tables in."""

from .table import Table, read_matrix, read_table

__all__ = ["Table", "read_matrix", "read_table"]
