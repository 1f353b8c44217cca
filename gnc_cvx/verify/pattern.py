"""What the problems that a solver fails have in common."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnc_cvx.core.linalg.matrices import Mask

from .answers import SMALL, units
from .kinds import PathProblem, WarmProblem
from .problem import Problem
from .variants import CONSTRAINTS

_WIDTHS = (8, 16, 32, 64, 100, 128, 256)

# A second trait is named only if it raises the share of failures by this factor; a pattern, only
# if its problems fail this much more often than all do.
_MARGIN = 1.6

# With fewer solved problems, some trait sets them apart by chance.
_FEWEST_SOLVED = 4


class Pattern(NamedTuple):
    words: str
    members: Mask  # the problems that have its traits

    @property
    def size(self) -> int:
        return int(self.members.sum())


def common_pattern(problems: Sequence[Problem], failed: Mask) -> Pattern | None:
    """The one or two traits, true of every failure, that the fewest other problems have."""
    if not failed.any() or (~failed).sum() < _FEWEST_SOLVED:
        return None
    traits = [_traits(problem) for problem in problems]
    names = traits[int(failed.argmax())]
    table = {name: np.array([each.get(name, False) for each in traits]) for name in names}
    singles = [Pattern(name, has) for name, has in table.items() if has[failed].all()]
    if not singles:
        return None
    best = min(singles, key=lambda pattern: pattern.size)
    if failed.sum() >= 4:  # with fewer failures, some pair of traits fits by chance
        least: float = best.size
        for a, b in combinations(singles, 2):
            pair = Pattern(f"{a.words}, and {b.words}", a.members & b.members)
            if _MARGIN * pair.size < least:
                best, least = pair, _MARGIN * pair.size
    return best if best.size == failed.sum() or _MARGIN * best.size < len(failed) else None


def _traits(problem: Problem) -> dict[str, bool]:
    """Where traits tie, the earlier one is named."""
    C, L, psi, d = problem.C, problem.weights, problem.solution, len(problem.C)
    assert psi is not None
    off = ~np.eye(d, dtype=bool)
    edges, strength = (psi != 0) & off, np.abs(psi) / units(psi)
    spectrum, variances = np.linalg.eigvalsh(C / units(C)), C.diagonal()
    has_state = isinstance(problem, WarmProblem | PathProblem)
    traits = {
        f"with {problem.group}": has_state or problem.group in CONSTRAINTS,
        "with zero weights": (L[off] == 0).any(),
        "with infinite weights": np.isinf(L).any(),
        "with weights on the diagonal": L.diagonal().any(),
        "with uneven weights": np.unique(L[off]).size > 1,
        "where C's diagonal is not 1": not np.allclose(variances, 1),
        "where a variance is under 0.01": variances.min() < 0.01,
        "where a variance is over 100": variances.max() > 100,
        "where C is indefinite": spectrum[0] < -1e-9,
        "where C is not positive definite": spectrum[0] < 1e-9,
        "where C is singular, or nearly so, or indefinite": spectrum[0] < 0.02,
        "with negative correlations": (C < 0).any(),
        "where an edge has |C_ij| ≤ L_ij": (edges & (np.abs(C) <= L)).any(),
        "where the strong rule for screening drops an edge": _defeats_strong_rule(problem, edges),
        "where the graph is in pieces": connected_components(edges)[0] > 1,
    }
    for size in (0.001, 0.01):
        traits[f"where an edge is weaker than {size}"] = (strength[edges] < size).any()
    for width in reversed(_WIDTHS):
        traits[f"where d > {width}"] = d > width
    for width in (256, 128, 64, 32, 16, 8):
        traits[f"where a variable has over {width} neighbours"] = edges.sum(axis=0).max() > width
        traits[f"where d is a multiple of {width}"] = d % width == 0
        traits[f"where d is over {width} and no multiple of it"] = d > width and d % width > 0
    traits["where d is odd"] = d % 2 == 1
    traits["with over 1,000 edges"] = edges.sum() > 2000
    return {name: bool(has) for name, has in traits.items()}


def _defeats_strong_rule(problem: Problem, edges: Mask) -> bool:
    """From the answer at a little more than the weights. It is asked only of small problems."""
    C, L = problem.C, problem.weights
    for ratio in (1.02, 1.25) if problem.is_plain and len(C) <= SMALL else ():
        larger = problem.changed(weights=ratio * L)
        if larger is not None and (psi := larger.solution) is not None:
            dropped = (psi == 0) & (np.abs(C - np.linalg.inv(psi)) < (2 - ratio) * L)
            if (dropped & edges).any():
                return True
    return False
