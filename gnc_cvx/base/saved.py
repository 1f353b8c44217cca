"""Values from a saved file, checked. A fault is a ValueError, which `load` puts into words."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

_HUGE = 1e300  # the default bound on a number's size, which rules out infinity


def require(holds: Any, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def floats(
    values: Any, *shape: int, low: float = -_HUGE, high: float = _HUGE, nan: bool = False
) -> NDArray[np.float64]:
    """`values` as an array of this shape, each in [low, high], or NaN if `nan` allows it."""
    array = np.array(values, dtype=np.float64).reshape(shape)
    usable = (low <= array) & (array <= high)
    if nan:
        usable |= np.isnan(array)
    require(usable.all(), "a number is missing or out of range")
    return array


def number(value: Any, **limits: Any) -> float:
    return float(floats(value, **limits))


def number_or_matrix(value: Any, d: int, **limits: Any) -> float | NDArray[np.float64]:
    return floats(value, d, d, **limits) if isinstance(value, list) else number(value, **limits)


def count(value: Any, least: int = 0, end: int = 2**53) -> int:
    require(type(value) is int and least <= value < end, f"{value!r} is not a possible count")
    return int(value)


def texts(values: Any) -> tuple[str, ...]:
    require(isinstance(values, list) and all(isinstance(v, str) for v in values), "text is missing")
    "".join(values).encode()  # this rejects the unpaired surrogates that JSON allows
    return tuple(values)
