"""Algorithm 1 in ball arithmetic, and a fit held against it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from flint import arb, ctx

from ..base.errors import counted
from ..base.matrices import Mask, read_only
from ..base.progress import progress_bar
from ..result.estimate import Estimate
from ..stage import compact
from .balls import decimal, exact, precision, rounded_up
from .enclosure import BallStage, Enclosure, enclose, residual_of
from .polish import polished
from .result import Proof
from .weights import BallProblem

# Bits beyond the digits asked. Each stage magnifies the doubt in its weights, so an
# ill-conditioned fit is tried again with more.
_GUARDS = (100, 400, 1600)


def proof_of(fit: Estimate, digits: int) -> Proof:
    with progress_bar(None, "Proving"):
        for guard in _GUARDS:
            with precision(math.ceil(digits * math.log2(10)) + guard):
                problem = BallProblem(fit)
                found = list(_exact_stages(problem, fit))
                complete = len(found) == len(fit.all_stages)
                if complete and (found[-1].radius < arb(10) ** -digits / 2).all():
                    return _concluded(problem, fit, found, digits)
    d, name = len(fit.names), _name(fit, min(len(found), len(fit.all_stages) - 1))
    fault = (
        f"The exact answer of {name} could not be enclosed: it may have none, or its weights may "
        "turn on an exact tie. Change alpha slightly."
    )
    nothing = read_only(np.full((d, d), Decimal("NaN")))
    return Proof(nothing, math.inf, read_only(~np.eye(d, dtype=bool)), (fault,))


def enclosed(stage: BallStage) -> Enclosure | None:
    """As tightly as the working precision allows."""
    psi = polished(stage, arb(2) ** (60 - ctx.prec))
    return None if psi is None else enclose(stage, psi)


def _exact_stages(problem: BallProblem, fit: Estimate) -> Iterator[Enclosure]:
    """They end early at a stage that cannot be enclosed."""
    stage = problem.after(np.full(problem.C.shape, arb(0)))
    for _ in fit.stages:
        if (found := enclosed(stage)) is None:
            return
        yield (last := found)
        stage = problem.after(last.psi, last.radius)
    if fit.refit is not None:
        graph = _refit_graph(fit)
        if not fit.options.get("search"):  # where it is undecided, the fit's choice stands
            graph = last.present | (graph & last.undecided)
        if (found := enclosed(problem.on_graph(graph))) is not None:
            yield found


def _refit_graph(fit: Estimate) -> Mask:
    return np.isfinite(compact(fit.final).weights.dense())


def _concluded(problem: BallProblem, fit: Estimate, found: list[Enclosure], digits: int) -> Proof:
    last, undecided = found[-1], found[-1].undecided
    if fit.refit is not None and not fit.options.get("search"):
        undecided |= found[-2].undecided
    solution, errors = np.frompyfunc(lambda x: decimal(x, digits), 1, 2)(last.psi)
    radius = max(map(rounded_up, (errors + last.radius).flat))
    faults = list(_unsolved(problem, fit))
    if len(wrong := np.argwhere(np.triu(~undecided & (last.present != (fit.psi.dense() != 0))))):
        a, b = (fit.names[k] for k in wrong[0])
        faults.append(
            f"The fit's graph differs from the exact one at {counted(len(wrong), 'pair')}, such as "
            f"{a!r} and {b!r}." + ("" if faults else " Fit again with a smaller tol.")
        )
    return Proof(read_only(solution), radius, read_only(undecided), tuple(faults))


def _unsolved(problem: BallProblem, fit: Estimate) -> Iterator[str]:
    """The first of the fit's matrices that is not optimal for the weights of the one before."""
    psi = np.full(problem.C.shape, arb(0))
    for k, own in enumerate(fit.all_stages):
        stage = problem.on_graph(_refit_graph(fit)) if own is fit.refit else problem.after(psi)
        given = compact(own).psi.dense()
        found = residual_of(stage, psi := exact(given))
        # The fit judged itself in floating point, and is allowed the rounding of that.
        limit = 2 * fit.options["tol"] + 1e-13 * given.trace()
        if found is None or not (found.kkt <= limit and found.delta < 0.5):
            size = "" if found is None else f": kkt is {float(found.kkt):.2g}"
            yield f"The fit's matrix does not solve {_name(fit, k)}{size}."
            return


def _name(fit: Estimate, k: int) -> str:
    return f"stage {k + 1}" if k < len(fit.stages) else "the refit"
