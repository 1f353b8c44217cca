"""Algorithm 1 in ball arithmetic, and a fit held against it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from flint import arb, ctx

from ..base.errors import counted
from ..base.progress import progress_bar
from ..linalg.matrices import Mask, read_only
from ..result.fit import Fit
from .balls import decimal, exact, floats, precision, rounded_up
from .enclosure import BallStage, Enclosure, enclose, residual_of
from .polish import polished
from .result import Proof
from .weights import BallProblem

# Bits beyond the digits asked. Each stage magnifies the doubt in its weights, so an
# ill-conditioned fit is tried again with more.
_GUARDS = (100, 400, 1600)

# The δ that a fit's own matrices must reach, and how far beyond that its result may be astray.
_DELTA, _ASTRAY = 0.02, 1e-3


def proof_of(fit: Fit, digits: int) -> Proof:
    with progress_bar("Proving"):
        for guard in _GUARDS:
            with precision(math.ceil(digits * math.log2(10)) + guard):
                problem = BallProblem(fit)
                found = list(_exact_stages(problem, fit))
                complete = len(found) == len(fit.all_stages)
                if complete and (found[-1].radius < arb(10) ** -digits / 2).all():
                    return _concluded(problem, fit, found[-1], digits)
    d, name = len(fit.names), _name(fit, min(len(found), len(fit.all_stages) - 1))
    fault = (
        f"The exact answer of {name} could not be enclosed: it may have none, or it may "
        "turn on an exact tie. Change alpha slightly."
    )
    # The refit keeps the last stage's graph, so what was decided there still stands.
    at_refit = len(found) == len(fit.stages) and not fit.searched
    undecided = (
        found[-1].undecided if at_refit and found[-1].undecided.any() else ~np.eye(d, dtype=bool)
    )
    nothing = read_only(np.full((d, d), Decimal("NaN")))
    return Proof(nothing, math.inf, read_only(undecided), (fault,))


def enclosed(stage: BallStage) -> Enclosure | None:
    """As tightly as the working precision allows."""
    psi = polished(stage, arb(2) ** (60 - ctx.prec))
    return None if psi is None else enclose(stage, psi)


def _exact_stages(problem: BallProblem, fit: Fit) -> Iterator[Enclosure]:
    """They end early at a stage that cannot be enclosed."""
    stage = problem.after(np.full(problem.C.shape, arb(0)))
    for _ in fit.stages:
        if (found := enclosed(stage)) is None:
            return
        yield (last := found)
        stage = problem.after(last.psi, last.radius)
    if fit.refit is not None:
        searched = fit.searched
        if not searched and last.undecided.any():  # the refit could be on either graph
            return
        graph = _refit_graph(fit) if searched else last.present
        if (found := enclosed(problem.on_graph(graph))) is not None:
            yield found


def _refit_graph(fit: Fit) -> Mask:
    return np.isfinite(fit.final.L.dense())


def _concluded(problem: BallProblem, fit: Fit, last: Enclosure, digits: int) -> Proof:
    undecided = last.undecided
    solution, errors = np.frompyfunc(lambda x: decimal(x, digits), 1, 2)(last.psi)
    radius = max(map(rounded_up, (errors + last.radius).flat))
    faults = list(_unsolved(problem, fit))
    # Each stage may be right for the one before, and yet a rounded weight have led elsewhere.
    truth, own = floats(last.psi), fit.final.psi.dense()
    error = (np.abs(own - truth) / np.sqrt(np.outer(*[truth.diagonal()] * 2))).max()
    if not faults and error > _ASTRAY + 2 * min(fit.final.certificate.delta, _DELTA):
        faults.append(
            f"The fit is {error:.2g} from the exact answer, relative to its diagonal: a small "
            "error in one stage changed the next one's weights. Use a smaller tol or another alpha."
        )
    if len(wrong := np.argwhere(np.triu(~undecided & (last.present != (own != 0))))):
        a, b = (fit.names[k] for k in wrong[0])
        faults.append(
            f"The fit's graph differs from the exact one at {counted(len(wrong), 'pair')}, such as "
            f"{a!r} and {b!r}." + ("" if faults else " Fit again with a smaller tol.")
        )
    return Proof(read_only(solution), radius, read_only(undecided), tuple(faults))


def _unsolved(problem: BallProblem, fit: Fit) -> Iterator[str]:
    """The first of the fit's matrices that is not optimal for the weights of the one before."""
    psi = np.full(problem.C.shape, arb(0))
    for k, own in enumerate(fit.all_stages):
        stage = problem.on_graph(_refit_graph(fit)) if own is fit.refit else problem.after(psi)
        given = own.psi.dense()
        found = residual_of(stage, psi := exact(given))
        # The fit judged itself in floating point, and is allowed the rounding of that.
        limit = 2 * fit.options["tol"] + 1e-13 * given.trace()
        if found is None or not (found.kkt <= limit and found.delta <= _DELTA):
            size = "" if found is None else f": kkt is {float(found.kkt):.2g}"
            yield f"The fit's matrix does not solve {_name(fit, k)}{size}."
            return


def _name(fit: Fit, k: int) -> str:
    return f"stage {k + 1}" if k < len(fit.stages) else "the refit"
