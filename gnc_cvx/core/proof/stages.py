"""Algorithm 1 in ball arithmetic, and a fit held against it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from flint import arb, ctx

from gnc_cvx.base.errors import counted
from gnc_cvx.base.progress import progress_bar
from gnc_cvx.core.linalg.matrices import Mask, read_only
from gnc_cvx.core.penalties import PENALTIES

from .balls import Balls, decimal, exact, floats, precision, upper_bound, zeros
from .claim import Claim
from .enclosure import BallStage, Enclosure, enclose, residual_of
from .newton import refine
from .result import Proof

# Bits beyond the digits asked. Each stage magnifies the radii of its weights, so an
# ill-conditioned fit is tried again with more.
_GUARD_BITS = (100, 400, 1600)

# The δ that a fit's own matrices must reach, and how far beyond that its result may be in error.
_DELTA, _EXCESS = 0.02, 1e-3


class BallProblem:
    """A fit's C, alpha, gamma and `penalty_factor`, taken as exact."""

    def __init__(self, claim: Claim) -> None:
        self.C = exact(claim.C)
        self.alpha, self.gamma = arb(float(claim.alpha)), arb(float(claim.gamma or 0))
        derivative = PENALTIES[claim.penalty if claim.alpha else "l1"].on_balls
        assert derivative is not None
        self.derivative = derivative
        factor = claim.penalty_factor
        factor = 1 - np.eye(len(self.C)) if factor is None else factor
        self.forbidden = np.isinf(factor)
        self.factor = exact(np.where(self.forbidden, 0.0, factor))

    def after(self, psi: Balls, radius: Balls | int = 0) -> BallStage:
        """The next stage, for every Ψ within `radius` of `psi`; after 0, the first."""
        sizes = np.abs(psi) + radius * arb(0, 1)
        w, edges = np.full(psi.shape, self.alpha), ~(sizes == 0)
        w[edges] = [self.derivative(t, self.alpha, self.gamma) for t in sizes[edges]]
        return BallStage(self.C, w * self.factor, self.forbidden)

    def on_graph(self, graph: Mask) -> BallStage:
        return BallStage(self.C, zeros(graph.shape), ~graph)


def proof_of(claim: Claim, digits: int) -> Proof:
    with progress_bar("Proving"):
        for guard in _GUARD_BITS:
            with precision(math.ceil(digits * math.log2(10)) + guard):
                problem = BallProblem(claim)
                found = list(_exact_stages(problem, claim))
                complete = len(found) == len(claim.all_stages)
                if complete and (found[-1].radius < arb(10) ** -digits / 2).all():
                    return _check_fit(problem, claim, found[-1], digits)
    d, name = len(claim.names), _name(claim, min(len(found), len(claim.all_stages) - 1))
    fault = (
        f"The exact answer of {name} could not be enclosed: it may have none, or it may "
        "turn on an exact tie. Change alpha slightly."
    )
    # The refit keeps the last stage's graph, so what was decided there still stands.
    at_refit = len(found) == len(claim.stages) and not claim.searched
    undecided = ~np.eye(d, dtype=bool)
    if at_refit and found[-1].undecided.any():
        undecided = found[-1].undecided
    nothing = read_only(np.full((d, d), Decimal("NaN")))
    return Proof(nothing, math.inf, read_only(undecided), (fault,))


def enclose_solution(stage: BallStage) -> Enclosure | None:
    """As tightly as the working precision allows."""
    psi = refine(stage, arb(2) ** (60 - ctx.prec))
    return None if psi is None else enclose(stage, psi)


def _exact_stages(problem: BallProblem, claim: Claim) -> Iterator[Enclosure]:
    """They end early at a stage that cannot be enclosed."""
    stage = problem.after(zeros(problem.C.shape))
    for _ in claim.stages:
        if (found := enclose_solution(stage)) is None:
            return
        yield (last := found)
        stage = problem.after(last.psi, last.radius)
    if claim.refit is not None:
        if not claim.searched and last.undecided.any():  # the refit could be on either graph
            return
        graph = _refit_graph(claim) if claim.searched else last.present
        if (found := enclose_solution(problem.on_graph(graph))) is not None:
            yield found


def _refit_graph(claim: Claim) -> Mask:
    return np.isfinite(claim.final.L.dense())


def _check_fit(problem: BallProblem, claim: Claim, last: Enclosure, digits: int) -> Proof:
    undecided = last.undecided
    solution, errors = np.frompyfunc(lambda x: decimal(x, digits), 1, 2)(last.psi)
    radius = max(map(upper_bound, (errors + last.radius).flat))
    faults = _first_unsolved_stage(problem, claim)
    # Each stage may be right for the one before, and yet a rounded weight have led elsewhere.
    truth, own = floats(last.psi), claim.final.psi.dense()
    error = (np.abs(own - truth) / np.sqrt(np.outer(*[truth.diagonal()] * 2))).max()
    if not faults and error > _EXCESS + 2 * min(claim.final.certificate.delta, _DELTA):
        faults.append(
            f"The fit is {error:.2g} from the exact answer, relative to its diagonal: a small "
            "error in one stage changed the next one's weights. Use a smaller tol or another alpha."
        )
    if len(wrong := np.argwhere(np.triu(~undecided & (last.present != (own != 0))))):
        a, b = (claim.names[k] for k in wrong[0])
        faults.append(
            f"The fit's graph differs from the exact one at {counted(len(wrong), 'pair')}, such as "
            f"{a!r} and {b!r}." + ("" if faults else " Fit again with a smaller tol.")
        )
    return Proof(read_only(solution), radius, read_only(undecided), tuple(faults))


def _first_unsolved_stage(problem: BallProblem, claim: Claim) -> list[str]:
    """The first of the fit's matrices that is not optimal for the weights of the one before."""
    psi = zeros(problem.C.shape)
    for k, own in enumerate(claim.all_stages):
        stage = problem.on_graph(_refit_graph(claim)) if own is claim.refit else problem.after(psi)
        given = own.psi.dense()
        found = residual_of(stage, psi := exact(given))
        # The fit judged itself in floating point, and is allowed the rounding of that.
        limit = 2 * claim.tol + 1e-13 * given.trace()
        if found is None or not (found.kkt <= limit and found.delta <= _DELTA):
            size = "" if found is None else f": kkt is {float(found.kkt):.2g}"
            return [f"The fit's matrix does not solve {_name(claim, k)}{size}."]
    return []


def _name(claim: Claim, k: int) -> str:
    return f"stage {k + 1}" if k < len(claim.stages) else "the refit"
