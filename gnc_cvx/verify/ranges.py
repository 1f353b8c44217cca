"""The ranges that a run's problems covered. A verdict says nothing of what lies outside them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gnc_cvx.core.linalg.matrices import Array, unit_scale

from .answers import units
from .problem import Problem

_ROUNDING = 1e-10  # a correlation, an entry or a slack under this is taken to be zero


def ranges_of(problems: Iterable[Problem]) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each measure, over the problems that have a solution."""
    values: dict[str, list[float]] = {}
    for problem in problems:
        for name, measured in _measures(problem).items():
            if len(measured):
                values.setdefault(name, []).extend((measured.min(), measured.max()))
    return {name: (float(min(each)), float(max(each))) for name, each in values.items()}


def _measures(problem: Problem) -> dict[str, Array]:
    """All but the variances are on the correlation scale."""
    if (psi := problem.solution) is None:
        return {}
    scale = unit_scale(problem.C.diagonal())
    C, L, off = problem.C * scale, problem.weights * scale, ~np.eye(len(psi), dtype=bool)
    is_penalised = (L > 0) & (np.inf > L)
    measures = {
        "variables": np.array([len(C)]),
        "variances": problem.C.diagonal(),
        "sizes of correlations": _nonzero(abs(C[off])),
        "least eigenvalue of C": np.linalg.eigvalsh(C)[:1],
        "weights": L[off & is_penalised],
        "weights on the diagonal": L[~off & is_penalised],
        "share of zero weights": np.array([np.mean(L[off] == 0)] if off.any() else []),
        "share of infinite weights": np.array([np.mean(np.isinf(L[off]))] if off.any() else []),
        "largest entry of the answer": np.array([(psi / scale).max()]),
    }
    if problem.is_plain:
        gradient = abs(C - np.linalg.inv(psi / scale))
        zeros = is_penalised & (psi == 0)
        measures["partial correlations of edges"] = _nonzero((abs(psi) / units(psi))[off])
        measures["1 − |W − C| / weight, at zeros"] = _nonzero(1 - gradient[zeros] / L[zeros])
    return measures


def _nonzero(values: Array) -> Array:
    return values[values > _ROUNDING]
