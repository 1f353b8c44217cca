"""The design of the study behind a table: how its rows are weighted, and how they depend.

`Study` holds the facts. `draws` says which rows are resampled or held out together, `variance`
says how much a correlation varies, and `regression` removes covariates and the subjects' means.
`Columns` records what each column was taken to be.
"""

from .columns import Column, Columns
from .rows import Study

__all__ = ["Column", "Columns", "Study"]
