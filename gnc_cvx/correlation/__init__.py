"""From data, or a covariance matrix, to the correlation matrix C that the stages take."""

from .data import Data, checked_data
from .kinds import CORRELATIONS
from .moments import Moments, moments_of_covariance, moments_of_data

__all__ = [
    "CORRELATIONS",
    "Data",
    "Moments",
    "checked_data",
    "moments_of_covariance",
    "moments_of_data",
]
