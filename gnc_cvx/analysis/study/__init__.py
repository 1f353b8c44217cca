"""The design of the study behind a table: how its rows are weighted, and how they depend.

`Study` holds the facts. `draws` says which rows are resampled or held out together, and
`variance` says how much an average over the rows varies.
"""

from .rows import Study

__all__ = ["Study"]
