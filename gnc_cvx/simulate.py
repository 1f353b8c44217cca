"""Graphs with a known truth, and data drawn from them, after section 5 of the paper."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh, solve_triangular
from scipy.special import ndtr

from .base import checks
from .base.errors import InputError
from .core.linalg.matrices import Array, Mask, read_only

__all__ = ["GRAPHS", "TRANSFORMS", "Model", "from_adjacency", "graph"]

GRAPHS = ("band", "random", "star", "hub", "cluster", "scale_free", "empty")

_TRANSFORMS: dict[str, Callable[[Array], Array]] = {
    "exp": np.exp,
    "cube": lambda z: z**3,
    "cdf": ndtr,
}
TRANSFORMS = tuple(_TRANSFORMS)

Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False)
class Model:
    """A Gaussian graphical model with unit variances, so `precision` is both Θ* and Ψ*.

    Attributes
    ----------
    precision, covariance : ndarray of shape (d, d)
    adjacency : boolean ndarray of shape (d, d)
    penalty_factor : ndarray of shape (d, d)
        Given to `fit`, it makes the unpenalised fit on the true graph.
    """

    precision: Array

    @property
    def covariance(self) -> Array:
        inverse = np.linalg.inv(self.precision)
        return read_only((inverse + inverse.T) / 2)

    @property
    def adjacency(self) -> Mask:
        return read_only((self.precision != 0) & ~np.eye(len(self.precision), dtype=bool))

    @property
    def penalty_factor(self) -> Array:
        """Makes `fit` the paper's oracle estimator: the unpenalised fit on the true graph."""
        return read_only(np.where(self.precision != 0, 0.0, np.inf))

    def sample(
        self,
        n: int,
        *,
        random_state: Seed = None,
        transform: str | None = None,
        contamination: float = 0.0,
    ) -> Array:
        """Draw n rows.

        `transform` ("exp", "cube" or "cdf") makes the data nonparanormal. `contamination` is
        the share of the cells that are first replaced by ±5.
        """
        shape = checks.count("n", n), len(self.precision)
        checks.number("contamination", contamination, 0, 1, closed=True)
        if transform is not None:
            checks.choice("transform", transform, TRANSFORMS)
        random = np.random.default_rng(random_state)
        factor = np.linalg.cholesky(self.precision)
        X = solve_triangular(factor.T, random.standard_normal(shape).T).T
        if contamination:
            X = np.where(random.random(shape) < contamination, random.choice([-5, 5], shape), X)
        return np.ascontiguousarray(X if transform is None else _TRANSFORMS[transform](X))


def graph(
    kind: str,
    d: int,
    *,
    probability: float | None = None,
    group_size: int = 10,
    weight: float = 0.4,
    margin: float = 0.1,
    random_state: Seed = None,
) -> Model:
    """A model on d variables.

    Parameters
    ----------
    kind : str
        "band" is a chain. "random" makes each pair an edge with `probability` (0.025).
        "star" joins the first variable to all others. "hub" is a star in each group of
        `group_size`. "cluster" makes each pair within a group an edge with `probability` (0.3).
        "scale_free" is a tree grown by preferential attachment. "empty" is pure noise.
    weight, margin : float
        As in `from_adjacency`.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> int(gnc.simulate.graph("band", 5).adjacency.sum()) // 2
    4
    """
    checks.choice("kind", kind, GRAPHS)
    nodes = np.arange(checks.count("d", d))
    group = nodes // checks.count("group_size", group_size)
    if probability is not None and probability != 1:
        checks.number("probability", probability, 0, 1, closed=True)
    random = np.random.default_rng(random_state)
    A = np.zeros((d, d), bool)
    if kind == "band":
        A[nodes[:-1], nodes[1:]] = True
    elif kind == "random":
        A = random.random((d, d)) < (0.025 if probability is None else probability)
    elif kind == "star":
        A[0] = True
    elif kind == "hub":
        A[group * group_size, nodes] = True
    elif kind == "cluster":
        A = random.random((d, d)) < (0.3 if probability is None else probability)
        A &= group[:, None] == group
    elif kind == "scale_free":
        ends = [0]  # a node appears once for each of its edges
        for node in range(1, d):
            other = ends[random.integers(len(ends))]
            A[other, node] = True
            ends += [other, node] if node > 1 else [node]
    A = np.triu(A, 1)
    return from_adjacency(A | A.T, weight=weight, margin=margin)


def from_adjacency(adjacency: ArrayLike, *, weight: float = 0.4, margin: float = 0.1) -> Model:
    """Θ = E + (margin − e_min)·I with E = weight × adjacency, rescaled to unit variances.

    A larger `margin` makes every edge weaker.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> gnc.simulate.from_adjacency([[0, 1], [1, 0]], margin=0.6).covariance.round(2)
    array([[ 1. , -0.4],
           [-0.4,  1. ]])
    """
    A = checks.symmetric("adjacency", adjacency)
    if A.diagonal().any():
        raise InputError("adjacency must have a zero diagonal. Use numpy.fill_diagonal(A, 0).")
    E = A * checks.number("weight", weight, -np.inf)
    least = eigvalsh(E, subset_by_index=(0, 0))[0]
    np.fill_diagonal(E, checks.number("margin", margin) - least)
    deviations = np.sqrt(np.linalg.inv(E).diagonal())
    return Model(read_only(E * np.outer(deviations, deviations)))
