"""Solves all the stages of each component by itself, and joins them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.deadline import Deadline
from ..base.parallel import distribute, using
from ..certificate import Unbounded
from ..certificate.blocks import of_blocks
from ..linalg.entries import Crowded, Entries
from ..linalg.matrices import Array, Indices, SparseSymmetric, Weights
from ..stage import Budget, Stage, Status
from .components import Component, split
from .no_solution import no_solution
from .options import SolverOptions
from .route import DENSE_MATRICES, solver_for, stored_instead
from .runner import StageRunner

# Given a function that solves a stage, a component's first weights, and its variables, it calls
# that function for each stage in turn.
Plan = Callable[[Callable[[Weights], SparseSymmetric], Weights, Indices], object]

# Components whose squared sizes add up to less are not worth a thread.
_WORTH_SHARING = 3e5


class Job(NamedTuple):
    C: Entries
    options: SolverOptions
    budget: Budget
    plan: Plan


class Outcome(NamedTuple):
    """A component's stages; and if the next has no solution, its weights and the proof."""

    stages: list[Stage]
    failure: tuple[Weights, Array, Indices] | None = None


def solve_by_components(
    C: Entries,
    first: Weights,
    options: SolverOptions,
    names: Sequence[str] | None,
    plan: Plan = lambda solve, L, _: solve(L),
    max_work: float = math.inf,
) -> tuple[Stage, ...]:
    """The stages of `plan`, by default just one. `max_seconds` covers them all."""
    d, deadline = len(C), Deadline.after(options.max_seconds)
    components = [Component(np.arange(d), first)]
    if options.solver == "fast":
        if (variances := C.diagonal + first.diagonal).min() <= 0:
            constant = np.array([variances.argmin()])
            raise no_solution(C, first, np.ones((1, 1)), constant, (), names)
        try:
            components = split(C, first)
        except Crowded:
            components = split(C := stored_instead(C), first)
    job = Job(C, options, Budget(options.tol, options.max_iter, deadline, work=max_work), plan)
    outcomes = _solve_all(job, components)

    solved = min(len(outcome.stages) for outcome in outcomes)
    stages = tuple(
        _joined(first, components, [outcome.stages[k] for outcome in outcomes], options.tol)
        for k in range(solved)
    )
    for component, (done, failure) in zip(components, outcomes, strict=True):
        if failure is not None and len(done) == solved:
            parts = [_weights_at(outcome, solved) for outcome in outcomes]
            weights, (_, V, among) = _joined_weights(first, components, parts), failure
            raise no_solution(C, weights, V, component.variables[among], stages, names)
    return stages


def _solve_all(job: Job, components: list[Component]) -> list[Outcome]:
    """A component that outweighs the others has the cores to itself; the rest share them."""
    if len(components) == 1:
        return [_solve(job, components[0])]
    costs = np.array([len(part.variables) ** 2 * bool(part.n_pairs) for part in components])
    alone = (2 * costs > costs.sum()) | (costs == 0)
    alone |= costs[~alone].sum() < _WORTH_SHARING
    tasks = [(components[k],) for k in np.flatnonzero(~alone)]
    with using(None if job.options.thread_safe else 1):
        each = 8.0 * (DENSE_MATRICES + 1) * costs[~alone].max(initial=0)
        shared = iter(distribute(_solve, job, tasks, each=each) if tasks else ())
    return [
        _solve(job, c) if own else next(shared) for c, own in zip(components, alone, strict=True)
    ]


def _solve(job: Job, component: Component) -> Outcome:
    budget = replace(job.budget, share=len(component.variables) / len(job.C))
    runner = StageRunner(solver_for(job.C, component, job.options), budget)
    try:
        job.plan(runner.solve, component.weights, component.variables)
    except Unbounded as found:
        return Outcome(runner.stages, (runner.weights, found.direction, found.variables))
    return Outcome(runner.stages)


def _weights_at(outcome: Outcome, k: int) -> Weights:
    if outcome.failure is not None and len(outcome.stages) == k:
        return outcome.failure[0]
    return outcome.stages[k].L


def _joined(first: Weights, components: list[Component], parts: list[Stage], tol: float) -> Stage:
    if len(parts) == 1:
        return parts[0]
    blocks = [(c.variables, part.certificate) for c, part in zip(components, parts, strict=True)]
    certificate, diagonal = of_blocks(first.size, blocks), np.empty(first.size)
    psis = [part.psi for part in parts]
    for component, psi in zip(components, psis, strict=True):
        diagonal[component.variables] = psi.diagonal
    shortfalls = (part.status for part in parts if part.status is not Status.OPTIMAL)
    optimal = certificate.is_optimal(tol)
    return Stage(
        SparseSymmetric(diagonal, *_pairs(components, psis)),
        _joined_weights(first, components, [part.L for part in parts]),
        certificate,
        status=Status.OPTIMAL if optimal else next(shortfalls, Status.INACCURATE),
        n_iter=max(part.n_iter for part in parts),
        seconds=sum(part.seconds for part in parts),
    )


def _joined_weights(
    first: Weights, components: list[Component], parts: Sequence[Weights]
) -> Weights:
    return Weights(first.size, first.base, *_pairs(components, parts))


def _pairs(
    components: list[Component], parts: Sequence[SparseSymmetric | Weights]
) -> tuple[Indices, Indices, Array]:
    both = list(zip(components, parts, strict=True))
    return (
        np.concatenate([component.variables[part.rows] for component, part in both]),
        np.concatenate([component.variables[part.cols] for component, part in both]),
        np.concatenate([part.values for part in parts]),
    )
