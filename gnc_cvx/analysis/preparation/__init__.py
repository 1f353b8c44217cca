"""From the caller's table or matrix to the correlations that Algorithm 1 takes."""

from .covariance import check_covariance, looks_like_covariance, prepare_covariance
from .sample import Sample, correlate
from .steps import prepare_table
from .table import check_table

__all__ = [
    "Sample",
    "check_covariance",
    "check_table",
    "correlate",
    "looks_like_covariance",
    "prepare_covariance",
    "prepare_table",
]
