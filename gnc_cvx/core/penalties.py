"""The weight functions λ·w(t) that turn one stage's answer into the next stage's weights."""

from __future__ import annotations

import functools
import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError

from .linalg.matrices import Array, SparseSymmetric, Weights

# A user's weight function, written as w(t) or w(t, alpha). It is given the magnitudes t = |Ψ_ij|.
WeightFunction = Callable[..., Any]

# A user's weight function may break the conditions of (3.1) by this much, which is rounding error.
_ROUNDING = 1e-12


class Penalty(NamedTuple):
    """A concave penalty p. Each of its functions takes the magnitudes t ≥ 0, then λ, then γ."""

    title: str  # its name in a methods section
    derivative: Callable[[Array, float, float], Array]  # p′(t) = λ·w(t)
    gamma: float | None = None  # the default γ, or None if the penalty has no such parameter
    least_gamma: float = 0.0  # γ must be greater than this
    # The same derivative in python-flint's ball arithmetic, for one t. `prove` needs it.
    on_balls: Callable[[Any, Any, Any], Any] | None = None
    # p(t), which is the integral of the derivative from 0 to t. `stationarity` needs it.
    value: Callable[[Array, float, float], Array] | None = None


def _scad(t: Array, lam: float, gamma: float) -> Array:
    """SCAD's p(t), which is λt up to λ, then a parabola, and constant from γλ on."""
    t = np.minimum(t, gamma * lam)
    return lam * t - np.maximum(t - lam, 0) ** 2 / (2 * (gamma - 1))


def _mcp(t: Array, lam: float, gamma: float) -> Array:
    """MCP's p(t), which is the parabola λt − t²/(2γ) up to γλ, and constant from there on."""
    t = np.minimum(t, gamma * lam)
    return lam * t - t**2 / (2 * gamma)


def _capped_l1_on_balls(t: Any, lam: Any, gamma: Any) -> Any:
    """The derivative of capped ℓ1 on the ball t: λ below the cap γλ, and 0 from there on."""
    if t < gamma * lam:
        return lam
    if t >= gamma * lam:
        return 0 * lam  # zero, as a ball
    return lam.union(0)  # the ball has points on both sides of the cap


PENALTIES = {
    "scad": Penalty(
        "SCAD",
        lambda t, lam, gamma: np.minimum(np.maximum((gamma * lam - t) / (gamma - 1), 0), lam),
        gamma=2.1,  # the paper's choice
        least_gamma=2,
        on_balls=lambda t, lam, gamma: ((gamma * lam - t) / (gamma - 1)).max(0).min(lam),
        value=_scad,
    ),
    "mcp": Penalty(
        "MCP",
        lambda t, lam, gamma: np.maximum(lam - t / gamma, 0),
        gamma=3.0,
        least_gamma=1,
        on_balls=lambda t, lam, gamma: (lam - t / gamma).max(0),
        value=_mcp,
    ),
    "capped_l1": Penalty(
        "capped ℓ1",
        lambda t, lam, gamma: np.where(t < gamma * lam, lam, 0.0),
        gamma=2.0,
        on_balls=_capped_l1_on_balls,
        value=lambda t, lam, gamma: lam * np.minimum(t, gamma * lam),
    ),
    "l1": Penalty(
        "ℓ1",
        lambda t, lam, gamma: np.full(t.shape, lam),
        on_balls=lambda t, lam, gamma: lam,
        value=lambda t, lam, gamma: lam * t,
    ),
    "log": Penalty(
        "log",
        lambda t, lam, gamma: lam / (1 + t / (gamma * lam)),
        gamma=1.0,
        on_balls=lambda t, lam, gamma: lam / (1 + t / (gamma * lam)),
        value=lambda t, lam, gamma: gamma * lam * lam * np.log1p(t / (gamma * lam)),
    ),
    "arctan": Penalty(
        "arctan",
        lambda t, lam, gamma: lam / (1 + (t / (gamma * lam)) ** 2),
        gamma=1.0,
        on_balls=lambda t, lam, gamma: lam / (1 + t * t / (gamma * lam * gamma * lam)),
        value=lambda t, lam, gamma: gamma * lam * lam * np.arctan(t / (gamma * lam)),
    ),
}

# ℓ0 charges λ for each entry that is not zero. Its derivative is infinite at 0, so Algorithm 1
# could never add an edge under it. Only the search for the global minimum takes it.
WITH_L0 = ChainMap(
    {
        "l0": Penalty(
            "ℓ0",
            lambda t, lam, gamma: np.where(t == 0, np.inf, 0.0),
            value=lambda t, lam, gamma: np.where(t == 0, 0.0, lam),
        )
    },
    PENALTIES,
)


@dataclass(frozen=True)
class Derivative:
    """The function t ↦ λ·w(t), which is the derivative of a built-in penalty or of a user's."""

    penalty: str | WeightFunction
    alpha: float
    gamma: float | None

    def __call__(self, t: Array) -> Array:
        if self.alpha == 0:
            return np.zeros_like(t)
        if not callable(self.penalty):
            return WITH_L0[self.penalty].derivative(t, self.alpha, self.gamma or 0.0)
        # The point t = 0 is added so that w(0) = 1 is checked, and is then dropped.
        w = _checked_weights(self.penalty, np.append(t, 0.0), self.alpha)
        return self.alpha * w[:-1].reshape(t.shape)

    def times(self, factor: Array, t: Array) -> Array:
        """factor·p′(t), where a factor of 0 gives 0 and an infinite one gives ∞, whatever p′ is."""
        is_ordinary = (factor > 0) & (factor < np.inf)
        return np.multiply(factor, self(t), out=factor.copy(), where=is_ordinary)

    def integral(self, t: Array) -> Array:
        """p(t), for a built-in penalty that has a `value`."""
        value = WITH_L0[str(self.penalty)].value
        assert value is not None
        return value(t, self.alpha, self.gamma or 0.0) if self.alpha else np.zeros_like(t)


def total_penalty(psi: SparseSymmetric, derivative: Derivative, factor: Array | None) -> float:
    """Σ factor_ij·p(|Ψ_ij|) over i ≠ j, where p is the integral of `derivative`."""
    values = derivative.integral(np.abs(psi.values))
    if factor is None:
        return 2 * float(values.sum())
    factors = factor[psi.rows, psi.cols]
    return np.inf if np.isinf(factors).any() else 2 * float(factors @ values)


def check_gamma(
    penalty: str | WeightFunction, gamma: float | None, built_in: Mapping[str, Penalty] = PENALTIES
) -> float | None:
    """The checked γ, or the penalty's default if none is given; None if the penalty has no γ."""
    if not callable(penalty):
        checks.choice("penalty", penalty, built_in, ", or a function w(t)")
        known = built_in[penalty]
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
    """The derivative t ↦ λ·w(t) of the penalty, for an `alpha` and a `gamma` that are checked.

    A user's function is first tested against the conditions of (3.1), so that a wrong one fails
    before any stage is solved. The test's grid is fine near λ, and spans many orders of magnitude.
    """
    if callable(penalty) and alpha:
        grid = np.concatenate((alpha * np.linspace(0, 10, 201), np.geomspace(1e-9, 1e6, 151)))
        _checked_weights(penalty, grid, alpha)
    return Derivative(penalty, alpha, gamma)


def lasso_weights(d: int, alpha: float, factor: Array | None) -> Weights:
    """The weights of the first stage: L_ij = λ off the diagonal, times `factor[i, j]` if given.

    An infinite factor forbids the edge, and gives an infinite weight even where λ = 0.
    """
    if factor is None:
        return Weights.of(d, alpha)
    forbidden = np.isinf(factor)
    return Weights.of(d, np.where(forbidden, np.inf, alpha * np.where(forbidden, 0.0, factor)))


def first_weights(
    d: int, derivative: Derivative, factor: Array | None, start: Array | None
) -> Weights:
    """The weights of the first stage: the lasso's, or those that follow the matrix `start`."""
    lasso = lasso_weights(d, derivative.alpha, factor)
    if start is None:
        return lasso
    if derivative.penalty == "l0":  # its weight at zero is not the lasso's
        factor = 1 - np.eye(d) if factor is None else factor
        return Weights.of(d, derivative.times(factor, np.abs(start)))
    return next_weights(lasso, SparseSymmetric.from_dense(start), derivative)


def next_weights(last: Weights, psi: SparseSymmetric, derivative: Derivative) -> Weights:
    """The weights of the stage after Ψ: L_ij = λ·w(|Ψ_ij|), times the pair's penalty factor.

    Since w(0) = 1, only an edge of Ψ can get a weight other than that of the first stage. So the
    result keeps the first weights as its base, and lists the edges whose weights differ.
    """
    values = derivative(np.abs(np.append(psi.values, 0.0)))
    alpha = values[-1]  # λ·w(0)
    changed = np.flatnonzero(values != alpha)
    # The pairs are sorted, so that equal weights compare equal.
    changed = changed[psi.flat_indices()[changed].argsort()]
    rows, cols, values = psi.rows[changed], psi.cols[changed], values[changed]
    if isinstance(last.base, np.ndarray):
        factor = last.base[rows, cols] / alpha
        values = np.multiply(values, factor, out=factor, where=factor < np.inf)
    return Weights(last.size, last.base, rows, cols, values)


def _checked_weights(function: WeightFunction, t: Array, alpha: float) -> Array:
    """A user's w at the points t, which must include 0.

    It raises `InputError` unless w meets the conditions of the paper's (3.1) at these points:
    w(0) = 1, 0 ≤ w ≤ 1, and w is nonincreasing.
    """
    w = _evaluate(function, t, alpha)
    order = np.argsort(t, kind="stable")
    points, values = t[order], w[order]
    outside = ~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING))  # NaN is outside too
    rising = np.diff(values) > _ROUNDING
    if outside.any():
        fault = f"w({points[outside][0]:g}) is {values[outside][0]:g}"
    elif values[0] < 1 - _ROUNDING:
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
    """Call a user's w on the array t, or on one number at a time if it cannot take an array.

    It is also given alpha, as its second required parameter or as one that is named for it.
    A value that the user has bound with `functools.partial` is kept.
    """
    inner = function.pyfunc if isinstance(function, np.vectorize) else function
    bound = inner.keywords if isinstance(inner, functools.partial) else {}
    try:
        parameters = list(inspect.signature(inner).parameters.values())
        others = [p for p in parameters[1:] if p.name not in bound]
    except ValueError:  # some built-in functions have no signature
        others = []
    named = {p.name: alpha for p in others if p.name in ("alpha", "lam", "lambda_")}
    by_place = [p for p in others[:1] if p.kind <= p.POSITIONAL_OR_KEYWORD]
    extra = [alpha for p in by_place if p.default is p.empty or p.name in named]
    w = (lambda x: function(x, alpha)) if extra else (lambda x: function(x, **named))
    try:
        return np.broadcast_to(np.asarray(w(t.copy()), dtype=float), t.shape)
    except (TypeError, ValueError):
        try:
            return np.array([float(w(float(x))) for x in t])
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"The penalty function failed: {error}. Write it as w(t) or w(t, alpha), "
                "returning a number for each t."
            ) from error
