"""From a table to the correlation matrix C that the stages take."""

from .data import Data
from .kinds import CORRELATIONS
from .moments import Moments, moments_of_data

__all__ = ["CORRELATIONS", "Data", "Moments", "moments_of_data"]
