"""A problem's numbers as Python source."""

from __future__ import annotations

import math
import re
import textwrap
from typing import Any

import numpy as np
from scipy import sparse

from gnc_cvx.core.linalg.matrices import Array


def round_to_figures(matrix: Array, digits: float) -> Array:
    return np.vectorize(lambda x: float(f"{x:.{math.ceil(digits)}g}"), otypes=[float])(matrix)


def assignment(name: str, value: Any) -> str:
    """A symmetric matrix by rows, or as its commonest entries and the rest, if that is shorter."""
    forms = [_expression(value)]
    if isinstance(value, np.ndarray) and value.ndim == 2 and (d := len(value)) > 4:
        on, off = _commonest(value.diagonal()), _commonest(value[np.triu_indices(d, 1)])
        i, j = np.nonzero(np.triu(value != np.where(np.eye(d), on, off)))
        forms.append(f"np.where(np.eye({d}), {on}, {off})")
        if len(i):
            first, second, values = (_wrapped(x) for x in (i, j, value[i, j]))
            forms[-1] += f"\ni = {first}\nj = {second}\nNAME[i, j] = NAME[j, i] = {values}"
    text = re.sub(r"\binf\b", "np.inf", f"NAME = {min(forms, key=len)}").replace("NAME", name)
    return "from scipy.sparse import csr_array\n" * ("csr_array" in text) + text


def _expression(value: Any) -> str:
    if isinstance(value, list) and not isinstance(value[0], float):
        return "[\n" + "".join(f"    {_expression(each)},\n" for each in value) + "]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_expression, value))})"
    if sparse.issparse(value):
        entries = value.tocoo()
        data, i, j = (_wrapped(x) for x in (entries.data, entries.row, entries.col))
        return f"csr_array(({data}, ({i}, {j})), {value.shape})"
    if isinstance(value, np.ndarray):
        return f"np.array({_expression(value.tolist()) if value.ndim > 1 else _wrapped(value)})"
    return repr(value)


def _wrapped(entries: np.ndarray) -> str:
    wrapper = textwrap.TextWrapper(100, subsequent_indent="    ", break_on_hyphens=False)
    return wrapper.fill(str(entries.tolist()))


def _commonest(entries: Array) -> float:
    values, counts = np.unique(entries, return_counts=True)
    return float(values[counts.argmax()])
