"""The weight functions λ·w(t) that turn one stage's answer into the next stage's weights."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError

from .linalg.matrices import Array, SparseSymmetric, Weights

# A user's w, as w(t) or w(t, alpha). It takes the magnitudes t = |Ψ_ij|.
WeightFunction = Callable[..., Any]


class Penalty(NamedTuple):
    """All that the rest of the package knows about a penalty."""

    title: str  # for a methods section
    derivative: Callable[[Array, float, float], Array]  # (t, λ, γ) -> λ·w(t)
    gamma: float | None = None  # its default, if the penalty has one
    least_gamma: float = 0.0
    # The derivative once more, on three balls of python-flint. `prove` needs it.
    on_balls: Callable[[Any, Any, Any], Any] | None = None
    # The penalty itself, which is the derivative's integral from 0. `stationarity` needs it.
    value: Callable[[Array, float, float], Array] | None = None


def _scad(t: Array, a: float, g: float) -> Array:
    t = np.minimum(t, g * a)
    return a * t - np.maximum(t - a, 0) ** 2 / (2 * (g - 1))


def _mcp(t: Array, a: float, g: float) -> Array:
    t = np.minimum(t, g * a)
    return a * t - t**2 / (2 * g)


PENALTIES = {
    "scad": Penalty(
        "SCAD",
        lambda t, a, g: np.minimum(np.maximum((g * a - t) / (g - 1), 0), a),
        gamma=2.1,
        least_gamma=2,
        on_balls=lambda t, a, g: ((g * a - t) / (g - 1)).max(0).min(a),
        value=_scad,
    ),
    "mcp": Penalty(
        "MCP",
        lambda t, a, g: np.maximum(a - t / g, 0),
        gamma=3.0,
        least_gamma=1,
        on_balls=lambda t, a, g: (a - t / g).max(0),
        value=_mcp,
    ),
    "capped_l1": Penalty(
        "capped ℓ1",
        lambda t, a, g: np.where(t < g * a, a, 0.0),
        gamma=2.0,
        on_balls=lambda t, a, g: a if t < g * a else 0 * a if t >= g * a else a.union(0),
        value=lambda t, a, g: a * np.minimum(t, g * a),
    ),
    "l1": Penalty(
        "ℓ1",
        lambda t, a, g: np.full(t.shape, a),
        on_balls=lambda t, a, g: a,
        value=lambda t, a, g: a * t,
    ),
    "log": Penalty(
        "log",
        lambda t, a, g: a / (1 + t / (g * a)),
        gamma=1.0,
        on_balls=lambda t, a, g: a / (1 + t / (g * a)),
        value=lambda t, a, g: g * a * a * np.log1p(t / (g * a)),
    ),
    "arctan": Penalty(
        "arctan",
        lambda t, a, g: a / (1 + (t / (g * a)) ** 2),
        gamma=1.0,
        on_balls=lambda t, a, g: a / (1 + t * t / (g * a * g * a)),
        value=lambda t, a, g: g * a * a * np.arctan(t / (g * a)),
    ),
}


@dataclass(frozen=True)
class Derivative:
    """t ↦ λ·w(t), the derivative of the penalty."""

    penalty: str | WeightFunction
    alpha: float
    gamma: float | None

    def __call__(self, t: Array) -> Array:
        if self.alpha == 0:
            return np.zeros_like(t)
        if not callable(self.penalty):
            return PENALTIES[self.penalty].derivative(t, self.alpha, self.gamma or 0.0)
        w = _in_class(self.penalty, np.append(t, 0.0), self.alpha)
        return self.alpha * w[:-1].reshape(t.shape)


def check_gamma(penalty: str | WeightFunction, gamma: float | None) -> float | None:
    """γ for this penalty, or None if it has none."""
    if not callable(penalty):
        checks.choice("penalty", penalty, PENALTIES, ", or a function w(t)")
        known = PENALTIES[penalty]
        if gamma is None:
            return known.gamma
        if known.gamma is not None:
            return checks.number(f"gamma for {penalty!r}", gamma, known.least_gamma)
    if gamma is not None:
        which = "your own function" if callable(penalty) else repr(penalty)
        raise InputError(f"gamma has no meaning for {which}. Leave it out.")
    return None


def penalty_weights(
    t: ArrayLike,
    alpha: float,
    *,
    penalty: str | WeightFunction = "scad",
    gamma: float | None = None,
) -> Array:
    """λ·w(|t|), entry by entry: the weight that an entry of size t gets at the next stage.

    >>> import gnc_cvx as gnc
    >>> gnc.penalty_weights([0.0, 0.31, 0.5], 0.2).round(3)
    array([0.2, 0.1, 0. ])
    """
    alpha = checks.number("alpha", alpha, closed=True)
    return reweighting(penalty, alpha, check_gamma(penalty, gamma))(np.abs(checks.floats("t", t)))


def reweighting(penalty: str | WeightFunction, alpha: float, gamma: float | None) -> Derivative:
    """For checked arguments. A user's function is first tried on a grid."""
    if callable(penalty) and alpha:
        grid = np.concatenate((alpha * np.linspace(0, 10, 201), np.geomspace(1e-9, 1e6, 151)))
        _in_class(penalty, grid, alpha)
    return Derivative(penalty, alpha, gamma)


def lasso_weights(d: int, alpha: float, factor: Array | None) -> Weights:
    """L_ij = λ, times the pair's factor. A forbidden edge stays forbidden even at λ = 0."""
    if factor is None:
        return Weights.of(d, alpha)
    forbidden = np.isinf(factor)
    return Weights.of(d, np.where(forbidden, np.inf, alpha * np.where(forbidden, 0.0, factor)))


def next_weights(last: Weights, psi: SparseSymmetric, derivative: Derivative) -> Weights:
    """L_ij = λ·w(|Ψ_ij|), times the pair's factor. Since w(0) = 1, only the edges change."""
    values = derivative(np.abs(np.append(psi.values, 0.0)))
    alpha = values[-1]
    changed = np.flatnonzero(values != alpha)
    changed = changed[psi.codes()[changed].argsort()]  # so that equal weights compare equal
    rows, cols, values = psi.rows[changed], psi.cols[changed], values[changed]
    if isinstance(last.base, np.ndarray):
        factor = last.base[rows, cols] / alpha
        values = np.multiply(values, factor, out=factor, where=factor < np.inf)
    return Weights(last.size, last.base, rows, cols, values)


def _in_class(function: WeightFunction, t: Array, alpha: float) -> Array:
    """w at the points t, which include 0, if there it belongs to the paper's class (3.1)."""
    w = _evaluate(function, t, alpha)
    order = np.argsort(t, kind="stable")
    points, values = t[order], w[order]
    outside = ~((values >= -1e-12) & (values <= 1 + 1e-12))
    rising = np.diff(values) > 1e-12
    if outside.any():
        fault = f"w({points[outside][0]:g}) is {values[outside][0]:g}"
    elif values[0] < 1 - 1e-12:
        fault = f"w(0) is {values[0]:g}"
    elif rising.any():
        fault = f"it increases after t = {points[:-1][rising][0]:g}"
    else:
        return np.clip(w, 0.0, 1.0)
    raise InputError(
        f"The penalty function is outside the paper's class (3.1): {fault}. It must return w(t), "
        "not alpha·w(t): nonincreasing, between 0 and 1, with w(0) = 1."
    )


def _evaluate(function: WeightFunction, t: Array, alpha: float) -> Array:
    try:
        parameters = inspect.signature(function).parameters.values()
        required = sum(
            p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters
        )
    except ValueError:  # a built-in without a signature
        required = 1
    extra = (alpha,) if required > 1 else ()
    try:
        return np.broadcast_to(np.asarray(function(t.copy(), *extra), dtype=float), t.shape)
    except (TypeError, ValueError):  # it may take one number at a time
        try:
            return np.array([float(function(float(x), *extra)) for x in t])
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"The penalty function failed: {error}. Write it as w(t) or w(t, alpha), "
                "returning a number for each t."
            ) from error
