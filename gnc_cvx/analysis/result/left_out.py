"""Stands for the correlation matrix of a large saved fit, which does not hold it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from gnc_cvx.base.errors import InputError
from gnc_cvx.core.linalg.matrices import Array

NOT_CHECKED = (
    "This fit was saved without its correlation matrix, so it could not be certified again; its "
    "certificates are those in the file. Fit the data again to check them."
)


@dataclass(frozen=True, eq=False)
class LeftOut:
    size: int
    peak: float  # the largest correlation, which only the note on an empty graph needs

    @property
    def diagonal(self) -> Array:
        return np.ones(self.size)

    def __len__(self) -> int:
        return self.size

    def largest(self) -> float:
        return self.peak

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "A fit this large is saved without its correlation matrix. Fit the data again."
        )

    at = above = submatrix = rows = times = squared_norms = isolate = dense = _refuse
