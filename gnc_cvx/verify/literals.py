"""Matrices as Python source."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from ..linalg.matrices import Array


def significant(matrix: Array, digits: float) -> Array:
    return np.vectorize(lambda x: float(f"{x:.{math.ceil(digits)}g}"), otypes=[float])(matrix)


def assignment(name: str, matrix: Array) -> str:
    """A symmetric matrix by rows, or as its commonest entries and the rest, if that is shorter."""
    rows = "".join(f"    {row},\n" for row in matrix.tolist())
    forms, d = [f"np.array([\n{rows}])"], len(matrix)
    if d > 4:
        on, off = _commonest(matrix.diagonal()), _commonest(matrix[np.triu_indices(d, 1)])
        i, j = np.nonzero(np.triu(matrix != np.where(np.eye(d), on, off)))
        forms.append(f"np.where(np.eye({d}), {on}, {off})")
        if len(i):
            lists = (_wrapped(x.tolist()) for x in (i, j, matrix[i, j]))
            forms[-1] += "\ni = {1}\nj = {2}\n{0}[i, j] = {0}[j, i] = {3}".format("NAME", *lists)
    return f"NAME = {min(forms, key=len)}".replace("inf", "np.inf").replace("NAME", name)


def _commonest(entries: Array) -> float:
    values, counts = np.unique(entries, return_counts=True)
    return float(values[counts.argmax()])


def _wrapped(values: Sequence[float]) -> str:
    return textwrap.fill(str(values), 100, subsequent_indent="    ", break_on_hyphens=False)
