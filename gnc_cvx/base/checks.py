"""Turn the caller's arguments into clean values, or say what is wrong with them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiled import kernel
from .errors import InputError, listing

Array = NDArray[np.float64]

# Asymmetry, relative to the diagonal, that counts as rounding. It admits float32.
_ROUNDING = 1e-6


def choice(name: str, value: Any, valid: Collection[str], besides: str = "") -> None:
    """Raise `InputError` unless `value` is in `valid`. `besides` is appended to the message."""
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"Unknown {name} {value!r}. Use one of {listing(valid, 40)}{besides}.")


def number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """A number in (low, high), or in [low, high) if `closed`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = float(value)
        if low < result < high or (closed and result == low):
            return result
    least = f"at least {low:g}" if closed else f"greater than {low:g}"
    most = "" if high == math.inf else f" and less than {high:g}"
    raise InputError(f"{name} must be a finite number {least}{most}; got {value!r}.")


def count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def floats(name: str, value: Any) -> Array:
    """`value` as float64. It may share the caller's memory, so it must not be written to."""
    if hasattr(value, "toarray"):
        raise InputError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cMm":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


@kernel
def _symmetrise(matrix: Array, allow_inf: bool) -> int:
    """Overwrite entries (i, j) and (j, i) with their mean, where they differ only by rounding.

    Return −1 on success. Otherwise stop at the first pair that differs by more, or holds NaN or
    (unless `allow_inf`) infinity, and return its flat index.
    """
    d = len(matrix)
    for top in range(0, d, 32):  # bands of 32 rows keep the reads down a column in the cache
        for j in range(min(top + 32, d)):
            for i in range(max(top, j), min(top + 32, d)):
                a, b = matrix[i, j], matrix[j, i]
                if a - b == 0.0 or (allow_inf and a == b):  # a − b is NaN for two infinities
                    continue
                scale = math.sqrt(abs(matrix[i, i])) * math.sqrt(abs(matrix[j, j]))
                if not abs(a - b) < _ROUNDING * max(scale, abs(a)):
                    return j * d + i
                matrix[i, j] = matrix[j, i] = 0.5 * a + 0.5 * b
    return -1


def symmetric(name: str, value: Any, size: int | None = None, allow_inf: bool = False) -> Array:
    """An exactly symmetric private copy of `value`."""
    given = floats(name, value)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.size == 0:
        raise InputError(f"{name} must be a square matrix; its shape is {given.shape}.")
    if size is not None and len(given) != size:
        raise InputError(
            f"{name} must have shape ({size}, {size}), a row and a column for each variable; "
            f"its shape is {given.shape}."
        )
    matrix = np.array(given, order="C")
    where = _symmetrise(matrix, allow_inf)
    if where < 0:
        return matrix
    unusable = np.argwhere(np.isnan(given) if allow_inf else ~np.isfinite(given))
    if len(unusable):
        i, j = unusable[0]
        what = "NaN" if np.isnan(given[i, j]) else "infinite"
        raise InputError(f"{name}[{i}, {j}] is {what}. Replace it with a finite number.")
    i, j = divmod(where, len(given))
    raise InputError(
        f"{name} is not symmetric: [{i}, {j}] is {given[i, j]:.10g} but [{j}, {i}] is "
        f"{given[j, i]:.10g}. If the difference is noise, pass ({name} + {name}.T) / 2."
    )


def nonnegative(name: str, value: Any, size: int | None) -> Array:
    """A symmetric copy of `value`, checked to have no negative entry. Infinity is allowed."""
    matrix = symmetric(name, value, size, allow_inf=True)
    if matrix.min() < 0:
        i, j = np.argwhere(matrix < 0)[0]
        raise InputError(
            f"{name}[{i}, {j}] is negative ({matrix[i, j]:g}). Use 0 to leave an entry free, "
            "and a positive weight to penalise it."
        )
    return matrix


def hidden_weight(value: Any, size: int) -> float | Array:
    """A positive number, or a positive semidefinite matrix."""
    if np.ndim(value) == 0:
        return number("hidden_weight", value)
    M = symmetric("hidden_weight", value, size)
    values = np.linalg.eigvalsh(M)
    if values[0] < -1e-12 * values[-1] or not values[-1] > 0:
        raise InputError(
            "hidden_weight must be positive semidefinite and not zero, but its eigenvalues run "
            f"from {values[0]:.3g} to {values[-1]:.3g}. For m·I, pass the number m."
        )
    return M


def stage_problem(C: Any, weights: Any) -> tuple[Array, float | Array]:
    """The checked C and weights of one stage; a number stays a number."""
    C = symmetric("C", C)
    if C.diagonal().min() < 0:
        i = int(C.diagonal().argmin())
        raise InputError(f"C[{i}, {i}] is a negative variance. Pass a covariance matrix.")
    given = floats("weights", weights)
    if given.ndim == 0:
        if not given >= 0:
            raise InputError(f"weights must not be negative or NaN; got {weights!r}.")
        return C, float(given)
    L = nonnegative("weights", given, len(C))
    if np.isinf(L.diagonal()).any():
        raise InputError(
            "weights is infinite on the diagonal, but a positive definite matrix has no zero "
            "there. Use numpy.fill_diagonal(weights, 0)."
        )
    return C, L


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def n_jobs(value: Any) -> int | None:
    """A number of workers, where −1 means every core, as in joblib."""
    if value is None or (isinstance(value, numbers.Integral) and int(value) < 0):
        return value if value is None else int(value)
    return count("n_jobs (or -1 for every core)", value)


def with_names(matrix: Any) -> tuple[Any, list[str] | None]:
    """The matrix, and the names of its columns if it is any library's data frame."""
    if not isinstance(matrix, np.ndarray | list | tuple):
        from .frames import as_pandas  # only a data frame is worth loading pandas for

        matrix = as_pandas(matrix)
    return matrix, [str(name) for name in matrix.columns] if hasattr(matrix, "columns") else None


def limit(name: str, value: Any) -> float | None:
    """A limit on time or size, where None and infinity both mean that there is none."""
    return None if value is None or value == math.inf else number(name, value)
